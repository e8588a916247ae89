"""The coarse problem P'SP y = P'r, which carries information between all tiles at once."""

import numpy as np

from ..base.jit import kernel
from ..tiles.raster import Array
from .cg import with_takeover
from .multigrid import Multigrid
from .system import Preconditioner

f32 = np.float32

_RELATIVE_ERROR = 1e-3

TERMS = 5  # Per node: edges to the east, south-west, south and south-east, and the row's sum.
_EDGE_STEPS = ((0, 1), (1, -1), (1, 0), (1, 1))


def as_edges(stencil: Array, floating: bool) -> Array:
    """A symmetric 3x3 stencil in a form where rounding cannot give the constant a cost."""
    mass = np.maximum(stencil.sum(axis=(0, 1)), 0) * (not floating)
    return np.stack([-stencil[1, 2], *-stencil[2], mass])


class CoarseProblem:
    def __init__(self, edges: Array, wrap: bool) -> None:
        """`edges` has shape (TERMS, rows, columns)."""
        edges = np.require(edges, requirements=["W"])
        edges[1:4, -1] = 0
        if not wrap:
            edges[0, :, -1] = edges[3, :, -1] = edges[1, :, 0] = 0
        self._edges = edges
        east, south_west, south, south_east, mass = edges
        # Each cell's diagonal edges are shared among its four sides.
        crossed = (south_east + np.roll(south_west, -1, axis=1)) / 2
        eastward = np.abs(east + crossed + np.roll(crossed, 1, axis=0))
        southward = np.abs(south + crossed + np.roll(crossed, 1, axis=1))
        self._spill = 0 if mass.any() else (eastward + southward) / np.sum(eastward + southward)
        self._multigrid = Multigrid(eastward, southward, mass, wrap)

    def apply(self, vector: Array, out: Array) -> float:
        return _apply(self._edges, vector, out)

    def solve(self, rhs: Array, allowed_error: float) -> Array:
        def limit(solution: Array) -> float:
            return min(allowed_error, _RELATIVE_ERROR * float(np.ptp(solution[::3, ::3])))

        # With no mass, a sum other than zero is rounding, which arose where the edges are strong.
        consistent = (rhs - self._spill * rhs.sum()).astype(f32)
        return with_takeover(self, self._multigrid, self._algebraic, consistent, limit).solution

    def _algebraic(self) -> Preconditioner:
        import scipy.sparse

        from .reference import AlgebraicMultigrid

        *weights, mass = (plane.ravel().astype(float) for plane in self._edges)
        nodes = np.arange(mass.size, dtype=np.int32).reshape(self._edges.shape[1:])
        ends = [np.roll(nodes, (-down, -east), (0, 1)).ravel() for down, east in _EDGE_STEPS]
        pairs = np.tile(nodes.ravel(), len(ends)), np.concatenate(ends)
        links = scipy.sparse.csr_array((np.concatenate(weights), pairs), shape=(mass.size,) * 2)
        links = links + links.T
        matrix = scipy.sparse.diags_array(links.sum(axis=1) + mass) - links
        return AlgebraicMultigrid(matrix, floating=not mass.any())


@kernel
def _apply(edges: Array, v: Array, out: Array) -> float:
    height, width = v.shape
    for y in range(height):
        for x in range(width):
            out[y, x] = edges[4, y, x] * v[y, x]
    energy = 0.0
    for y in range(height):
        low = min(y + 1, height - 1)
        for x in range(width):
            left, right = x - 1 if x else width - 1, x + 1 if x + 1 < width else 0
            here = v[y, x]
            east = edges[0, y, x] * (here - v[y, right])
            south_west = edges[1, y, x] * (here - v[low, left])
            south = edges[2, y, x] * (here - v[low, x])
            south_east = edges[3, y, x] * (here - v[low, right])
            out[y, x] += east + south_west + south + south_east
            out[y, right] -= east
            out[low, left] -= south_west
            out[low, x] -= south
            out[low, right] -= south_east
        for x in range(width):
            energy += out[y, x] * v[y, x]
    return energy
