"""A V-cycle for a weighted five-point Laplacian plus a diagonal, used as a preconditioner.

Levels merge 2x2 nodes, so weights may jump by orders of magnitude and any size will do. Smoothing
is red-black Gauss-Seidel, in opposite orders going down and up, which keeps the cycle symmetric.
All levels lie in one array, one below the other, each inside a border of ghost nodes.
"""

import numpy as np

from ..jit import inline, kernel
from ..tiles.raster import Array

f32 = np.float32

_EAST, _SOUTH, _MASS, _INVERSE, _RHS, _U = range(6)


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
        self._grids = np.zeros((6, levels[-1][0] + 3, east.shape[1] + 3), f32)
        self._finest = self._grids[:, 1 : east.shape[0] + 1, 1 : east.shape[1] + 1]
        self._finest[_EAST], self._finest[_MASS] = east, mass
        self._finest[_SOUTH, :-1] = south[:-1]
        self._floating = not np.any(mass)
        _coarsen(self._grids, self._levels, wrap)

    def cycle(self, residual: Array) -> Array:
        """The correction, as a view that the next cycle overwrites."""
        rhs, correction = self._finest[_RHS], self._finest[_U]
        # Without mass, rounding leaks into the constant, which the cycle would amplify.
        np.subtract(residual, residual.mean() if self._floating else 0, out=rhs)
        _cycle(self._grids, self._levels, self._wrap)
        if self._floating:
            correction -= correction.mean()
        return np.asarray(correction)

    def __call__(self, residual: Array, out: Array) -> float:
        out[...] = self.cycle(residual)
        return dot(residual.ravel(), out.ravel())


@kernel
def dot(first: Array, second: Array) -> float:
    total = first.dtype.type(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total  # type: ignore[no-any-return]


@kernel
def _coarsen(grids: Array, levels: Array, wrap: bool) -> None:
    east, south, mass = grids[_EAST], grids[_SOUTH], grids[_MASS]
    for level in range(len(levels)):
        top, height, width = levels[level, 0], levels[level, 1], levels[level, 2]
        for y in range(top, top + height):
            east[y, 0] = east[y, width] = east[y, width] if wrap and width > 1 else f32(0)
            for x in range(width):
                edges = east[y, x] + east[y, x + 1] + south[y - 1, x + 1] + south[y, x + 1]
                diagonal = edges + mass[y, x + 1]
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
def _pull(grids: Array, y: int, x: int) -> f32:
    """The right-hand side at node x (counted from 0), plus its neighbours' weighted values."""
    return (  # type: ignore[no-any-return]
        grids[_RHS, y, x + 1]
        + grids[_EAST, y, x] * grids[_U, y, x]
        + grids[_EAST, y, x + 1] * grids[_U, y, x + 2]
        + grids[_SOUTH, y - 1, x + 1] * grids[_U, y - 1, x + 1]
        + grids[_SOUTH, y, x + 1] * grids[_U, y + 1, x + 1]
    )


@kernel
def _relax(grids: Array, y: int, width: int, parity: int, wrap: bool, line: Array) -> None:
    """Update every second node of a row. Computing them all is faster than skipping."""
    u = grids[_U, y]
    if wrap:
        u[0], u[width + 1] = u[width], u[1]
    for x in range(width):
        line[x] = _pull(grids, y, x) * grids[_INVERSE, y, x + 1]
    for x in range(width):
        u[x + 1] = line[x] if np.int32(x) & 1 == np.int32(parity) else u[x + 1]


@kernel
def _cycle(grids: Array, levels: Array, wrap: bool) -> None:
    u, rhs, inverse = grids[_U], grids[_RHS], grids[_INVERSE]
    line = np.zeros(grids.shape[2], f32)
    for level in range(len(levels)):
        top, height, width = levels[level, 0], levels[level, 1], levels[level, 2]
        for y in range(top, top + height):
            for x in range(width):  # From zero, the first half-sweep needs no neighbours.
                first = rhs[y, x + 1] * inverse[y, x + 1]
                u[y, x + 1] = first if np.int32(x + y) & 1 == 0 else f32(0)
        for y in range(top, top + height):
            _relax(grids, y, width, (y + 1) & 1, wrap, line)
        if level + 1 == len(levels):
            break
        for y in range(top, top + height):
            if wrap:
                u[y, 0], u[y, width + 1] = u[y, width], u[y, 1]
            for x in range(width):
                left = _pull(grids, y, x) - u[y, x + 1] / inverse[y, x + 1]
                line[x] = left if inverse[y, x + 1] > 0 else f32(0)
            line[width] = 0
            coarse = rhs[levels[level + 1, 0] + (y - top) // 2]
            keep = f32((y - top) & 1)
            for x in range(levels[level + 1, 2]):
                coarse[x + 1] = keep * coarse[x + 1] + line[2 * x] + line[2 * x + 1]
    for level in range(len(levels) - 2, -1, -1):
        top, height, width = levels[level, 0], levels[level, 1], levels[level, 2]
        for y in range(top, top + height):
            coarse, fine = u[levels[level + 1, 0] + (y - top) // 2], u[y]
            for x in range(levels[level + 1, 2]):
                fine[2 * x + 1] += coarse[x + 1]
                fine[2 * x + 2] += coarse[x + 1]
        for half in range(1, 3):
            for y in range(top, top + height):
                _relax(grids, y, width, (y + half) & 1, wrap, line)
