"""Compress the bilateral base layer and keep the detail (Durand and Dorsey, 2002)."""

import math
from functools import partial

import numpy as np

from ...base.fastmath import exp2, log2
from ...base.jit import kernel
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Raster
from ..scene import Scene
from ..settings import Durand
from ..tones.lightness import DISPLAY_GAMMA
from .bilateral import Bilateral, fit_bilateral

f32 = np.float32

_OUTLIERS = 0.002  # This share of the pixels at each end does not count towards the range.


def tone(scene: Scene, settings: Durand) -> Raster:
    base = fit_bilateral(scene, settings.sigma_space, settings.sigma_range * math.log(10))

    def mix(of_base: float, of_detail: float) -> Raster:
        compute = partial(_mix, scene.luminance, base, f32(of_base), f32(of_detail))
        return Computed(scene.shape, np.dtype(f32), compute)

    scene.diagnose("base", mix(0.1, 0))
    scene.diagnose("detail", mix(0, 1))
    skipped = int(_OUTLIERS * len(scene.sample))
    span = math.log(scene.sample[-1 - skipped] / scene.sample[skipped])
    compression = math.log(settings.contrast) / max(span, math.log(settings.contrast))
    return scene.workspace.store("durand", mix(compression / DISPLAY_GAMMA, 1 / DISPLAY_GAMMA))


def _mix(luminance: Raster, base: Bilateral, of_base: f32, of_detail: f32, box: Box) -> Array:
    """base ** of_base * detail ** of_detail."""
    block = np.ascontiguousarray(luminance[box.slices], f32)
    detail = base.detail(block, box)
    _scale(block.reshape(-1), of_base, f32((of_detail - of_base) / math.log(2)), detail.reshape(-1))
    return detail


@kernel
def _scale(luminance: Array, of_luminance: f32, of_detail: f32, detail: Array) -> None:
    for i in range(len(detail)):
        value = exp2(of_luminance * log2(luminance[i]) + of_detail * detail[i])
        detail[i] = value if luminance[i] > 0 else luminance[i]
