"""TIFF in strips, or for large images a tiled BigTIFF with each halving as a further page."""

from array import array
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np

from ...tiles.raster import Array
from .. import ifd
from ..ifd import LONG, LONG8, SHORT, Directory, Field
from ..metadata import ICC, IPTC, XMP
from . import huffman
from .output import STRIP_ROWS, Output
from .pyramid import TILE, level_shapes, padded, tiles

PYRAMID_FROM = 160_000_000  # Pixels: more than any camera's, and few enough for a 4 GB TIFF.

_DEFLATE = 8


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    big = height * width >= PYRAMID_FROM or target.suffix.lower() == ".ptif"
    with target.open("wb") as file:
        file.write(ifd.header(0, big))
        pages = _write_pyramid(file, target, output) if big else [_write_strips(file, output)]
        pages[0] = {**_metadata(output), **pages[0]}
        following = 0
        for page in reversed(pages):
            file.write(bytes(file.tell() % 2))
            offset = file.tell()
            file.write(ifd.pack(page, offset, big, following))
            following = offset
        file.seek(0)
        file.write(ifd.header(following, big))


def _write_strips(file: IO[bytes], output: Output) -> Directory:
    places = [_append(file, strip) for strip in output.strips(_compress)]
    offsets, lengths = np.transpose(places)
    return {
        **_layout(output, output.raster.shape),
        273: Field.of(LONG, offsets),
        278: Field.of(LONG, STRIP_ROWS),
        279: Field.of(LONG, lengths),
    }


def _write_pyramid(file: IO[bytes], target: Path, output: Output) -> list[Directory]:
    shapes = level_shapes(output.raster.shape)
    places = [array("Q") for _ in shapes]
    for tile in tiles(target, output, _compress_tile):
        places[tile.level].extend(_append(file, tile.data))
    return [
        {
            **_layout(output, shape),
            254: Field.of(LONG, int(level > 0)),  # Marks a reduced copy.
            322: Field.of(LONG, TILE),
            323: Field.of(LONG, TILE),
            324: Field.of(LONG8, places[level][::2]),
            325: Field.of(LONG8, places[level][1::2]),
        }
        for level, shape in enumerate(shapes)
    ]


def _append(file: IO[bytes], data: bytes) -> tuple[int, int]:
    return file.tell(), file.write(data)


def _compress_tile(tile: Array) -> bytes:
    return _compress(padded(tile))


def _compress(block: Array) -> bytes:
    """Deflate, which every reader has. Its slower levels gain little on photographs."""
    if block.dtype.kind == "f":
        steps = imagecodecs.floatpred_encode(np.ascontiguousarray(block), axis=1)
        return bytes(imagecodecs.deflate_encode(steps.tobytes(), 1))
    steps = np.empty(block.shape, block.dtype)
    steps[:, 0] = block[:, 0]
    np.subtract(block[:, 1:], block[:, :-1], out=steps[:, 1:])
    return huffman.compress(steps.tobytes())


def _layout(output: Output, shape: tuple[int, ...]) -> Directory:
    channels, floats = output.raster.shape[2], output.is_linear
    shorts = {
        258: [8 * output.raster.dtype.itemsize] * channels,
        259: [_DEFLATE],
        262: [2],  # RGB,
        277: [channels],
        284: [1],  # interleaved,
        317: [3 if floats else 2],  # as differences from the pixel before,
        339: [3 if floats else 1] * channels,
        **({338: [2]} if output.has_alpha else {}),  # with straight alpha.
    }
    sizes = {256: Field.of(LONG, shape[1]), 257: Field.of(LONG, shape[0])}
    profile = {ICC: Field(ifd.UNDEFINED, output.profile)}
    return {**sizes, **profile, **{tag: Field.of(SHORT, value) for tag, value in shorts.items()}}


def _metadata(output: Output) -> Directory:
    tags = output.tags
    tags[XMP] = Field(ifd.BYTE, output.xmp())
    if iptc := output.metadata.iptc:
        tags[IPTC] = Field(LONG, iptc + bytes(-len(iptc) % 4))
    return tags
