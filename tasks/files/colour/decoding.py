"""From stored samples to linear Rec.709."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...tiles.raster import Array
from . import colorspace
from .colorspace import IDENTITY, srgb_decode, to_rec709, transform


@dataclass(frozen=True)
class Space:
    """A colour space: a curve on each channel, then a matrix."""

    curve: Callable[[Array], Array] | None = srgb_decode  # On (..., 3) in 0..1; None if linear.
    matrix: Array = field(default_factory=lambda: IDENTITY)
    lookup: Callable[[Array], Array] | None = None  # Replaces both, if they cannot describe it.
    is_hdr: bool = False
    is_narrow: bool = False  # Video's range: black at 16 and white at 235, of 8 bits.


SRGB = Space()
LINEAR = Space(None, is_hdr=True)


def linear_space(primaries: colorspace.Primaries) -> Space:
    return Space(None, to_rec709(primaries), is_hdr=True)


def power_space(gamma: float, primaries: colorspace.Primaries) -> Space:
    return Space(partial(power, gamma), to_rec709(primaries))


def power(gamma: float, encoded: Array) -> Array:
    """Mirrored below zero, where floats can go."""
    light: Array = np.copysign(np.abs(encoded) ** gamma, encoded)
    return light


@dataclass(frozen=True)
class Samples:
    """Pixels stored as grey, RGB or CMYK numbers, with alpha last if they have it."""

    space: Space
    has_alpha: bool = False
    premultiplied: bool = False

    @property
    def to_rec709(self) -> Array:
        return IDENTITY if self.space.lookup else self.space.matrix

    def codes(self, stored: Array) -> Array:
        colour, alpha = self._split(stored)
        whole = stored.dtype.kind == "u" and not self.space.is_hdr
        if self.space.lookup:
            colour = self.space.lookup(colour)
            colour = colorspace.srgb_encode(colour) if whole else colour
        elif not whole:
            colour = self._light(colour)
        if whole and colour.dtype != stored.dtype:
            colour = np.rint(colour.clip(0, 1) * np.iinfo(stored.dtype).max).astype(stored.dtype)
        return _joined(_three(colour), alpha if whole or alpha is None else unit(alpha))

    def linear(self, stored: Array) -> Array:
        colour, alpha = self._split(stored)
        if self.space.lookup:
            colour = self.space.lookup(colour)
        else:
            colour = transform(self._light(colour), self.space.matrix)
        return _joined(colour, None if alpha is None else unit(alpha))

    def _split(self, stored: Array) -> tuple[Array, Array | None]:
        colour = stored[..., :-1] if self.has_alpha else stored
        if self.space.is_narrow and stored.dtype.kind == "u":
            step = np.float32(256 ** (stored.itemsize - 1))
            colour = np.maximum(colour / step - 16, 0) / 219
            colour = colour if self.space.is_hdr else np.minimum(colour, 1)
        if not self.has_alpha:
            return colour, None
        alpha = stored[..., -1:]
        if alpha.dtype.kind == "f":
            alpha = np.nan_to_num(alpha).clip(0, 1)
        if self.premultiplied:
            with np.errstate(all="ignore"):
                colour = unit(colour) / np.where(alpha > 0, unit(alpha), np.float32(1))
            colour = colour if stored.dtype.kind == "f" else colour.clip(0, 1)
        return colour, alpha

    def _light(self, colour: Array) -> Array:
        curve = self.space.curve
        if curve is None:
            return _three(unit(colour))
        if colour.dtype.kind != "u":
            with np.errstate(all="ignore"):
                return curve(_three(unit(colour))).astype(np.float32)
        table = _table(curve, np.iinfo(colour.dtype).max)
        if table.ndim == 1:
            return _three(table.take(colour, mode="wrap"))
        colour = _three(colour)
        return np.stack([table[channel][colour[..., channel]] for channel in range(3)], axis=2)


def unit(samples: Array) -> Array:
    """float32, with the largest whole code at 1."""
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return samples.astype(np.float32, copy=False)
    return samples.astype(np.float32) / np.float32(np.iinfo(samples.dtype).max)


def peak_of(dtype: np.dtype[Any]) -> int:
    return np.iinfo(dtype).max if dtype.kind == "u" else 1


def widened(samples: Array, bits: int, dtype: np.dtype[Any]) -> Array:
    """Whole numbers of so many bits, stretched over the range of `dtype`."""
    if samples.dtype == dtype and bits == 8 * dtype.itemsize:
        return samples
    if dtype == np.uint16 and 8 <= bits < 16:
        wide = samples.astype(dtype, copy=False)
        return np.asarray((wide << (16 - bits)) | (wide >> (2 * bits - 16)))
    scaled = samples * (peak_of(dtype) / (2**bits - 1))
    return np.asarray(np.rint(scaled) if dtype.kind == "u" else scaled, dtype)


@lru_cache(maxsize=16)
def _table(curve: Callable[[Array], Array], peak: int) -> Array:
    """Every code's light: one row for all channels if they agree, or else three."""
    rows = curve(np.linspace(0, 1, peak + 1)[:, None].repeat(3, axis=1)).T.astype(np.float32)
    return np.ascontiguousarray(rows[0] if (rows == rows[0]).all() else rows)


def _three(colour: Array) -> Array:
    return colour.repeat(3, axis=2) if colour.shape[2] == 1 else colour


def _joined(colour: Array, alpha: Array | None) -> Array:
    return colour if alpha is None else np.concatenate([colour, alpha], axis=2)


def lab_to_linear(stored: Array) -> Array:
    """CIELAB as TIFF stores it: L over the whole range, a and b signed."""
    signed = stored[..., 1:].astype(f"i{stored.itemsize}") / np.float32(
        256 ** (stored.itemsize - 1)
    )
    middle = (100 * unit(stored[..., 0]) + 16) / 116
    roots = np.stack([middle + signed[..., 0] / 500, middle, middle - signed[..., 1] / 200], axis=2)
    xyz = np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * (108 / 841))
    rec709 = colorspace.to_xyz(colorspace.REC709)
    to_d65 = colorspace.adaptation(colorspace.D50, rec709.sum(1)) * colorspace.D50
    return transform(xyz, np.linalg.solve(rec709, to_d65))
