"""From stored samples to linear Rec.709."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from ..tiles.raster import Array
from . import colorspace
from .colorspace import IDENTITY, srgb_decode, to_rec709, transform

_CICP_PRIMARIES = {
    9: colorspace.REC2020,
    11: (*colorspace.DISPLAY_P3[:6], 0.314, 0.351),
    12: colorspace.DISPLAY_P3,
}
_LINEAR, _PQ, _HLG = 8, 16, 18


@dataclass(frozen=True)
class Space:
    """A colour space: a curve on each channel, then a matrix."""

    curve: Callable[[Array], Array] | None = srgb_decode  # On (..., 3) in 0..1; None if linear.
    matrix: Array = field(default_factory=lambda: IDENTITY)
    lookup: Callable[[Array], Array] | None = None  # Replaces both, if they cannot describe it.
    is_hdr: bool = False


SRGB = Space()
LINEAR = Space(None, is_hdr=True)


def linear_space(primaries: colorspace.Primaries) -> Space:
    return Space(None, to_rec709(primaries), is_hdr=True)


def power_space(gamma: float, primaries: colorspace.Primaries) -> Space:
    return Space(partial(_power, gamma), to_rec709(primaries))


def cicp_space(primaries: int, transfer: int) -> Space:
    """The space that ITU-T H.273's code points name, as HEIC, AVIF and PNG use them."""
    curves = {_LINEAR: None, _PQ: _pq, _HLG: _hlg}
    matrix = to_rec709(_CICP_PRIMARIES.get(primaries, colorspace.REC709))
    return Space(curves.get(transfer, srgb_decode), matrix, is_hdr=transfer in (_PQ, _HLG))


def _power(gamma: float, encoded: Array) -> Array:
    return encoded**gamma


def _pq(encoded: Array) -> Array:
    """SMPTE ST 2084, with the reference white of 203 nits at 1."""
    root = encoded ** (1 / 78.84375)
    ratio = np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)
    light: Array = ratio ** (1 / 0.1593017578125) * (10000 / 203)
    return light


def _hlg(encoded: Array) -> Array:
    """The scene's light under Hybrid Log-Gamma, with the reference white of 75% at 1."""
    high = (np.exp((encoded - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(encoded <= 0.5, encoded**2 / 3, high) / 0.26496256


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
        if not self.has_alpha:
            return stored, None
        colour, alpha = stored[..., :-1], stored[..., -1:]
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
