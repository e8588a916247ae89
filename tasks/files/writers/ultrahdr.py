"""Ultra HDR: an ordinary JPEG, followed by a second one that says how much to brighten it.

The gain map is described twice, in XMP and as ISO 21496-1, since some viewers read only one.
Ours because libultrahdr takes whole images only, and refuses those past 8,192 pixels a side.
"""

import struct
from collections.abc import Iterator, MutableMapping
from functools import partial
from itertools import chain
from pathlib import Path

from ...base.errors import EvenlightError
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ..colour.gain_map import HDRGM, ISO_URN, OFFSET, IsoGain
from ..containers import ifd
from ..containers.ifd import Field
from ..containers.jpeg_segments import APP2, INDEX, INDEX_ENTRIES, START
from ..tags import xmp
from . import gains, jpeg
from .output import Output, each_strip
from .spill import spill

_CONTAINER = "http://ns.google.com/photos/1.0/container/"


def write(target: Path, output: Output) -> None:
    workspace, height, hdr = output.workspace, output.raster.shape[0], output.hdr
    assert hdr is not None
    bands, ranges = workspace.bands(output.raster.shape), []
    with target.open("wb") as file, spill(output, "gains", target) as kept:

        def base_strips() -> Iterator[bytes]:
            task = partial(_encode_base, output.raster, hdr, output.quality, kept)
            for strips, extremes in workspace.map(output.step, task, bands):
                ranges.append(extremes)
                yield from strips

        # The head states both images' lengths, so it is written again once they are known.
        head = jpeg.head(output, _directory(0))
        file.write(_completed(head, 0, 0))
        jpeg.join(file, base_strips(), height)
        first = file.tell()

        low, high = gains.extent(ranges)
        task = partial(_encode_gains, kept, low, high, gains.quality(output.quality))
        encoded = workspace.map(f"{output.step}, gain map", task, bands)
        file.write(_gain_map_head(gains.formula(low, high)))
        jpeg.join(file, chain.from_iterable(encoded), height)
        second = file.tell() - first
        if file.tell() >= 1 << 32:
            raise EvenlightError(f"{output.path}: an Ultra HDR JPEG cannot pass 4 GB")
        file.seek(0)
        file.write(_completed(head, first, second))


def _encode_base(
    picture: Raster, hdr: Raster, quality: int, kept: MutableMapping[str, Array], box: Box
) -> tuple[list[bytes], tuple[int, int]]:
    codes = picture[box.slices]
    steps = gains.steps(codes, hdr[box.slices])
    kept[str(box.top)] = steps
    return each_strip(codes, partial(jpeg.encode, quality)), (int(steps.min()), int(steps.max()))


def _encode_gains(
    kept: MutableMapping[str, Array], low: int, high: int, quality: int, box: Box
) -> list[bytes]:
    return each_strip(gains.codes(kept[str(box.top)], low, high), partial(jpeg.encode, quality))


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
    return xmp.description("hdrgm", HDRGM, {"Version": "1.0"}, body)


def _completed(head: bytes, first: int, second: int) -> bytes:
    """The head with the lengths of both images, and the Multi-Picture Format index of them."""
    head = head.replace(_directory(0).encode(), _directory(second).encode())
    head += jpeg.segment(APP2, ISO_URN + bytes(4))  # With its two version numbers.
    offset = max(first - len(head) - 8, 0)  # Counted from the index's own TIFF header.
    entries = struct.pack("<3I4x3I4x", 0x030000, first, 0, 0, second, offset)
    index: ifd.Directory = {
        0xB000: Field(ifd.UNDEFINED, b"0100"),
        0xB001: Field.of(ifd.LONG, 2),
        INDEX_ENTRIES: Field(ifd.UNDEFINED, entries),
    }
    return head + jpeg.segment(APP2, INDEX + ifd.exif_block(index))


def _gain_map_head(formula: IsoGain) -> bytes:
    properties = {
        "Version": "1.0",
        "GainMapMin": formula.low[0],
        "GainMapMax": formula.high[0],
        "Gamma": 1,
        "OffsetSDR": OFFSET,
        "OffsetHDR": OFFSET,
        "HDRCapacityMin": 0,
        "HDRCapacityMax": formula.capacity,
        "BaseRenditionIsHDR": "False",
    }
    return (
        START
        + jpeg.JFIF
        + jpeg.xmp_segment(xmp.packet(xmp.description("hdrgm", HDRGM, properties)))
        + jpeg.segment(APP2, ISO_URN + formula.packed())
    )
