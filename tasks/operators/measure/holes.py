"""How the solving operators treat transparent pixels.

Holes are filled smoothly from what surrounds them, and their terms get almost no weight. They then
neither pull on the picture nor cut it in pieces: an island still finds its level.
"""

import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, pointwise, read_extended
from ...tiles.resample import enlarged, halved
from ...tiles.statistics import reduced
from ..scene import Scene

_WEIGHT = 1e-3
_FILL_SIDE = 1024


def filled_luminance(scene: Scene) -> Raster:
    if not scene.has_holes:
        return scene.luminance
    small = reduced(
        "filling holes", pointwise(np.log, scene.luminance), _FILL_SIDE, scene.workspace
    )
    fill = enlarged(np.exp(filled(small, scene.wrap)), scene.shape, scene.wrap)
    return pointwise(or_else, scene.luminance, fill)


def or_else(values: Array, fallback: Array) -> Array:
    return np.where(np.isnan(values), fallback, values)


def filled(plane: Array, wrap: bool) -> Array:
    """Replace NaN by the means of ever coarser copies."""
    if plane.size == 1 or not np.isnan(plane).any():
        return np.nan_to_num(plane)
    coarser = filled(halved(plane, wrap)[:, :], wrap)
    return or_else(plane, enlarged(coarser, plane.shape, wrap)[:, :])


def weights(luminance: Raster | None, box: Box, margin: int, wrap: bool) -> Array | None:
    """1, or almost 0 within `margin` of a transparent pixel. None if there are none."""
    if luminance is None:
        return None
    hole = np.isnan(read_extended(luminance, box.grown(margin), wrap))
    if not hole.any():
        return None
    for size in box.shape:
        hole = np.logical_or.reduce([hole[i : i + size] for i in range(2 * margin + 1)]).T
    return np.where(hole, np.float32(_WEIGHT), np.float32(1))
