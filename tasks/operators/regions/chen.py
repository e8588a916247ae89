"""Piecewise tone mapping over perceptual regions (Chen, Liu and Fuh).

The regions, the exponent rho and each region's scale and offset are found on a copy of at most
`_COPY_SIDE` pixels. The adaptation luminance and the mapping itself use every pixel.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Filtered, Raster, pointwise, read_extended
from ...tiles.statistics import reduced, reduction_factor
from ..layers.bilateral import Bilateral, fit_bilateral
from ..measure.turning import brightest_column, turned_round
from ..scene import Scene
from ..settings import Chen
from .grouping import find_regions
from .surfaces import blurred, boundary_depth, global_map, local_map, monotonise, rho_surface

f32 = np.float32

log = logging.getLogger(__name__)

_COPY_SIDE = 1280
_FADE_SIGMAS = 1.5


def tone(scene: Scene, settings: Chen) -> Raster:
    gamma, spacing, sigma_space = settings.gamma, settings.spacing, settings.sigma_space
    turn = brightest_column(scene) if scene.wrap else 0
    scene = replace(scene, luminance=turned_round(scene.luminance, turn))
    workspace, wrap = scene.workspace, scene.wrap
    logs = reduced("reducing", pointwise(np.log, scene.luminance), _COPY_SIDE, workspace)
    regions = find_regions(logs, settings.theta, settings.delta, wrap)
    log.debug("%d regions", regions.max())
    depth = boundary_depth(regions, wrap)
    maps = workspace.blocks("chen")
    maps["regions"] = regions
    maps["inside"] = np.minimum(depth / f32(_FADE_SIGMAS * sigma_space * max(logs.shape)), 1)
    copy = _Copy(maps, reduction_factor(scene.shape, _COPY_SIDE), wrap)

    def plane(compute: Callable[[Box], Array]) -> Raster:
        return Computed(scene.shape, np.dtype(f32), compute)

    labels = Computed(scene.shape, np.dtype(np.uint16), copy.regions)
    bilateral = fit_bilateral(
        scene, sigma_space, settings.sigma_across, regions=labels, sigma_within=settings.sigma_range
    )
    sharp = workspace.store("adapting", plane(partial(_adapt, scene.luminance, bilateral, copy)))
    adaptation = Filtered(sharp, _soften, 1, wrap)
    adapted = reduced("reducing the adaptation", adaptation, _COPY_SIDE, workspace)
    maps["rho"] = rho_surface(logs - adapted, depth, gamma, settings.rho_max, spacing, wrap)
    shift = f32(math.log(settings.key))
    ends = global_map(np.log(scene.sample[[0, -1]]) + shift, gamma)
    fits = monotonise(logs + shift, adapted + shift, regions, depth, gamma, ends)
    # Neighbours' fits agree only roughly, and a step between them would show in a clear sky.
    maps["alpha"], maps["beta"] = (blurred(fit[regions], 2 * spacing, wrap) for fit in fits)

    offered: dict[str, Raster] = {
        "regions": pointwise(partial(np.asarray, dtype=f32), labels),
        "adaptation": adaptation,
        "rho": plane(partial(copy.enlarged, "rho")),
    }
    for name, raster in offered.items():
        scene.diagnose(name, turned_round(raster, -turn))
    result = plane(partial(_map, scene.luminance, adaptation, copy, shift, gamma))
    return workspace.store("chen", turned_round(result, -turn))


@dataclass(frozen=True)
class _Copy:
    """Maps of the reduced copy, read at full size."""

    maps: Mapping[str, Array]
    factor: int
    wrap: bool

    def regions(self, box: Box) -> Array:
        rows, columns = (np.arange(part.start, part.stop) // self.factor for part in box.slices)
        return np.asarray(self.maps["regions"][rows].take(columns, axis=1))

    def enlarged(self, name: str, box: Box) -> Array:
        if self.factor == 1:
            return self.maps[name][box.slices]
        source = Box(*(edge // self.factor for edge in box)).grown(2)
        block = read_extended(self.maps[name], source, self.wrap)
        large = cv2.resize(block, None, fx=self.factor, fy=self.factor)
        return np.asarray(large[box.within(Box(*(edge * self.factor for edge in source)))])


def _adapt(luminance: Raster, bilateral: Bilateral, copy: _Copy, box: Box) -> Array:
    """Log V. Eq. 4 leans away from a boundary, which draws a ridge across a smooth sky, so it
    fades there into its even-handed filter between regions.
    """
    block = luminance[box.slices]
    alone, within = bilateral.detail(block, box), bilateral.detail(block, box, copy.regions(box))
    return np.asarray(np.log(block) - alone - copy.enlarged("inside", box) * (within - alone))


def _soften(adapted: Array) -> Array:
    """The paper's 3x3 blur, for pixels on an edge that have too few of their like."""
    soft = cv2.GaussianBlur(adapted, (3, 3), 0.4)
    return np.where(np.isnan(soft), adapted, soft)


def _map(
    luminance: Raster, adaptation: Raster, copy: _Copy, shift: f32, gamma: float, box: Box
) -> Array:
    logs, adapted = np.log(luminance[box.slices]) + shift, adaptation[box.slices] + shift
    rho, alpha, beta = (copy.enlarged(name, box) for name in ("rho", "alpha", "beta"))
    return np.asarray(alpha * local_map(logs, adapted, rho, gamma) + beta, f32)
