"""The weighted Poisson system: each edge between neighbours adds w (difference - target)^2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.jit import kernel
from ..tiles.grid import Box
from ..tiles.raster import Array
from .lanes import LANES, load, store, total, zeros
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
    fewest_iterations = 2  # A full multigrid cycle sees every kind of error at once.

    def __init__(self, wanted: Gradients, u: Array) -> None:
        # The weights of the edges that lead from each pixel; those that leave the tile are zero.
        self._east, self._south = np.zeros((2, *u.shape), u.dtype)
        weight = wanted.weight
        self._east[:, :-1] = 1 if weight is None else np.minimum(weight[:, :-1], weight[:, 1:])
        self._south[:-1] = 1 if weight is None else np.minimum(weight[:-1], weight[1:])
        self.residual, self.diagonal = np.empty((2, *u.shape), u.dtype)
        east, south, u = (np.require(each, u.dtype, ["C", "W"]) for each in (*wanted[:2], u))
        _set_up(self._east, self._south, east, south, u, self.residual, self.diagonal)

    def apply(self, vector: Array, out: Array) -> float:
        return _apply(self._east, self._south, self.diagonal, vector, out)

    def preconditioner(self, hold: Array | None) -> Multigrid:
        return Multigrid(self._east, self._south, 0.0 if hold is None else hold)


@kernel
def _set_up(
    east: Array,
    south: Array,
    wanted_east: Array,
    wanted_south: Array,
    u: Array,
    residual: Array,
    diagonal: Array,
) -> None:
    for y in range(len(u)):
        for x in range(0, u.shape[1], LANES):
            here, left, right = load(u, y, x), load(east, y, x - 1), load(east, y, x)
            flow = left * (load(wanted_east, y, x - 1) - (here - load(u, y, x - 1)))
            flow -= right * (load(wanted_east, y, x) - (load(u, y, x + 1) - here))
            weight = left + right
            if y > 0:
                up = load(south, y - 1, x)
                flow += up * (load(wanted_south, y - 1, x) - (here - load(u, y - 1, x)))
                weight += up
            if y + 1 < len(u):
                down = load(south, y, x)
                flow -= down * (load(wanted_south, y, x) - (load(u, y + 1, x) - here))
                weight += down
            store(residual, y, x, flow)
            store(diagonal, y, x, weight)


@kernel
def _apply(east: Array, south: Array, diagonal: Array, v: Array, out: Array) -> float:
    energy = 0.0
    for y in range(len(v)):
        row_energy = zeros(v)
        for x in range(0, v.shape[1], LANES):
            pull = load(east, y, x - 1) * load(v, y, x - 1) + load(east, y, x) * load(v, y, x + 1)
            if y > 0:
                pull += load(south, y - 1, x) * load(v, y - 1, x)
            if y + 1 < len(v):
                pull += load(south, y, x) * load(v, y + 1, x)
            result = load(diagonal, y, x) * load(v, y, x) - pull
            store(out, y, x, result)
            row_energy += result * load(v, y, x)
        energy += total(row_energy)
    return energy
