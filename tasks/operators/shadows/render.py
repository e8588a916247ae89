"""A photo's levels under their gain, for any box by itself."""

from dataclasses import dataclass

import numpy as np

from ...base.fastmath import exp2, log2, srgb_level
from ...base.jit import pixel_kernel
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, read_extended
from ..solving.guidance import window_moments

f32 = np.float32

PEDESTAL = 0.04  # Added before a level's logarithm, so that noise near black is no edge.

_WINDOW = 5
_PATCHES, _PATCH_SIDE = 48, 40
_NOISE = (1.5 / 255, 7 / 255)  # The steps between codes are always there; more is texture.
_GAIN_OF_NOISE = 1.35


def brightened(levels: Array, gain: Array) -> Array:
    """`gain` times as bright in the shadows, and white still white."""
    return np.asarray(gain * levels / np.sqrt(1 + (gain * gain - 1) * levels * levels))


@pixel_kernel
def encode(light: Array) -> None:
    """To sRGB's levels, in place."""
    for i in range(len(light)):
        light[i] = srgb_level(light[i])


def noise_contrast(levels: Raster) -> float:
    """What grain and compression explain in the shadows, judged by their calmest windows."""
    room, found = np.maximum(np.array(levels.shape) - _PATCH_SIDE, 0), []
    for patch in range(_PATCHES):
        top, left = (room * (patch / _PATCHES, patch * 0.618 % 1)).astype(int).tolist()
        block = levels[top : top + _PATCH_SIDE, left : left + _PATCH_SIDE]
        if min(block.shape) >= _WINDOW:
            mean, variance = window_moments(block, _WINDOW)
            found.append(variance[(mean > 0.03) & (mean < 0.3)])
    variances = np.concatenate([np.zeros(1), *found])
    return float(np.clip(3 * np.sqrt(np.quantile(variances, 0.15)), *_NOISE))


@dataclass(frozen=True)
class Lifted:
    """Only what stands out from the noise gets the gain. The rest gets little."""

    levels: Raster
    slope: Raster
    offset: Raster
    limits: tuple[float, float]  # Of the gain, in stops.
    noise: float  # Contrast up to about this may be noise.
    wrap: bool

    def __call__(self, box: Box) -> Array:
        levels = read_extended(self.levels, box.grown(_WINDOW // 2), self.wrap)
        slope, offset = self.slope[box.slices], self.offset[box.slices]
        out, (least, most) = np.empty(box.shape, f32), map(f32, self.limits)
        _lift(np.ascontiguousarray(levels), slope, offset, least, most, f32(self.noise**4), out)
        return out


@pixel_kernel
def _lift(
    levels: Array, slope: Array, offset: Array, least: f32, most: f32, noise: f32, out: Array
) -> None:
    one, half = f32(1), _WINDOW // 2
    for y in range(len(out)):
        for i in range(out.shape[1]):
            x, total, squares = levels[y + half, i + half], f32(0), f32(0)
            for down in range(_WINDOW):
                for across in range(_WINDOW):
                    step = levels[y + down, i + across] - x
                    total += step
                    squares += step * step
            to_mean = total * f32(1 / _WINDOW**2)
            variance = squares * f32(1 / _WINDOW**2) - to_mean * to_mean
            clean = max(x + to_mean * noise / (variance * variance + noise), f32(0))
            stops = slope[y, i] * log2(clean + f32(PEDESTAL)) + offset[y, i]
            gain = exp2(min(max(stops, least), most))
            gain /= np.sqrt(one + (gain * gain - one) * clean * clean)
            grain = (x - clean) * min(gain, f32(_GAIN_OF_NOISE))
            out[y, i] = min(max(gain * clean + grain, f32(0)), one)
