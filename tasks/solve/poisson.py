"""The weighted Poisson system: each edge between neighbours adds w (difference - target)^2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..jit import kernel
from ..tiles.grid import Box
from ..tiles.raster import Array
from .multigrid import Multigrid


class Gradients(NamedTuple):
    """The wanted differences to the next column and row, each one short in that direction."""

    east: Array
    south: Array
    weight: Array | None = None  # Per pixel. An edge takes the smaller of its two.


@dataclass(frozen=True)
class PoissonSystem:
    shape: tuple[int, ...]
    gradients: Callable[[Box], Gradients]
    wrap: bool = False
    reach: int = 1

    def local(self, box: Box, solution: Array, dtype: type[np.floating[Any]]) -> "LocalPoisson":
        return LocalPoisson(self.gradients(box), solution.astype(dtype, copy=False))


class LocalPoisson:
    floating = True

    def __init__(self, wanted: Gradients, u: Array) -> None:
        height, width = u.shape
        # Edge weights, with a border of zeros: east[y, x] leads from pixel x - 1 to pixel x.
        self._east = np.zeros((height, width + 1), u.dtype)
        self._south = np.zeros((height + 1, width), u.dtype)
        east, south, weight = self._east[:, 1:-1], self._south[1:-1], wanted.weight
        east[...] = 1 if weight is None else np.minimum(weight[:, :-1], weight[:, 1:])
        south[...] = 1 if weight is None else np.minimum(weight[:-1], weight[1:])
        self.diagonal = self._east[:, :-1] + self._east[:, 1:] + self._south[:-1] + self._south[1:]
        self.residual = np.zeros_like(u)
        flow = east * (wanted.east - np.diff(u, axis=1))
        self.residual[:, 1:] = flow
        self.residual[:, :-1] -= flow
        flow = south * (wanted.south - np.diff(u, axis=0))
        self.residual[1:] += flow
        self.residual[:-1] -= flow

    def apply(self, vector: Array, out: Array) -> float:
        return _apply(self._east, self._south, self.diagonal, vector, out)

    def preconditioner(self, hold: Array | None) -> Multigrid:
        return Multigrid(self._east[:, 1:], self._south[1:], 0.0 if hold is None else hold)


@kernel
def _apply(east: Array, south: Array, diagonal: Array, v: Array, out: Array) -> float:
    height, width = v.shape
    line = np.zeros(width + 2, v.dtype)
    energy = 0.0
    for y in range(height):
        above, below = v[max(y - 1, 0)], v[min(y + 1, height - 1)]
        for x in range(width):
            line[x + 1] = v[y, x]
        row_energy = v.dtype.type(0)
        for x in range(width):
            pull = east[y, x] * line[x] + east[y, x + 1] * line[x + 2]
            pull += south[y, x] * above[x] + south[y + 1, x] * below[x]
            out[y, x] = value = diagonal[y, x] * line[x + 1] - pull
            row_energy += value * line[x + 1]
        energy += row_energy
    return energy
