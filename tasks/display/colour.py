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
from ..base.jit import inline, kernel
from ..files.colorspace import FROM_REC709, REC709_WEIGHTS, srgb_decode
from ..operators.exposure import Curve
from ..tiles.grid import Box
from ..tiles.raster import Array, Raster, in_strips

f32 = np.float32


@dataclass(frozen=True)
class Picture:
    """The finished picture as a raster: sRGB-encoded, dithered if whole numbers, alpha kept."""

    radiance: Raster
    tone: Raster
    curve: Curve
    saturation: float
    key: float  # The radiance's geometric mean.
    floor: float  # Relative to the key: colour fades out in light as weak as this.
    gamut: str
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

    @cached_property
    def _table(self) -> Array:
        levels = np.append(self.curve.levels, self.curve.levels[-1])
        return np.asarray(srgb_decode(levels) ** (1 / 2.4), f32)

    def _fill(self, out: Array, radiance: Array, tone: Array, top: int, left: int) -> None:
        peak = np.iinfo(self.dtype).max if self.dtype.kind == "u" else 1
        curve, opaque = self.curve, radiance.shape[2] == 3
        colours = out if opaque else np.empty((*tone.shape, 3), self.dtype)
        _render(
            np.ascontiguousarray(radiance[..., :3], f32).reshape(len(tone), -1),
            tone,
            self._table,
            np.array([curve.low, (len(curve.levels) - 1) / (curve.high - curve.low)], f32),
            np.asarray(FROM_REC709[self.gamut], f32),
            f32(1 / self.key),
            f32(self.floor),
            f32(self.saturation * 2.2 / 2.4),  # Eq. 5 is stated for a display gamma of 2.2.
            f32(peak),
            top,
            left,
            colours.reshape(len(tone), -1),
        )
        if not opaque:
            alpha = np.nan_to_num(radiance[..., 3:]).clip(0, 1) * peak
            out[..., 3:] = np.rint(alpha) if peak > 1 else alpha
            out[..., :3] = colours * (out[..., 3:] > 0)


@inline
def _finite(value: Any) -> Any:
    return min(value, f32(1e12)) if value > f32(-1e12) else f32(0)


@inline
def _encode(z: Any) -> Any:
    toe = z * z * (f32(1.98405) + z * (f32(44.6414) - z * f32(132.116)))  # 12.92 z ** 2.4
    return f32(1.055) * z - f32(0.055) if z > f32(0.0904738) else toe


@kernel
def _render(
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
    dither = f32(0.98 / 2**16) if peak > 1 else f32(0)
    for y in range(tone.shape[0]):
        for x in range(width):
            place = (tone[y, x] - low) * slope
            place = min(place, last) if place > 0 else f32(0)
            knot = np.uint32(place)
            greys[x] = table[knot] + (place - f32(knot)) * (
                table[knot + np.uint32(1)] - table[knot]
            )
        for x in range(width):
            r, g = _finite(rgb[y, 3 * x] * scale), _finite(rgb[y, 3 * x + 1] * scale)
            b = _finite(rgb[y, 3 * x + 2] * scale)
            light = REC709_WEIGHTS[0] * r + REC709_WEIGHTS[1] * g + REC709_WEIGHTS[2] * b
            red, green = m00 * r + m01 * g + m02 * b, m10 * r + m11 * g + m12 * b
            blue = m20 * r + m21 * g + m22 * b
            # A colour outside the gamut moves towards its own grey until no channel is negative.
            reach = light - min(min(red, green), min(blue, f32(0)))
            gain = light / (reach * (light + floor)) if light > f32(1e-12) else f32(0)
            reds[x] = f32(1) + (red - light) * gain
            greens[x] = f32(1) + (green - light) * gain
            blues[x] = f32(1) + (blue - light) * gain
        for x in range(width):
            reds[x] = exp2(exponent * log2(max(reds[x], f32(1e-9))))
        for x in range(width):
            greens[x] = exp2(exponent * log2(max(greens[x], f32(1e-9))))
        for x in range(width):
            blues[x] = exp2(exponent * log2(max(blues[x], f32(1e-9))))
        start = np.int32(((top + y) * 37345 + left * 49471) & 0xFFFF)
        for x in range(width):
            most = max(max(reds[x], greens[x]), blues[x])
            excess = max(most * greys[x] - f32(1), f32(0))
            grey = greys[x] / (f32(1) + excess * (f32(1) - greys[x]))  # White stays white.
            keep = (f32(1) - grey) / (most - f32(1)) if most * grey > f32(1.00001) else grey
            # Roberts' R2 sequence: even, patternless noise that depends on the position alone.
            noise = f32(np.int32((start + np.int32(x) * 49471) & 0xFFFF) + f32(655)) * dither
            out[y, 3 * x] = min(_encode(grey + keep * (reds[x] - f32(1))) * peak + noise, peak)
            green = _encode(grey + keep * (greens[x] - f32(1)))
            out[y, 3 * x + 1] = min(green * peak + noise, peak)
            out[y, 3 * x + 2] = min(_encode(grey + keep * (blues[x] - f32(1))) * peak + noise, peak)
