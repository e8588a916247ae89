"""Knowing a 360 degree view, and turning it to a column that its content picks.

Blocks, pyramids and greedy choices depend on where column 0 is, and the picture must not.
"""

from functools import partial

import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Raster, read_extended
from ...tiles.workspace import Arrays
from ..scene import Scene

_LEAST_HEIGHT, _STRIPS = 64, 6


def is_full_circle(scene: Scene) -> bool:
    """Whether it has an equirectangular view's shape, and its edges meet as neighbours do."""
    height, width = scene.shape
    if abs(width - 2 * height) > 2 or height < _LEAST_HEIGHT:
        return False
    tops = np.linspace(height // 4, 3 * height // 4, _STRIPS).astype(int).tolist()

    def columns(first: int, last: int) -> Array:
        boxes = (Box(top, top + _LEAST_HEIGHT // 4, first, last) for top in tops)
        return np.vstack([np.log(read_extended(scene.luminance, box, True)) for box in boxes])

    edge = columns(-2, 2)
    steps = np.abs(np.hstack([np.diff(edge), edge[:, :1] - columns(height, height + 1)]))
    steps = steps[~np.isnan(steps).any(axis=1)]
    if not len(steps):
        return False
    before, seam, after, opposite = steps.mean(axis=0)
    return bool(seam <= before + after + 0.01 and seam < opposite / 2)


def brightest_column(scene: Scene) -> int:
    def find() -> int:
        task, bands = (
            partial(_column_sums, scene.luminance),
            scene.workspace.bands_of(scene.radiance),
        )
        parts = scene.workspace.checkpointed_map("turning", task, bands)
        return int(np.argmax(sum(part["sums"] for part in parts)))

    return scene.remembered("brightest column", find)


def _column_sums(luminance: Raster, band: Box) -> Arrays:
    return {"sums": np.nan_to_num(np.log(luminance[band.slices])).sum(axis=0, dtype=np.float64)}


def turned_round(raster: Raster, columns: int) -> Raster:
    if not columns:
        return raster
    return Computed(raster.shape, raster.dtype, partial(_read_turned, raster, columns))


def _read_turned(raster: Raster, columns: int, box: Box) -> Array:
    return read_extended(raster, box.shifted(0, columns), wrap=True)
