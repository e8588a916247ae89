"""Lazy bilinear enlargement and halving. Both images cover the same area, whatever their sizes."""

from functools import partial

import numpy as np

from .grid import Box
from .prolongation import Weights1D, interpolate, restrict
from .raster import Array, Computed, Raster, read_extended

f32 = np.float32


def enlarged(small: Raster, shape: tuple[int, ...], wrap: bool = False) -> Raster:
    return Computed(shape[:2], np.dtype(f32), partial(_enlarge, small, shape, wrap))


def halved(large: Raster, wrap: bool = False) -> Raster:
    """Hat-weighted means at half the size, rounded up. NaN pixels are left out."""
    shape = ((large.shape[0] + 1) // 2, (large.shape[1] + 1) // 2)
    return Computed(shape, np.dtype(f32), partial(_halve, large, shape, wrap))


def _hats(
    box: Box, large: tuple[int, ...], small: tuple[int, ...]
) -> tuple[Box, Weights1D, Weights1D]:
    """The small image's pixels that surround a box of the large one, and their weights."""
    limits: list[int] = []
    hats = []
    for axis, pixels in enumerate(box.slices):
        place = (np.arange(pixels.start, pixels.stop) + 0.5) * (small[axis] / large[axis]) - 0.5
        node = np.floor(place).astype(int)
        limits += [int(node[0]), int(node[-1]) + 2]
        hats.append(Weights1D((node - node[0]).astype(np.uint32), (place - node).astype(f32)))
    return Box(*limits), hats[0], hats[1]


def _enlarge(small: Raster, shape: tuple[int, ...], wrap: bool, box: Box) -> Array:
    nodes, down, across = _hats(box, shape, small.shape)
    out = np.empty(box.shape, f32)
    interpolate(np.array(read_extended(small, nodes, wrap), f32), down, across, out)
    return out


def _halve(large: Raster, shape: tuple[int, int], wrap: bool, box: Box) -> Array:
    source = Box(*(edge * large.shape[i // 2] // shape[i // 2] for i, edge in enumerate(box)))
    source = source.grown(3)
    nodes, down, across = _hats(source, large.shape, shape)
    block = np.array(read_extended(large, source, wrap), f32)
    sums, weights = np.zeros((2, *nodes.shape))
    missing = np.isnan(block)
    if missing.any():
        block[missing] = 0
        restrict((~missing).astype(f32), down, across, weights)
    else:
        weights = np.outer(hat_totals(down), hat_totals(across))
    restrict(block, down, across, sums)
    inner = box.within(nodes)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.where(weights[inner] > 1e-3, sums[inner] / weights[inner], np.nan)
    return means.astype(f32)


def hat_totals(hats: Weights1D) -> Array:
    """The sum of each node's hat over the run."""
    count = int(hats.node[-1]) + 2
    own = np.bincount(hats.node, 1 - hats.share, count)
    return own + np.bincount(hats.node + 1, hats.share, count)
