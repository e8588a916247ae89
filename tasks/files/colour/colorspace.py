"""Primaries, the sRGB curve, and rounding to whole codes."""

from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ...tiles.raster import Array

# CIE x and y of red, green, blue and white.
Primaries: TypeAlias = tuple[float, ...]

_D65 = (0.3127, 0.3290)
REC709: Primaries = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, *_D65)
DISPLAY_P3: Primaries = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *_D65)
ADOBE_RGB: Primaries = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65)
REC2020: Primaries = (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65)
XYZ: Primaries = (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3)
REC709_WEIGHTS = np.array([0.2126, 0.7152, 0.0722], np.float32)
GAMUTS = {"srgb": REC709, "display-p3": DISPLAY_P3}

D50 = np.array([0.9642, 1.0, 0.8249])  # The white of ICC profiles and CIELAB, in XYZ.
IDENTITY = np.eye(3)
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)


def to_xyz(primaries: Primaries) -> Array:
    """The matrix from RGB to CIE XYZ. Its rows sum to the white, with Y = 1."""
    x, y = np.reshape(primaries, (4, 2)).T
    corners = np.array([x, y, 1 - x - y])
    matrix: Array = corners[:, :3] * np.linalg.solve(corners[:, :3], corners[:, 3] / y[3])
    return matrix


def adaptation(white: Array, target: Array) -> Array:
    """Bradford's matrix, which moves XYZ colours from under one white to another."""
    gains = (_BRADFORD @ target) / (_BRADFORD @ white)
    return np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD)


def to_rec709(primaries: Primaries) -> Array:
    """The matrix to linear Rec.709 that keeps white neutral.

    Primaries that span no gamut, such as the zeros that some programs write, count as Rec.709.
    """
    if not all(abs(value) < 10 for value in primaries) or primaries[7] < 0.01:
        return IDENTITY
    if np.allclose(primaries, REC709, atol=5e-4):
        return IDENTITY
    target = to_xyz(REC709)
    if np.allclose(primaries, XYZ, atol=5e-4):  # Measurements, with no white of their own.
        return np.linalg.inv(target)
    try:
        source = to_xyz(primaries)
    except np.linalg.LinAlgError:
        return IDENTITY
    if abs(np.linalg.det(source)) < 1e-4 or (_BRADFORD @ source.sum(1)).min() < 0.01:
        return IDENTITY
    return np.linalg.solve(target, adaptation(source.sum(1), target.sum(1)) @ source)


FROM_REC709 = {name: np.linalg.inv(to_rec709(primaries)) for name, primaries in GAMUTS.items()}


def transform(rgb: Array, matrix: Array) -> Array:
    """Multiply each float32 pixel by a 3x3 matrix."""
    if np.array_equal(matrix, IDENTITY):
        return rgb
    # Written out because BLAS rounds differently for blocks of different shapes.
    out = np.empty(rgb.shape, np.float32)
    red, green, blue = (np.ascontiguousarray(rgb[..., channel]) for channel in range(3))
    with np.errstate(all="ignore"):
        for channel, row in enumerate(matrix.astype(np.float32)):
            out[..., channel] = row[0] * red + row[1] * green + row[2] * blue
    return out


def srgb_encode(linear: Array) -> Array:
    curved = 1.055 * np.maximum(linear, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(linear <= 0.0031308, 12.92 * linear, curved)


def srgb_decode(encoded: Array) -> Array:
    curved = ((np.maximum(encoded, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(encoded <= 0.04045, encoded / 12.92, curved)


def quantise(encoded: Array, dtype: DTypeLike, top: int = 0, left: int = 0) -> Array:
    """Whole codes for values in 0..1, dithered so that gradients show no bands.

    The noise depends on the position alone, so any tiling gives the same picture. It never moves
    a value that is already a whole code.
    """
    peak = 256 ** np.dtype(dtype).itemsize - 1
    rows = np.arange(top, top + encoded.shape[0]) * 37345  # Roberts' R2 sequence, in 16 bits.
    columns = np.arange(left, left + encoded.shape[1]) * 49471
    noise = (rows.astype(np.uint16)[:, None] + columns.astype(np.uint16)).astype(np.float32)
    noise = noise * np.float32(0.94 / 2**16) + np.float32(0.03)
    scaled = np.fmin(np.fmax(encoded, 0, dtype=np.float32), 1) * np.float32(peak)
    codes: Array = (scaled + (noise if encoded.ndim == 2 else noise[..., None])).astype(dtype)
    return codes
