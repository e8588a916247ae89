"""Small copies of an exact size, whatever the size of the image."""

import math

import numpy as np

from .raster import Array, Raster
from .statistics import reduced, reduction_factor
from .workspace import Workspace


def small_plane(name: str, plane: Raster, shape: tuple[int, int], workspace: Workspace) -> Array:
    """Means over equal areas, as float32. They are NaN only where every pixel is."""
    side = 2 * max(shape)
    factor = reduction_factor(plane.shape, side)
    return resized_means(reduced(name, plane, side, workspace), plane.shape, factor, shape)


def resized_means(
    means: Array, whole: tuple[int, ...], factor: int, shape: tuple[int, int]
) -> Array:
    """From the `means` of boxes of side `factor`, in an image of the shape `whole`."""
    seen = ~np.isnan(means)
    extents = whole[0] / factor, whole[1] / factor
    if seen.all():
        return _resized(means, extents, shape)
    with np.errstate(invalid="ignore"):
        return np.asarray(
            _resized(np.nan_to_num(means), extents, shape) / _resized(seen, extents, shape)
        )


def _resized(plane: Array, extents: tuple[float, float], shape: tuple[int, int]) -> Array:
    """Area means. The last row and column count only as far as the `extents` reach."""
    for extent, count in zip(extents, shape, strict=True):
        edges = np.linspace(0, extent, count + 1)
        total = np.zeros((count, plane.shape[1]), np.float32)
        for tap in range(math.ceil(extent / count) + 1):
            row = np.floor(edges[:-1]) + tap
            share = np.maximum(np.minimum(edges[1:], row + 1) - np.maximum(edges[:-1], row), 0)
            rows = plane[np.minimum(row.astype(int), len(plane) - 1)]
            total += rows * (share * count / extent).astype(np.float32)[:, None]
        plane = np.ascontiguousarray(total.T)
    return plane
