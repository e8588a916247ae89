"""A photo's levels under their gain, for any box by itself."""

from dataclasses import dataclass

import numpy as np

from ...base.fastmath import exp2, log2
from ...base.jit import kernel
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
        outer = box.grown(_WINDOW // 2)
        levels = read_extended(self.levels, outer, self.wrap)
        planes = (levels, *window_moments(levels, _WINDOW))
        x, mean, variance = (plane[box.within(outer)].ravel() for plane in planes)
        lines = self.slope[box.slices].ravel(), self.offset[box.slices].ravel()
        out = np.empty(box.shape, f32)
        least, most = map(f32, self.limits)
        _lift(x, mean, variance, *lines, least, most, f32(self.noise**4), out.ravel())
        return out


@kernel
def _lift(
    x: Array,
    mean: Array,
    variance: Array,
    slope: Array,
    offset: Array,
    least: f32,
    most: f32,
    noise: f32,
    out: Array,
) -> None:
    one = f32(1)
    for i in range(len(out)):
        squared = variance[i] * variance[i]
        clean = max(mean[i] + squared / (squared + noise) * (x[i] - mean[i]), f32(0))
        gain = exp2(min(max(slope[i] * log2(clean + f32(PEDESTAL)) + offset[i], least), most))
        lifted = gain * clean / np.sqrt(one + (gain * gain - one) * clean * clean)
        grain = (x[i] - clean) * min(lifted / max(clean, f32(1e-6)), f32(_GAIN_OF_NOISE))
        out[i] = min(max(lifted + grain, f32(0)), one)
