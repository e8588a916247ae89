"""Calming colour noise, which lifted shadows would show as confetti. Luminance is left alone.

Each pixel's departure from the colour around it is shrunk by the share of it that is noise, as
Wiener's filter does, so true edges between colours stay sharp.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..base.fastmath import log2
from ..base.jit import kernel
from ..files.colorspace import REC709_WEIGHTS
from ..operators.noise import STOPS, Noise
from ..tiles.raster import Array, Filtered, Raster
from .rendering import finite

f32 = np.float32

_VISIBLE = 0.035  # Colour noise, as a share of the luminance.
_LEAST_SHARE = 0.02  # Of the picture, for the work to be worth doing.
_CAUTION = 5.0  # Times the calmest blocks' variance, which is what most noise stays below.
_LOWEST = float(STOPS[0])
_ENERGY_SIDE = 5
_SIDES = (9, 17)  # Of the neighbourhood, at one megapixel and at most.


def calmed(
    radiance: Raster, noise: Noise, luminances: Array, key: float, strength: float, wrap: bool
) -> Raster:
    """`luminances` stand for the picture, relative to the `key`. `strength` is from 0 to 1."""
    variance = strength * _CAUTION * np.maximum(noise.colour**2 - _VISIBLE**2, 0)
    if np.mean(np.interp(np.log2(luminances[::16]), STOPS, variance) > 0) < _LEAST_SHARE:
        return radiance
    megapixels = radiance.shape[0] * radiance.shape[1] / 1e6
    side = int(np.clip(_SIDES[0] * megapixels**0.25, *_SIDES)) | 1
    calm = _Calm(np.append(variance, variance[-1]).astype(f32), f32(1 / key), side)
    return Filtered(radiance, calm, side // 2 + _ENERGY_SIDE // 2, wrap)


@dataclass(frozen=True, eq=False)
class _Calm:
    variance: Array
    scale: f32
    side: int

    def __call__(self, block: Array) -> Array:
        out = np.array(block, f32, order="C")
        pixels = out.reshape(-1, out.shape[2])
        weighted, light = np.empty((*out.shape[:2], 4), f32), np.empty(out.shape[:2], f32)
        _weigh(pixels, self.scale, weighted.reshape(-1, 4), light.ravel())
        around = cv2.blur(weighted, (self.side, self.side)).reshape(-1, 4)
        energy = np.empty_like(light)
        _compare(weighted.reshape(-1, 4), around, energy.ravel())
        cv2.blur(energy, (_ENERGY_SIDE, _ENERGY_SIDE), energy)
        _shrink(around, light.ravel(), energy.ravel(), self.variance, self.scale, pixels)
        return out


@kernel
def _weigh(pixels: Array, scale: f32, weighted: Array, light: Array) -> None:
    """Colours over their own size, so that a lamp counts no more than the dark beside it."""
    for i in range(len(light)):
        r, g = finite(pixels[i, 0] * scale), finite(pixels[i, 1] * scale)
        b = finite(pixels[i, 2] * scale)
        light[i] = REC709_WEIGHTS[0] * r + REC709_WEIGHTS[1] * g + REC709_WEIGHTS[2] * b
        seen = light[i] > 0 and (pixels.shape[1] == 3 or pixels[i, 3] > 0)
        weight = f32(3) / (abs(r) + abs(g) + abs(b) + f32(1e-20)) if seen else f32(0)
        weighted[i, 0], weighted[i, 1], weighted[i, 2] = r * weight, g * weight, b * weight
        weighted[i, 3] = light[i] * weight


@kernel
def _compare(weighted: Array, around: Array, energy: Array) -> None:
    """Turn `around` into ratios to the luminance, and measure each pixel's departure from them."""
    for i in range(len(energy)):
        inverse, total = f32(1) / (around[i, 3] + f32(1e-6)), f32(0)
        for channel in range(3):
            around[i, channel] *= inverse
            step = (weighted[i, channel] - weighted[i, 3] * around[i, channel]) * inverse
            total += step * step
        energy[i] = min(total * f32(1 / 3), f32(1e3))


@kernel
def _shrink(
    around: Array, light: Array, energy: Array, variance: Array, scale: f32, pixels: Array
) -> None:
    last = f32(len(variance) - 2)
    for i in range(len(light)):
        if light[i] > 0 and around[i, 3] > f32(1e-3):
            place = min(max(log2(light[i]) - f32(_LOWEST), f32(0)), last)
            knot = np.uint32(place)
            noise = variance[knot] + (place - f32(knot)) * (variance[knot + 1] - variance[knot])
            share = min(noise / (energy[i] + f32(1e-9)), f32(1))
            for channel in range(3):
                calm = around[i, channel] * light[i] / scale
                pixels[i, channel] += share * (calm - pixels[i, channel]) if share > 0 else 0
