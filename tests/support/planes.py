"""Made-up luminance planes, and a short way to run an operator on one."""

import numpy as np
from scipy.ndimage import gaussian_filter

from evenlight.tasks.operators.scene import Scene
from evenlight.tasks.operators.table import guide
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.tiles.grid import Box, cover
from evenlight.tasks.tiles.workspace import Workspace, gather


class Strips(Workspace):
    """Works in bands of so many rows, and stores in small tiles."""

    def __init__(self, rows):
        super().__init__(2)
        self.rows = rows

    def bands(self, shape):
        return cover(Box.whole(shape), self.rows, shape[1])

    def store(self, name, raster, pieces=None):
        return super().store(name, raster, cover(Box.whole(raster.shape), self.rows, 3 * self.rows))


def room(height=96, width=128, seed=0):
    """A textured room with a bright window and a dark corner. Its left and right edges match."""
    random = np.random.default_rng(seed)
    logs = np.zeros((height, width))
    for sigma, strength in (0.8, 0.15), (3, 0.3), (width / 10, 0.8):
        noise = gaussian_filter(random.normal(size=logs.shape), sigma, mode=("reflect", "wrap"))
        logs += strength * noise / (noise.std() or 1)
    logs[height // 6 : height // 2, width // 2 : width * 5 // 6] += 5
    logs[height * 2 // 3 :, width // 8 : width // 3] -= 3
    return np.exp(logs - logs.mean()).astype(np.float32)


def scene_of(plane, workspace=None, **fields):
    plane = np.ascontiguousarray(plane, np.float32)
    values = np.sort(plane[~np.isnan(plane)])
    return Scene(
        plane,
        values if len(values) else np.ones(1, np.float32),
        workspace or Workspace(1),
        np.dstack([plane] * 3),
        has_holes=len(values) < plane.size,
        **fields,
    )


def tone_of(name, scene, **given):
    return gather(guide(scene, Recipe.of(operator=name, **given).operator)(scene))


def decibels(truth, other):
    """PSNR, with the 0.5 to 99.5 percentile range of the truth as the peak."""
    peak = np.ptp(np.nanpercentile(truth, [0.5, 99.5]))
    return 20 * np.log10(peak / max(np.sqrt(np.nanmean((truth - other) ** 2)), 1e-30))
