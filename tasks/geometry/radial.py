"""What a lens does at each distance from the picture's centre, as tables."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.jit import inline, pixel_kernel
from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster

STEPS = 512
RADII = np.linspace(0, 1, STEPS + 1)  # Where tables have their entries; 1 is the corner.


@dataclass(frozen=True)
class Distortion:
    """Light that belongs at radius r fell at r times `ratios`, for red, green and blue."""

    ratios: Array  # (3, STEPS + 1)

    def distorted(self, points: Array, shape: tuple[int, ...]) -> Array:
        """Where the lens put these (x, y) of the corrected picture."""
        return _scaled(points, shape, RADII, self.ratios[1])

    def corrected(self, points: Array, shape: tuple[int, ...]) -> Array:
        return _scaled(points, shape, RADII * self.ratios[1], 1 / self.ratios[1])


def _scaled(points: Array, shape: tuple[int, ...], radii: Array, ratios: Array) -> Array:
    centre = np.array([shape[1], shape[0]]) / 2
    radius = np.linalg.norm(points - centre, axis=-1, keepdims=True) / np.linalg.norm(centre)
    return np.asarray(centre + (points - centre) * np.interp(radius, radii, ratios))


def without_vignetting(radiance: Raster, gains: Array) -> Raster:
    """RGB or RGBA, times the gain at each radius. Whole numbers stop at white."""
    return Computed(radiance.shape, radiance.dtype, partial(_brightened, radiance, gains))


def _brightened(radiance: Raster, gains: Array, box: Box) -> Array:
    height, width = radiance.shape[:2]
    rows = (2 * np.arange(box.top, box.bottom) + 1 - height) / np.hypot(height, width)
    columns = (2 * np.arange(box.left, box.right) + 1 - width) / np.hypot(height, width)
    light = np.array(radiance[box.slices], np.float32, order="C")
    _multiply(light, rows**2, columns**2, gains)
    if radiance.dtype.kind == "f":
        return light
    return np.rint(light).clip(0, np.iinfo(radiance.dtype).max).astype(radiance.dtype)


@pixel_kernel
def _multiply(light: Array, rows_squared: Array, columns_squared: Array, gains: Array) -> None:
    for i in range(light.shape[0]):
        for j in range(light.shape[1]):
            gain = np.float32(at_radius(gains, np.sqrt(rows_squared[i] + columns_squared[j])))
            for k in range(3):
                light[i, j, k] *= gain


@inline
def at_radius(table: Array, radius: float) -> float:
    place = min(radius, 1.0) * STEPS
    step = np.uint32(min(place, STEPS - 1))
    return float(table[step] + (place - step) * (table[step + 1] - table[step]))
