"""A linear DNG of 32-bit floats, for RAW editors.

1.0 is the white level, and brighter light keeps its value. Scaling the image to fit under that
level would open it too dark in darktable, which takes no notice of BaselineExposure.
"""

from pathlib import Path

import numpy as np

from ...tiles.raster import Array
from ..camera.dng import VERSION
from ..colour.colorspace import REC2020, to_rec709, to_xyz, transform
from ..containers import ifd
from ..containers.ifd import BYTE, LONG, RATIONAL, SHORT, SIGNED_RATIONAL, Directory, Field
from .output import STRIP_ROWS, Output
from .tiff import compress, metadata_tags

_TILE_COLUMNS = 1024  # Not every reader takes compressed floats in strips.
_HEADER_BYTES = 8
_UNIT = 1_000_000  # The denominator of fractions.
_FROM_REC709 = np.linalg.inv(to_rec709(REC2020))  # Readers clip below 0, so the gamut is wide.


def write(target: Path, output: Output) -> None:
    offsets, lengths = [], []
    with target.open("wb") as file:
        file.seek(_HEADER_BYTES)
        for tile in (tile for row in output.strips(_tiles) for tile in row):
            offsets.append(file.tell())
            lengths.append(file.write(tile))
        file.write(bytes(file.tell() % 2))
        places = {324: Field.of(LONG, offsets), 325: Field.of(LONG, lengths)}
        tags, end = metadata_tags(output) | _layout(output.raster.shape) | places, file.tell()
        file.write(ifd.pack(tags, end))
        file.seek(0)
        file.write(ifd.header(end))


def _tiles(strip: Array) -> list[bytes]:
    height, width = strip.shape[:2]
    padded = np.zeros((STRIP_ROWS, width + -width % _TILE_COLUMNS, 3), np.float32)
    light = np.nan_to_num(strip, posinf=1e30, neginf=0)
    padded[:height, :width] = np.maximum(transform(light, _FROM_REC709), 0)
    return [compress(tile) for tile in np.hsplit(padded, padded.shape[1] // _TILE_COLUMNS)]


def _layout(shape: tuple[int, ...]) -> Directory:
    longs = {254: 0, 256: shape[1], 257: shape[0], 322: _TILE_COLUMNS, 323: STRIP_ROWS}
    shorts = {
        258: [32] * 3,
        259: [8],  # Deflate,
        262: [34892],  # of linear RAW,
        277: [3],
        284: [1],  # interleaved,
        317: [3],  # as differences
        339: [3] * 3,  # of floats.
        50717: [1] * 3,  # The white level.
        50778: [21],  # The colour matrix is for D65.
    }
    from_xyz = np.rint(np.linalg.inv(to_xyz(REC2020)).ravel() * _UNIT)
    return {
        **{tag: Field.of(LONG, value) for tag, value in longs.items()},
        **{tag: Field.of(SHORT, values) for tag, values in shorts.items()},
        VERSION: Field.of(BYTE, [1, 4, 0, 0]),
        VERSION + 1: Field.of(BYTE, [1, 4, 0, 0]),  # The oldest that can read it.
        50708: Field.of_text("Evenlight Rec.2020"),  # The camera, as far as colour goes.
        50721: Field.of(SIGNED_RATIONAL, [(number, _UNIT) for number in from_xyz]),
        50728: Field.of(RATIONAL, [1, 1] * 3),  # Neutral as shot.
        50730: Field.of(SIGNED_RATIONAL, [0, 1]),  # BaselineExposure.
    }
