"""AVIF, also in 10-bit PQ or with a gain map. libavif encodes each picture."""

import io
import struct
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ..colour.cicp import REC2100_PQ
from ..colour.icc import PQ_GAMUT
from ..containers.heif_items import XMP_TYPE, Item, Items, Property, pack_items, read_items
from ..tags.metadata import compressed_exif
from . import gains, web
from .jpeg import FULL_CHROMA_FROM
from .output import Output

_BRANDS = [b"avif", b"mif1", b"miaf"]
_BITS = 10
_BT601, _BT2020, _UNSPECIFIED = 6, 9, 2  # Code points: two matrices, and one for any field.
_SRGB_CURVE = 13
_PRIMARIES = {"srgb": 1, "display-p3": 12}
_SPEED = 6  # As Pillow's, for 8 bits.


def write(target: Path, output: Output) -> None:
    if output.gamut == PQ_GAMUT:
        items = _described(output, _narrowed, _BITS, (*REC2100_PQ, _BT2020))
        target.write_bytes(pack_items(items, _BRANDS))
    elif output.hdr is not None:  # libavif applies no gain map to a picture with an ICC profile.
        points = (_PRIMARIES[output.gamut], _SRGB_CURVE, _BT601)
        items = _described(output, np.ascontiguousarray, 8, points)
        target.write_bytes(_with_gain_map(items, output, output.hdr))
    else:
        web.write(target, output)


def _described(
    output: Output, convert: Callable[[Array], Array], bits: int, points: tuple[int, ...]
) -> Items:
    """The picture with its metadata, and with its colour space as CICP code points."""
    pixels = np.concatenate(list(output.strips(convert)))
    items = _encoded(pixels, output.quality, bits, points)
    about, last = {b"cdsc": [items.primary]}, max(items.by_number)
    exif = bytes(4) + compressed_exif(output.tags, pixels.shape)
    attached = {
        last + 1: Item(b"Exif", references=about, data=exif),
        last + 2: Item(b"mime", references=about, data=output.xmp(), content_type=XMP_TYPE),
    }
    return Items({**items.by_number, **attached}, items.primary)


def _narrowed(codes: Array) -> Array:
    return np.asarray(np.rint(codes * np.float32((2**_BITS - 1) / 65535)), np.uint16)


def _with_gain_map(items: Items, output: Output, hdr: Raster) -> bytes:
    """ISO 21496-1's form: an item for the HDR picture, made of the photo and the map."""
    bands, task = output.workspace.bands(hdr.shape), partial(_band_steps, output.raster, hdr)
    steps = np.concatenate(list(output.workspace.map(f"{output.step}, gain map", task, bands)))
    low, high = gains.extent([(int(steps.min()), int(steps.max()))])
    quality, points = gains.quality(output.quality), (_UNSPECIFIED, _UNSPECIFIED, _BT601)
    own = _encoded(gains.codes(steps, low, high), quality, 8, points)

    last = max(items.by_number)
    added, number = own.shifted(last), own.primary + last
    added[number] = replace(added[number], hidden=True)
    shown = struct.pack(">4s3HB", b"nclx", _PRIMARIES[output.gamut], REC2100_PQ[1], _BT601, 0x80)
    size = Property(b"ispe", items[items.primary].bodies(b"ispe")[0])
    derived = max(added) + 1
    added[derived] = Item(
        b"tmap",
        [size, Property(b"colr", shown)],
        {b"dimg": [items.primary, number]},
        b"\0" + gains.formula(low, high).packed(),
    )
    joined = Items({**items.by_number, **added}, items.primary)
    return pack_items(joined, [*_BRANDS, b"tmap"], (derived, items.primary))


def _band_steps(picture: Raster, hdr: Raster, box: Box) -> Array:
    return gains.steps(picture[box.slices], hdr[box.slices])


def _encoded(pixels: Array, quality: int, bits: int, points: tuple[int, ...]) -> Items:
    data = imagecodecs.avif_encode(
        pixels,
        min(quality, 99),  # At 100 it would store RGB, which few viewers show.
        speed=_SPEED,
        bitspersample=bits,
        pixelformat="yuv444" if quality >= FULL_CHROMA_FROM else "yuv420",
        primaries=points[0],
        transfer=points[1],
        matrix=points[2],
        numthreads=2,  # The bytes depend on whether it has one thread or several.
    )
    return _loaded(bytes(data))


def _loaded(data: bytes) -> Items:
    file = io.BytesIO(data)
    items = read_items(file)
    assert items is not None
    loaded = {n: replace(i, data=i.read(file), extents=[]) for n, i in items.by_number.items()}
    return Items(loaded, items.primary)
