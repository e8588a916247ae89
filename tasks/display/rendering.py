"""What every kind of finished picture shares: strips, alpha, and the dither."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..base.jit import inline
from ..tiles.grid import Box
from ..tiles.raster import Array, Raster, in_strips

f32 = np.float32

# Roberts' R2 sequence, in 16 bits: even, patternless noise that depends on the position alone.
_DITHER_DOWN, _DITHER_ACROSS, _DITHER_MASK = 37345, 49471, 0xFFFF
_DITHER_SPAN = 0.98  # Of a code; it starts at 0.01, so that black and white stay exact.
_DITHER_START = 655
_LARGEST_LIGHT = 1e12


class Rendered(ABC):
    """A picture as a raster: sRGB-encoded, dithered if whole numbers, with its alpha kept."""

    radiance: Raster
    tone: Raster
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.radiance.shape

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        tone = np.ascontiguousarray(self.tone[box.slices], f32)
        out = np.empty((*box.shape, self.shape[2]), self.dtype)
        for rows, radiance in in_strips(self.radiance, box):
            self._fill(out[rows], radiance, tone[rows], box.top + rows.start, box.left)
        return out

    def _fill(self, out: Array, radiance: Array, tone: Array, top: int, left: int) -> None:
        peak = np.iinfo(self.dtype).max if self.dtype.kind == "u" else 1
        opaque = radiance.shape[2] == 3
        colours = out if opaque else np.empty((*tone.shape, 3), self.dtype)
        rgb = np.ascontiguousarray(radiance[..., :3], f32).reshape(len(tone), -1)
        self._render(rgb, tone, f32(peak), top, left, colours.reshape(len(tone), -1))
        if not opaque:
            alpha = np.nan_to_num(radiance[..., 3:]).clip(0, 1) * peak
            out[..., 3:] = np.rint(alpha) if peak > 1 else alpha
            out[..., :3] = colours * (out[..., 3:] > 0)

    @abstractmethod
    def _render(self, rgb: Array, tone: Array, peak: f32, top: int, left: int, out: Array) -> None:
        """Fill `out` with codes up to `peak`. It and `rgb` are (rows, 3 * columns)."""


@inline
def finite(value: Any) -> Any:
    return min(value, f32(_LARGEST_LIGHT)) if value > f32(-_LARGEST_LIGHT) else f32(0)


@inline
def dither_start(row: int, left: int) -> Any:
    return np.int32((row * _DITHER_DOWN + left * _DITHER_ACROSS) & _DITHER_MASK)


@inline
def dither(start: Any, column: int, peak: f32) -> Any:
    """What to add before a code is cut to a whole number; nothing for floats."""
    place = np.int32((start + np.int32(column) * _DITHER_ACROSS) & _DITHER_MASK)
    scale = f32(_DITHER_SPAN / (_DITHER_MASK + 1)) if peak > 1 else f32(0)
    return f32(place + f32(_DITHER_START)) * scale
