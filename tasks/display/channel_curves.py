"""Colour as a camera gives it: each channel goes through the same curve, at the pixel's exposure.

Bright orange then turns golden and at last white, as on film, where a held hue would turn salmon.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.fastmath import bits_of, exp2, log2
from ..base.jit import pixel_kernel
from ..files.colour.colorspace import FROM_REC709, REC709_WEIGHTS
from ..operators.tones.film import HIGHEST, LOWEST, STOPS, Film
from ..tiles.raster import Array, Raster
from .rendering import Rendered, dither, dither_start, finite

f32 = np.float32

# Each channel gets this share of the luminance, so that one which runs out fades and does not
# speckle. The share grows over these stops above mid-grey, until a lamp's core is white.
_VEIL, _GLARE, _GLARE_STOPS = 0.003, 0.5, (2.0, 7.0)
_NO_LIGHT = 1e-12
# The leading bits of a float are nearly its logarithm, and index the curves directly.
_FRACTION_BITS = 15
_FRACTION = (1 << _FRACTION_BITS) - 1
_FIRST_PLACE = int(f32(2.0**LOWEST).view(np.int32)) >> _FRACTION_BITS
_KNOTS = ((HIGHEST - LOWEST) << (23 - _FRACTION_BITS)) + 2
_BYTE = 255


@dataclass(frozen=True)
class ChannelCurves(Rendered):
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
        places = np.arange(_FIRST_PLACE, _FIRST_PLACE + _KNOTS, dtype=np.int32) << _FRACTION_BITS
        stops = np.log2(places.view(f32))
        return np.concatenate([np.interp(stops, STOPS, curve) for curve in curves], dtype=f32)

    def _render(self, rgb: Array, tone: Array, peak: f32, top: int, left: int, out: Array) -> None:
        matrix = np.asarray(FROM_REC709[self.gamut], f32)
        scale, colour = f32(1 / self.key), f32(self.colour)
        _print(rgb, tone, self._curves, matrix, scale, colour, peak, top, left, out)


@pixel_kernel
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
    ratios, knots = np.empty(3 * width, f32), np.empty(3 * width, np.uint32)
    exposures = np.empty(width, f32)
    reds, greens, blues = ratios[:width], ratios[width : 2 * width], ratios[2 * width :]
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
            reds[x] = one + (red - light) * gain
            greens[x] = one + (green - light) * gain
            blues[x] = one + (blue - light) * gain
        if colour != 1:
            for i in range(3 * width):
                ratios[i] = exp2(colour * log2(max(ratios[i], f32(_VEIL))))
        for x in range(width):
            exposures[x] = exp2(tone[y, x])
        for channel in range(3):
            own, places = ratios[channel * width :], knots[channel * width :]
            for x in range(width):
                light = min(own[x] * exposures[x], f32(2.0**HIGHEST))
                bits = bits_of(light if light > f32(2.0**LOWEST) else f32(2.0**LOWEST))
                places[x] = (bits >> _FRACTION_BITS) + (channel * _KNOTS - _FIRST_PLACE)
                own[x] = f32(np.int32(bits & _FRACTION)) * f32(1 / (_FRACTION + 1))
        if peak == _BYTE:  # The knots are a fifth of a code apart.
            for i in range(3 * width):
                ratios[i] = levels[knots[i]]
        else:
            for i in range(3 * width):
                low = levels[knots[i]]
                ratios[i] = low + ratios[i] * (levels[knots[i] + np.uint32(1)] - low)
        for x in range(width):
            noise = dither(start, x, peak)
            out[y, 3 * x] = min(reds[x] * peak + noise, peak)
            out[y, 3 * x + 1] = min(greens[x] * peak + noise, peak)
            out[y, 3 * x + 2] = min(blues[x] * peak + noise, peak)
