"""Turning a 360 degree view to a column that its content picks.

Blocks, pyramids and greedy choices depend on where column 0 is, and the picture must not.
"""

from functools import partial

import numpy as np

from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster, read_extended
from ..tiles.workspace import Arrays
from .scene import Scene


def brightest_column(scene: Scene) -> int:
    task = partial(_column_sums, scene.luminance)
    parts = scene.workspace.survey("turning", task, scene.workspace.bands(scene.shape))
    return int(np.argmax(sum(part["sums"] for part in parts)))


def _column_sums(luminance: Raster, band: Box) -> Arrays:
    return {"sums": np.nan_to_num(np.log(luminance[band.slices])).sum(axis=0, dtype=np.float64)}


def turned_round(raster: Raster, columns: int) -> Raster:
    if not columns:
        return raster
    return Computed(raster.shape, raster.dtype, partial(_read_turned, raster, columns))


def _read_turned(raster: Raster, columns: int, box: Box) -> Array:
    return read_extended(raster, box.shifted(0, columns), wrap=True)
