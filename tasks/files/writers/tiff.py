"""TIFF in strips, or for large images a tiled BigTIFF with each halving as a further page.

tifffile takes 4.5 times the CPU on a tone-mapped picture, and has one process write every byte.
"""

from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np

from ...storage.locations import is_remote
from ...tiles.raster import Array
from ..containers import ifd
from ..containers.ifd import LONG, LONG8, SHORT, Directory, Field
from ..tags.geotiff import NO_DATA
from ..tags.metadata import ICC, IPTC, XMP, Metadata
from . import huffman
from .one_file import HEADER_BYTES, Frame, next_start, write_file
from .output import STRIP_ROWS, Output, each_strip
from .pieces import Tiling
from .pyramid import TILE, columns, divide, level_shapes

PYRAMID_FROM = 160_000_000  # Pixels: more than any camera's, and few enough for a 4 GB TIFF.

_DEFLATE = 8
_RESOLUTION, _POSITION, _CANVAS = (282, 283), (286, 287), (33300, 33301)  # Tags, for x and y.
_MOST_DOTS = 100_000  # Per inch or centimetre.


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    big = height * width >= PYRAMID_FROM or target.suffix.lower() == ".ptif"
    shapes = level_shapes((height, width)) if big else [(height, width)]
    levels = divide(shapes, TILE, is_remote(output.path))
    if big:
        write_file(target, output, levels, Tiling(_tiles), partial(_pyramid_frame, output))
    elif output.workspace.in_memory:
        _stream_strips(target, output, levels[0][0].pitch, partial(_strips_frame, output))
    else:
        tiling = Tiling(partial(each_strip, encode=compress))
        write_file(target, output, levels, tiling, partial(_strips_frame, output))


def _stream_strips(target: Path, output: Output, piece_rows: int, frame: Frame) -> None:
    """The same bytes as `write_file` gives, from bands that are small enough to stay in cache."""
    offsets, lengths = [], []
    with target.open("wb") as file:
        file.seek(HEADER_BYTES)
        for number, strip in enumerate(output.strips(compress)):
            if number and number * STRIP_ROWS % piece_rows == 0:
                file.seek(next_start(file.tell()))
            offsets.append(file.tell())
            lengths.append(file.write(strip))
        file.write(bytes(file.tell() % 2))
        header, trailer = frame(offsets, lengths, file.tell())
        file.write(trailer)
        file.seek(0)
        file.write(header)


def _strips_frame(
    output: Output, offsets: list[int], lengths: list[int], end: int
) -> tuple[bytes, bytes]:
    page = {
        **_layout(output, output.raster.shape),
        273: Field.of(LONG, offsets),
        278: Field.of(LONG, STRIP_ROWS),
        279: Field.of(LONG, lengths),
    }
    return _packed(output, [page], end, big=False)


def _pyramid_frame(
    output: Output, offsets: list[int], lengths: list[int], end: int
) -> tuple[bytes, bytes]:
    pages, tiles = [], slice(0, 0)
    for level, (height, width) in enumerate(level_shapes(output.raster.shape)):
        tiles = slice(tiles.stop, tiles.stop + -(-height // TILE) * -(-width // TILE))
        pages.append(
            {
                **_layout(output, (height, width)),
                254: Field.of(LONG, int(level > 0)),  # Marks a reduced copy.
                322: Field.of(LONG, TILE),
                323: Field.of(LONG, TILE),
                324: Field.of(LONG8, offsets[tiles]),
                325: Field.of(LONG8, lengths[tiles]),
            }
        )
    return _packed(output, pages, end, big=True)


def _packed(output: Output, pages: list[Directory], end: int, big: bool) -> tuple[bytes, bytes]:
    """The header, and the directories to go at `end`. The last is first: each names the next."""
    trailer, following = b"", 0
    for page in reversed([{**metadata_tags(output), **pages[0]}, *pages[1:]]):
        trailer += bytes(len(trailer) % 2)
        offset = end + len(trailer)
        trailer += ifd.pack(page, offset, big, following)
        following = offset
    return ifd.header(following, big), trailer


def _tiles(band: Array) -> list[bytes]:
    return [compress(_padded(tile)) for tile in columns(band)]


def _padded(tile: Array) -> Array:
    if tile.shape[:2] == (TILE, TILE):
        return tile
    return np.pad(tile, [(0, TILE - tile.shape[0]), (0, TILE - tile.shape[1]), (0, 0)])


def compress(block: Array) -> bytes:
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


def metadata_tags(output: Output) -> Directory:
    tags = output.tags
    tags |= _placement(output.metadata, tags)
    tags[XMP] = Field(ifd.BYTE, output.xmp())
    if place := output.metadata.georeference:
        tags |= place.tags
        if output.has_alpha and output.is_linear:  # GDAL takes only whole numbers as alpha.
            tags[NO_DATA] = Field.of_text("0")
    if iptc := output.metadata.iptc:
        tags[IPTC] = Field(LONG, iptc + bytes(-len(iptc) % 4))
    return tags


def _placement(metadata: Metadata, tags: Directory) -> Directory:
    """Where a stitcher's cropped layer lies. TIFF states it in the units of the resolution."""
    placement: Directory = {}
    for pixels, position, resolution in zip(
        metadata.offset or (), _POSITION, _RESOLUTION, strict=False
    ):
        dots = next(iter(ifd.field(tags, resolution).numbers), 0)
        if not 1 <= dots <= _MOST_DOTS:
            placement[resolution] = Field.of_fraction(dots := 72)
        placement[position] = Field.of_fraction(pixels / dots)
    for pixels, tag in zip(metadata.canvas or (), _CANVAS, strict=False):
        placement[tag] = Field.of(LONG, pixels)
    return placement
