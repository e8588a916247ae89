"""From linear light to a picture's codes, with no tone mapping: 1.0 becomes white."""

from functools import partial
from typing import Any

import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Raster, pointwise
from .cicp import pq_encode
from .colorspace import FROM_REC709, GAMUTS, REC2020, quantise, srgb_encode, to_rec709, transform

_BEYOND_PQ = 1e4  # Times white. Infinity would turn to NaN in a matrix.


def in_gamut(light: Raster, gamut: str) -> Raster:
    """Linear Rec.709 in a gamut's primaries."""
    return pointwise(partial(transformed, FROM_REC709[gamut]), light, channels=light.shape[2])


def encoded(light: Raster, dtype: np.dtype[Any]) -> Raster:
    """Dithered codes on sRGB's curve."""
    return Computed(light.shape, dtype, partial(_encode, light, dtype))


def in_pq(light: Raster, gamut: str) -> Raster:
    """16-bit codes of Rec. 2100 PQ, from linear light in a gamut's primaries."""
    matrix = np.linalg.solve(to_rec709(REC2020), to_rec709(GAMUTS[gamut]))
    return pointwise(partial(_pq_codes, matrix), light, channels=light.shape[2], dtype=np.uint16)


def _pq_codes(matrix: Array, light: Array) -> Array:
    out = np.empty(light.shape, np.uint16)
    for y in range(0, len(out), 16):
        rgb = np.nan_to_num(light[y : y + 16, :, :3]).clip(-_BEYOND_PQ, _BEYOND_PQ)
        out[y : y + 16, :, :3] = np.rint(pq_encode(transform(rgb, matrix)) * 65535)
    out[..., 3:] = np.rint(light[..., 3:].clip(0, 1) * 65535)
    return out


def transformed(matrix: Array, pixels: Array) -> Array:
    rgb = transform(pixels[..., :3], matrix)
    return rgb if pixels.shape[2] == 3 else np.concatenate([rgb, pixels[..., 3:]], axis=2)


def _encode(light: Raster, dtype: np.dtype[Any], box: Box) -> Array:
    linear = light[box.slices]
    out = np.empty(linear.shape, dtype)
    for y in range(0, len(out), 16):  # A pyramid's bands are too large for temporaries.
        curved = srgb_encode(linear[y : y + 16, :, :3].clip(0, 1))
        out[y : y + 16, :, :3] = quantise(curved, dtype, box.top + y, box.left)
    out[..., 3:] = np.rint(linear[..., 3:].clip(0, 1) * np.iinfo(dtype).max)
    return out
