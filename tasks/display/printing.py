"""Colour as a camera gives it: each channel goes through the same curve, at the pixel's exposure.

Bright orange then turns golden and at last white, as on film, where a held hue would turn salmon.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.fastmath import log2
from ..base.jit import inline, kernel
from ..files.colorspace import FROM_REC709, REC709_WEIGHTS
from ..operators.film import LOWEST, PER_STOP, STOPS, Film
from ..tiles.raster import Array, Raster
from .rendering import Rendered, dither, dither_start, finite

f32 = np.float32

# Each channel gets this share of the luminance, so that one which runs out fades and does not
# speckle. The share grows over these stops above mid-grey, until a lamp's core is white.
_VEIL, _GLARE, _GLARE_STOPS = 0.003, 0.5, (2.0, 7.0)
_NO_LIGHT = 1e-12
_KNOTS = len(STOPS) + 1


@dataclass(frozen=True)
class Print(Rendered):
    radiance: Raster
    tone: Raster  # Stops above mid-grey.
    film: Film
    colour: float  # 1 is the scene's own saturation, and 0 is grey.
    key: float  # The radiance's geometric mean.
    gamut: str
    dtype: np.dtype[Any]

    @cached_property
    def _curves(self) -> Array:
        """Each channel's levels, one after the other. A grey picture has one curve for all."""
        shared = np.tile(self.film.levels, (3, 1))
        own = shared if self.film.channels is None else self.film.channels
        curves = shared + min(self.colour, 1) * (own - shared)
        return np.pad(curves, ((0, 0), (0, 1)), "edge").astype(f32).ravel()

    def _render(self, rgb: Array, tone: Array, peak: f32, top: int, left: int, out: Array) -> None:
        matrix = np.asarray(FROM_REC709[self.gamut], f32)
        scale, colour = f32(1 / self.key), f32(self.colour)
        _print(rgb, tone, self._curves, matrix, scale, colour, peak, top, left, out)


@inline
def _level(levels: Array, start: Any, stops: Any) -> Any:
    place = min((stops - f32(LOWEST)) * f32(PER_STOP), f32(_KNOTS - 2))
    place = place if place > 0 else f32(0)
    whole = np.uint32(place)
    knot = start + whole
    return levels[knot] + (place - f32(whole)) * (levels[knot + np.uint32(1)] - levels[knot])


@kernel
def _print(
    rgb: Array,
    tone: Array,
    levels: Array,
    matrix: Array,
    scale: f32,
    colour: f32,
    peak: f32,
    top: int,
    left: int,
    out: Array,
) -> None:
    width, zero, one = tone.shape[1], f32(0), f32(1)
    ratios, stops, noise = np.empty((3, 3 * width), f32)
    curves = np.empty(3 * width, np.uint32)
    for i in range(3 * width):
        curves[i] = i % 3 * _KNOTS
    m00, m01, m02 = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    m10, m11, m12 = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    m20, m21, m22 = matrix[2, 0], matrix[2, 1], matrix[2, 2]
    for y in range(tone.shape[0]):
        start = dither_start(top + y, left)
        for x in range(width):
            r, g = finite(rgb[y, 3 * x] * scale), finite(rgb[y, 3 * x + 1] * scale)
            b = finite(rgb[y, 3 * x + 2] * scale)
            light = REC709_WEIGHTS[0] * r + REC709_WEIGHTS[1] * g + REC709_WEIGHTS[2] * b
            red, green = m00 * r + m01 * g + m02 * b, m10 * r + m11 * g + m12 * b
            blue = m20 * r + m21 * g + m22 * b
            glare = (tone[y, x] - f32(_GLARE_STOPS[0])) / f32(_GLARE_STOPS[1] - _GLARE_STOPS[0])
            glare = min(max(glare, zero), one)
            kept = f32(1 - _VEIL) - f32(_GLARE) * glare * glare
            # A colour outside the gamut moves towards its own grey until no channel is negative.
            reach = light - min(min(red, green), min(blue, zero))
            gain = kept / reach if light > f32(_NO_LIGHT) else zero
            ratios[3 * x] = one + (red - light) * gain
            ratios[3 * x + 1] = one + (green - light) * gain
            ratios[3 * x + 2] = one + (blue - light) * gain
            stops[3 * x] = stops[3 * x + 1] = stops[3 * x + 2] = tone[y, x]
            noise[3 * x] = noise[3 * x + 1] = noise[3 * x + 2] = dither(start, x, peak)
        for i in range(3 * width):
            stops[i] += colour * log2(max(ratios[i], f32(_VEIL)))
        for i in range(3 * width):
            ratios[i] = _level(levels, curves[i], stops[i])
        for i in range(3 * width):
            out[y, i] = min(ratios[i] * peak + noise[i], peak)
