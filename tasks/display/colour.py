"""Colour restoration (Shan's eq. 5, after Schlick) and display encoding.

The work is done on z = linear ** (1 / 2.4), the form from which sRGB's curve is one step away.
A colour too bright for the display is darkened a little and then mixed with grey. Both moves keep
its hue, which clipping each channel would not.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.fastmath import exp2, log2
from ..base.jit import inline, pixel_kernel
from ..files.colour.colorspace import FROM_REC709, REC709_WEIGHTS, srgb_decode
from ..operators.tones.curve import Curve
from ..tiles.raster import Array, Raster
from .rendering import Rendered, dither, dither_start, finite

f32 = np.float32


_SRGB_POWER = 2.4
_PAPER_GAMMA = 2.2  # Eq. 5 is stated for this display.
_TOE_ENDS = 0.0904738  # The z at which sRGB's straight part ends.
_NO_LIGHT, _LEAST_RATIO = 1e-12, 1e-9


@dataclass(frozen=True)
class Picture(Rendered):
    """Each pixel's colour ratios, to a power, at its tone's level."""

    radiance: Raster
    tone: Raster
    curve: Curve
    saturation: float
    key: float  # The radiance's geometric mean.
    floor: float  # Relative to the key: colour fades out in light as weak as this.
    gamut: str
    dtype: np.dtype[Any]

    @cached_property
    def _table(self) -> Array:
        levels = np.append(self.curve.levels, self.curve.levels[-1])
        return np.asarray(srgb_decode(levels) ** (1 / _SRGB_POWER), f32)

    def _render(self, rgb: Array, tone: Array, peak: f32, top: int, left: int, out: Array) -> None:
        curve = self.curve
        _restore(
            rgb,
            tone,
            self._table,
            np.array([curve.low, (len(curve.levels) - 1) / (curve.high - curve.low)], f32),
            np.asarray(FROM_REC709[self.gamut], f32),
            f32(1 / self.key),
            f32(self.floor),
            f32(self.saturation * _PAPER_GAMMA / _SRGB_POWER),
            peak,
            top,
            left,
            out,
        )


@inline
def _encode(z: Any) -> Any:
    toe = z * z * (f32(1.98405) + z * (f32(44.6414) - z * f32(132.116)))  # 12.92 z ** 2.4
    return f32(1.055) * z - f32(0.055) if z > f32(_TOE_ENDS) else toe


@pixel_kernel
def _restore(
    rgb: Array,
    tone: Array,
    table: Array,
    placing: Array,
    matrix: Array,
    scale: f32,
    floor: f32,
    exponent: f32,
    peak: f32,
    top: int,
    left: int,
    out: Array,
) -> None:
    width = tone.shape[1]
    greys, reds, greens = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
    blues = np.empty(width, f32)
    low, slope, last = placing[0], placing[1], f32(len(table) - 2)
    m00, m01, m02 = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    m10, m11, m12 = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    m20, m21, m22 = matrix[2, 0], matrix[2, 1], matrix[2, 2]
    for y in range(tone.shape[0]):
        for x in range(width):
            place = (tone[y, x] - low) * slope
            place = min(place, last) if place > 0 else f32(0)
            knot = np.uint32(place)
            greys[x] = table[knot] + (place - f32(knot)) * (
                table[knot + np.uint32(1)] - table[knot]
            )
        for x in range(width):
            r, g = finite(rgb[y, 3 * x] * scale), finite(rgb[y, 3 * x + 1] * scale)
            b = finite(rgb[y, 3 * x + 2] * scale)
            light = REC709_WEIGHTS[0] * r + REC709_WEIGHTS[1] * g + REC709_WEIGHTS[2] * b
            red, green = m00 * r + m01 * g + m02 * b, m10 * r + m11 * g + m12 * b
            blue = m20 * r + m21 * g + m22 * b
            # A colour outside the gamut moves towards its own grey until no channel is negative.
            reach = light - min(min(red, green), min(blue, f32(0)))
            gain = light / (reach * (light + floor)) if light > f32(_NO_LIGHT) else f32(0)
            reds[x] = f32(1) + (red - light) * gain
            greens[x] = f32(1) + (green - light) * gain
            blues[x] = f32(1) + (blue - light) * gain
        for x in range(width):
            reds[x] = exp2(exponent * log2(max(reds[x], f32(_LEAST_RATIO))))
        for x in range(width):
            greens[x] = exp2(exponent * log2(max(greens[x], f32(_LEAST_RATIO))))
        for x in range(width):
            blues[x] = exp2(exponent * log2(max(blues[x], f32(_LEAST_RATIO))))
        start = dither_start(top + y, left)
        for x in range(width):
            most = max(max(reds[x], greens[x]), blues[x])
            excess = max(most * greys[x] - f32(1), f32(0))
            grey = greys[x] / (f32(1) + excess * (f32(1) - greys[x]))  # White stays white.
            keep = (f32(1) - grey) / (most - f32(1)) if most * grey > f32(1.00001) else grey
            noise = dither(start, x, peak)
            out[y, 3 * x] = min(_encode(grey + keep * (reds[x] - f32(1))) * peak + noise, peak)
            green = _encode(grey + keep * (greens[x] - f32(1)))
            out[y, 3 * x + 1] = min(green * peak + noise, peak)
            out[y, 3 * x + 2] = min(_encode(grey + keep * (blues[x] - f32(1))) * peak + noise, peak)
