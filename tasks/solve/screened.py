"""A tile whose every pixel is drawn so firmly to zero that its effects fade within a few pixels.

Such a system is well conditioned. Its diagonal is preconditioner enough, and its coarse problem
can be written down, where the others' must be probed.
"""

from functools import partial

import numpy as np

from ..base.jit import kernel
from ..tiles.prolongation import Weights1D
from ..tiles.raster import Array
from ..tiles.resample import hat_totals
from .coarse import TERMS
from .system import LocalSystem, Preconditioner


class ScreenedLocal:
    """`inner` plus `pull` u^2 at each pixel, where u is now `solution`.

    `stiffness` is the energy of `inner` per unit of squared gradient, where the image is flat.
    """

    floating = False
    fewest_iterations = 2

    def __init__(self, inner: LocalSystem, pull: float, solution: Array, stiffness: float) -> None:
        self._inner, self._pull, self._stiffness = inner, pull, stiffness
        self.residual, self.diagonal = inner.residual, inner.diagonal
        number = self.residual.dtype.type
        _draw(solution.ravel(), number(pull), self.residual.ravel(), self.diagonal.ravel())

    def apply(self, vector: Array, out: Array) -> float:
        return self._inner.apply(vector, out)

    def preconditioner(self, hold: Array | None) -> Preconditioner:
        return partial(_scale, self.diagonal)

    def coarse_edges(self, hats: tuple[Weights1D, Weights1D]) -> Array:
        """As `as_edges` gives them. With its mass lumped, a correction never overshoots."""
        mass = self._pull * np.outer(*map(hat_totals, hats))
        edges = np.zeros((TERMS, *mass.shape), np.float32)
        edges[0] = edges[2] = self._stiffness
        edges[-1] = mass
        return edges


@kernel
def _draw(solution: Array, pull: float, residual: Array, diagonal: Array) -> None:
    for i in range(len(solution)):
        residual[i] -= pull * solution[i]
        diagonal[i] += pull


@kernel
def _scale(diagonal: Array, residual: Array, out: Array) -> float:
    energy = 0.0
    for y in range(len(out)):
        row_energy = out.dtype.type(0)
        for x in range(out.shape[1]):
            out[y, x] = value = residual[y, x] / diagonal[y, x]
            row_energy += value * residual[y, x]
        energy += row_energy
    return energy
