"""A V-cycle for a weighted five-point Laplacian plus a diagonal, used as a preconditioner.

Levels merge 2x2 nodes, so weights may jump by orders of magnitude and any size will do. Smoothing
is red-black Gauss-Seidel, in opposite orders going down and up, which keeps the cycle symmetric.
All levels lie in one array, one below the other, each inside a border of ghost nodes.
"""

from typing import Any

import numpy as np

from ..base.jit import inline, kernel
from ..tiles.raster import Array
from .lanes import LANES, load, store, trailing

f32 = np.float32

_EAST, _SOUTH, _MASS, _DIAGONAL, _INVERSE, _RHS, _U = range(7)
_EVEN = (np.arange(LANES + 1)[None] % 2 == 0).astype(f32)


class Multigrid:
    """`east` and `south` weigh each node's edge to the next column and row; `mass` is the diagonal.

    With `wrap`, the last column's east edge leads to the first column.
    """

    def __init__(self, east: Array, south: Array, mass: Array | float, wrap: bool = False) -> None:
        height, width = east.shape
        levels = [(1, height, width)]
        while height > 1 or width > 1:
            top = levels[-1][0] + height + 2
            height, width = (height + 1) // 2, (width + 1) // 2
            levels.append((top, height, width))
        self._levels, self._wrap = np.array(levels), wrap
        self._grids = np.zeros((7, levels[-1][0] + 3, east.shape[1] + LANES + 2), f32)
        finest = self._grids[:, 1 : east.shape[0] + 1, 1 : east.shape[1] + 1]
        finest[_EAST], finest[_MASS], finest[_SOUTH, :-1] = east, mass, south[:-1]
        self._floating = not np.any(mass)
        _coarsen(self._grids, self._levels, wrap)

    def __call__(self, residual: Array, out: Array) -> float:
        return _precondition(self._grids, self._levels, self._wrap, self._floating, residual, out)


@kernel
def _coarsen(grids: Array, levels: Array, wrap: bool) -> None:
    east, south, mass = grids[_EAST], grids[_SOUTH], grids[_MASS]
    for level in range(len(levels)):
        top, height, width = levels[level, 0], levels[level, 1], levels[level, 2]
        for y in range(top, top + height):
            east[y, 0] = east[y, width] = east[y, width] if wrap and width > 1 else f32(0)
            for x in range(width):
                edges = east[y, x] + east[y, x + 1] + south[y - 1, x + 1] + south[y, x + 1]
                grids[_DIAGONAL, y, x + 1] = diagonal = edges + mass[y, x + 1]
                grids[_INVERSE, y, x + 1] = f32(1) / diagonal if diagonal > f32(1e-30) else f32(0)
        if level + 1 == len(levels):
            return
        for row in range(levels[level + 1, 1]):
            y, target = top + 2 * row, levels[level + 1, 0] + row
            low = min(y + 1, top + height - 1)
            for column in range(levels[level + 1, 2]):
                x = 2 * column + 1
                far = min(x + 1, width)
                # Two edges side by side, twice as long.
                east[target, column + 1] = f32(0.5) * (east[y, far] + east[y + 1, far])
                south[target, column + 1] = f32(0.5) * (south[low, x] + south[low, x + 1])
                # Mass that the four share adds up. The rest, such as a fixed border, acts on their
                # centre only through the edges that lead to it.
                least = min(min(mass[y, x], mass[y, far]), min(mass[low, x], mass[low, far]))
                shared = least * f32((low - y + 1) * (far - x + 1))
                rest = mass[y, x] + mass[y, x + 1] + mass[y + 1, x] + mass[y + 1, x + 1] - shared
                edges = east[y, x - 1] + east[y, x] + south[y - 1, x] + south[y, x]
                series = rest * edges / (rest + edges) if rest > 0 and edges > 0 else rest
                mass[target, column + 1] = shared + series


@inline
def _relaxed(planes: Any, y: int, x: int, left: Any) -> Any:
    """The values that would balance the nodes from column x on, given those to their `left`."""
    east, south, inverse, rhs, u = planes
    pull = load(rhs, y, x) + load(east, y, x - 1) * left + load(east, y, x) * load(u, y, x + 1)
    pull += load(south, y - 1, x) * load(u, y - 1, x) + load(south, y, x) * load(u, y + 1, x)
    return pull * load(inverse, y, x)


@inline
def _join(u: Array, y: int, width: int, wrap: bool) -> None:
    if wrap:
        u[y, 0], u[y, width + 1] = u[y, width], u[y, 1]


@kernel
def _relax(planes: Any, top: int, height: int, width: int, colour: int, wrap: bool) -> None:
    """Update every second node. Computing them all is faster than skipping."""
    u = planes[4]
    for y in range(top, top + height):
        _join(u, y, width, wrap)
        chosen, earlier = load(_EVEN, 0, (y + colour) & 1), load(u, y, 1 - LANES)
        for x in range(1, width + 1, LANES):
            now = load(u, y, x)
            better = _relaxed(planes, y, x, trailing(earlier, now, (0, 0))[0])
            store(u, y, x, chosen * better + (1 - chosen) * now)
            earlier = now


@kernel
def _cycle(grids: Array, levels: Array, wrap: bool) -> None:
    u, rhs, inverse, diagonal = grids[_U], grids[_RHS], grids[_INVERSE], grids[_DIAGONAL]
    planes = grids[_EAST], grids[_SOUTH], inverse, rhs, u
    line = np.zeros((1, grids.shape[2]), f32)
    for level in range(len(levels)):
        top, height, width = levels[level, 0], levels[level, 1], levels[level, 2]
        for y in range(top, top + height):  # From zero, the first half-sweep needs no neighbours.
            chosen = load(_EVEN, 0, y & 1)
            for x in range(1, width + 1, LANES):
                store(u, y, x, chosen * load(rhs, y, x) * load(inverse, y, x))
        _relax(planes, top, height, width, 1, wrap)
        if level + 1 == len(levels):
            break
        for y in range(top, top + height):
            _join(u, y, width, wrap)
            lower = (y - top) & 1
            for x in range(1, width + 2, LANES):
                step = _relaxed(planes, y, x, load(u, y, x - 1)) - load(u, y, x)
                residual = step * load(diagonal, y, x)
                store(line, 0, x - 1, residual + load(line, 0, x - 1) if lower else residual)
            if lower or y + 1 == top + height:
                row = levels[level + 1, 0] + (y - top) // 2
                for x in range(levels[level + 1, 2]):
                    rhs[row, x + 1] = line[0, 2 * x] + line[0, 2 * x + 1]
    for level in range(len(levels) - 2, -1, -1):
        top, height, width = levels[level, 0], levels[level, 1], levels[level, 2]
        for y in range(top, top + height):
            if (y - top) & 1 == 0:
                row = levels[level + 1, 0] + (y - top) // 2
                for x in range(levels[level + 1, 2]):
                    line[0, 2 * x] = line[0, 2 * x + 1] = u[row, x + 1]
            for x in range(1, width + 1, LANES):
                store(u, y, x, load(u, y, x) + load(line, 0, x - 1))
        for colour in range(1, 3):
            _relax(planes, top, height, width, colour, wrap)


@inline
def _mean(plane: Array, first: int, height: int, width: int) -> Any:
    mean = 0.0
    for y in range(first, first + height):
        row, row_sum = plane[y, first:], plane.dtype.type(0)
        for x in range(width):
            row_sum += row[x]
        mean += row_sum / (height * width)
    return plane.dtype.type(mean)


@kernel
def _precondition(
    grids: Array, levels: Array, wrap: bool, floating: bool, residual: Array, out: Array
) -> float:
    (height, width), rhs, u = residual.shape, grids[_RHS], grids[_U]
    # Without mass, rounding leaks into the constant, which the cycle would amplify.
    shift = _mean(residual, 0, height if floating else 0, width)
    for y in range(height):
        for x in range(width):
            rhs[y + 1, x + 1] = residual[y, x] - shift
    _cycle(grids, levels, wrap)
    offset, energy = _mean(u, 1, height if floating else 0, width), 0.0
    for y in range(height):
        row_energy = out.dtype.type(0)
        for x in range(width):
            out[y, x] = value = u[y + 1, x + 1] - offset
            row_energy += value * residual[y, x]
        energy += row_energy
    return energy
