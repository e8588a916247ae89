"""Chen's adaptive partition: 8x8 blocks, split into 2x2 blocks where Canny finds an edge."""

from typing import NamedTuple

import cv2
import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, read_extended

LARGE, SMALL = 8, 2

_EDGE_SLOPES = 0.08, 0.2  # Canny's two thresholds, in natural logarithms per pixel.
_SLOPE_UNIT = 1 / 2048  # Canny takes its gradients as int16.


class Blocks(NamedTuple):
    """Block b holds the opaque pixels `pixels[starts[b] : starts[b + 1]]`, as flat indices.

    Its neighbours are `neighbours[links[b] : links[b + 1]]`.
    """

    pixels: Array
    starts: Array
    neighbours: Array
    links: Array


def canny_edges(logs: Array, wrap: bool) -> Array:
    area = Box.whole(logs.shape)
    outer = area.grown(2 * LARGE)
    smooth = cv2.GaussianBlur(read_extended(logs, outer, wrap), (7, 7), 1.0)
    dx, dy = (
        np.nan_to_num(cv2.Sobel(smooth, cv2.CV_32F, *order, scale=1 / 8 / _SLOPE_UNIT))
        .clip(-23000, 23000)
        .astype(np.int16)
        for order in ((1, 0), (0, 1))
    )
    low, high = (slope / _SLOPE_UNIT for slope in _EDGE_SLOPES)
    return np.asarray(cv2.Canny(dx, dy, low, high, L2gradient=True)[area.within(outer)] > 0)


def partition(logs: Array, wrap: bool) -> Blocks:
    """Blocks in reading order of their corners. The rim of a hole counts as an edge."""
    holes = np.isnan(logs)
    split = canny_edges(logs, wrap) | holes
    rows, columns = (np.arange(side) for side in logs.shape)
    split = np.logical_or.reduceat(split, rows[::LARGE], axis=0)
    split = np.logical_or.reduceat(split, columns[::LARGE], axis=1)

    def corners(side: int) -> Array:
        return np.add.outer(rows // side * side * len(columns), columns // side * side)

    corner = np.where(split[rows // LARGE][:, columns // LARGE], corners(SMALL), corners(LARGE))
    sizes = np.bincount(corner[~holes], minlength=logs.size)
    owner = np.where(holes, -1, (np.cumsum(sizes > 0) - 1)[corner])
    pixels = np.argsort(owner, axis=None, kind="stable")[holes.sum() :]
    starts = np.concatenate([[0], np.cumsum(sizes[sizes > 0])])
    pairs = touching(owner, wrap)
    links = np.searchsorted(pairs[0], np.arange(len(starts)))
    return Blocks(pixels, starts, pairs[1], links)


def touching(labels: Array, wrap: bool) -> tuple[Array, Array]:
    """Every ordered pair of different labels that share a side, sorted. Negative is no label."""
    count = int(labels.max()) + 1
    across = np.column_stack([labels, labels[:, 0]]) if wrap else labels
    codes = []
    for a, b in (labels[:-1], labels[1:]), (across[:, :-1], across[:, 1:]):
        meet = (a != b) & (a >= 0) & (b >= 0)
        first, second = a[meet].astype(np.int64), b[meet].astype(np.int64)
        codes += [first * count + second, second * count + first]
    ordered = np.sort(np.concatenate(codes))
    return np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], max(count, 1))
