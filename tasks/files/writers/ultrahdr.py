"""Ultra HDR: an ordinary JPEG, followed by a second one that says how much to brighten it.

The gain map has full size and three channels, because a local operator changes both fine detail
and the colour of highlights. It is described twice, in XMP and as ISO 21496-1, since some viewers
read only one of the two.
"""

import struct
from collections.abc import Iterator, MutableMapping
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from ...base.errors import EvenlightError
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from .. import ifd, xmp
from ..decoding import SRGB, Samples
from ..ifd import Field
from . import jpeg
from .output import Output, each_strip
from .spill import spill

_GAIN_MAP = "http://ns.adobe.com/hdr-gain-map/1.0/"
_CONTAINER = "http://ns.google.com/photos/1.0/container/"
_ISO = b"urn:iso:std:iso:ts:21496:-1\0" + bytes(4)  # With its two version numbers.
_OFFSET = 1 / 64  # Added to both sides of the ratio, so that black has one.
_MAX_STOPS = 15
_MAX_CAPACITY = 5.5  # Stops. Decoders take 10,000 nits as the most that a display can show.
_STEPS = 1024  # To a stop, while gains wait for their range to be known.


def write(target: Path, output: Output) -> None:
    workspace, height, hdr = output.workspace, output.raster.shape[0], output.hdr
    assert hdr is not None
    bands, ranges = workspace.bands(output.raster.shape), [(0, _STEPS // 16)]
    with target.open("wb") as file, spill(output, "gains", target) as gains:

        def base_strips() -> Iterator[bytes]:
            task = partial(_encode_base, output.raster, hdr, output.quality, gains)
            for strips, extremes in workspace.map(output.step, task, bands):
                ranges.append(extremes)
                yield from strips

        # The head states both images' lengths, so it is written again once they are known.
        head = jpeg.head(output, _directory(0))
        file.write(_completed(head, 0, 0))
        jpeg.join(file, base_strips(), height)
        first = file.tell()

        low, high = int(np.min(ranges)), int(np.max(ranges))
        task = partial(_encode_gains, gains, low, high, max(output.quality, 90))
        encoded = workspace.map(f"{output.step}, gain map", task, bands)
        file.write(_gain_map_head(low / _STEPS, high / _STEPS))
        jpeg.join(file, chain.from_iterable(encoded), height)
        second = file.tell() - first
        if file.tell() >= 1 << 32:
            raise EvenlightError(f"{output.path}: an Ultra HDR JPEG cannot pass 4 GB")
        file.seek(0)
        file.write(_completed(head, first, second))


def _encode_base(
    picture: Raster, hdr: Raster, quality: int, gains: MutableMapping[str, Array], box: Box
) -> tuple[list[bytes], tuple[int, int]]:
    codes = picture[box.slices]
    wanted = np.fmax(hdr[box.slices][..., :3], np.float32(0))
    stops = np.log2((wanted + _OFFSET) / (Samples(SRGB).linear(codes) + _OFFSET))
    steps = np.rint(stops.clip(-_MAX_STOPS, _MAX_STOPS) * _STEPS).astype(np.int16)
    gains[str(box.top)] = steps
    return each_strip(codes, partial(jpeg.encode, quality)), (int(steps.min()), int(steps.max()))


def _encode_gains(
    gains: MutableMapping[str, Array], low: int, high: int, quality: int, box: Box
) -> list[bytes]:
    codes = np.rint((gains[str(box.top)] - np.float32(low)) * np.float32(255 / (high - low)))
    return each_strip(codes.astype(np.uint8), partial(jpeg.encode, quality))


def _directory(length: int) -> str:
    """The XMP that announces the gain map. Its own length does not depend on `length`."""
    stated = f'Item:Length="{length}"'.ljust(24)
    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="{role}" '
        f'Item:Mime="image/jpeg" {size}/></rdf:li>'
        for role, size in (("Primary", ""), ("GainMap", stated))
    )
    body = (
        f'<Container:Directory xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/">'
        f"<rdf:Seq>{items}</rdf:Seq></Container:Directory>"
    )
    return xmp.description("hdrgm", _GAIN_MAP, {"Version": "1.0"}, body)


def _completed(head: bytes, first: int, second: int) -> bytes:
    """The head with the lengths of both images, and the Multi-Picture Format index of them."""
    head = head.replace(_directory(0).encode(), _directory(second).encode())
    head += jpeg.segment(0xE2, _ISO)
    offset = max(first - len(head) - 8, 0)  # Counted from the index's own TIFF header.
    entries = struct.pack("<3I4x3I4x", 0x030000, first, 0, 0, second, offset)
    index: ifd.Directory = {
        0xB000: Field(ifd.UNDEFINED, b"0100"),
        0xB001: Field.of(ifd.LONG, 2),
        0xB002: Field(ifd.UNDEFINED, entries),
    }
    return head + jpeg.segment(0xE2, b"MPF\0" + ifd.exif_block(index))


def _gain_map_head(low: float, high: float) -> bytes:
    capacity = min(high, _MAX_CAPACITY)
    properties = {
        "Version": "1.0",
        "GainMapMin": low,
        "GainMapMax": high,
        "Gamma": 1,
        "OffsetSDR": _OFFSET,
        "OffsetHDR": _OFFSET,
        "HDRCapacityMin": 0,
        "HDRCapacityMax": capacity,
        "BaseRenditionIsHDR": "False",
    }
    values = (0, capacity, low, high, 1, _OFFSET, _OFFSET)
    fractions = b"".join(struct.pack(">iI", round(value * _STEPS), _STEPS) for value in values)
    in_base_colour_space = b"\x40"
    return (
        jpeg.START
        + jpeg.JFIF
        + jpeg.xmp_segment(xmp.packet(xmp.description("hdrgm", _GAIN_MAP, properties)))
        + jpeg.segment(0xE2, _ISO + in_base_colour_space + fractions)
    )
