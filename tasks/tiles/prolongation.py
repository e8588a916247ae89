"""Bilinear interpolation P from a grid of nodes to pixels, and its transpose."""

from typing import NamedTuple

import numpy as np

from ..base.jit import kernel, pixel_kernel
from .raster import Array


class Weights1D(NamedTuple):
    """For each pixel of a run: the node before it, counted in the run, and the next one's share."""

    node: Array
    share: Array


@pixel_kernel
def interpolate(nodal: Array, down: Weights1D, across: Weights1D, out: Array) -> None:
    """out = P nodal."""
    above, below = np.empty(out.shape[1], out.dtype), np.empty(out.shape[1], out.dtype)
    for y in range(out.shape[0]):
        row = down.node[y]
        if y == 0 or row != down.node[y - 1]:
            for x in range(out.shape[1]):
                node, share = across.node[x], across.share[x]
                above[x] = nodal[row, node] + share * (nodal[row, node + 1] - nodal[row, node])
                low = nodal[row + 1, node]
                below[x] = low + share * (nodal[row + 1, node + 1] - low) - above[x]
        lower = down.share[y]
        for x in range(out.shape[1]):
            out[y, x] = above[x] + lower * below[x]


@kernel
def restrict(fine: Array, down: Weights1D, across: Weights1D, nodal: Array) -> None:
    """nodal += P' fine."""
    height, width = fine.shape
    total, below = np.zeros(width, fine.dtype), np.zeros(width, fine.dtype)
    for y in range(height):
        row, lower = down.node[y], down.share[y]
        for x in range(width):
            total[x] += fine[y, x]
            below[x] += lower * fine[y, x]
        if y + 1 < height and down.node[y + 1] == row:
            continue
        a = b = c = d = 0.0
        for x in range(width):
            node, share = across.node[x], across.share[x]
            a, b, c, d = a + total[x], b + share * total[x], c + below[x], d + share * below[x]
            total[x] = below[x] = 0
            if x + 1 == width or across.node[x + 1] != node:
                nodal[row, node] += a - b - c + d
                nodal[row, node + 1] += b - d
                nodal[row + 1, node] += c - d
                nodal[row + 1, node + 1] += d
                a = b = c = d = 0.0
