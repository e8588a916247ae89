"""The way out when the rounds stall: the whole system at once, in float64, by pyamg.

In a strip one or two pixels wide, a line fits most windows almost exactly. Some changes then cost
less than float32 can tell, above all among transparent pixels, and tiles never agree on them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..tiles.grid import Box
from ..tiles.raster import Array, read_extended
from ..tiles.workspace import Arrays, Workspace
from .cg import conjugate_gradients
from .solution import Solution
from .system import MOST_ENTRIES, System, entries
from .tile import spread

_KEY = "whole"
_BYTES_PER_ENTRY = 100
_THIN = 32  # A strip no wider than this is cheap to factorise.
_SHIFT = 1e-13  # Of the diagonal. What costs less than this is rounding even in float64.


@dataclass(frozen=True)
class WholeSolution(Solution):
    def read(self, box: Box) -> Array:
        return np.array(read_extended(self.blocks[_KEY], box, self.layout.across.wrap))


def solve_whole(
    name: str, system: System, stalled: Solution, tolerance: float, workspace: Workspace
) -> Solution | None:
    """None if the system is too large for this, or does not reach the tolerance this way either."""
    if (size := entries(system.shape, system.reach)) > MOST_ENTRIES:
        return None
    task = partial(_solve, system, stalled, tolerance)
    found = workspace.once(f"{name}, by pyamg", task, size * _BYTES_PER_ENTRY)
    return WholeSolution(stalled.layout, stalled.blocks, {}) if found["converged"] else None


@dataclass(frozen=True)
class _Shifted:
    matrix: Any

    def apply(self, vector: Array, out: Array) -> float:
        flat = vector.ravel()
        out[...] = (self.matrix @ flat + _SHIFT * self.matrix.diagonal() * flat).reshape(out.shape)
        return float(np.vdot(vector, out))


def _solve(system: System, stalled: Solution, tolerance: float) -> Arrays:
    import scipy.sparse

    from .reference import AlgebraicMultigrid, assembled

    height, width = system.shape[:2]
    margin = system.reach * system.wrap
    box = Box(0, height, -margin, width + margin)
    local = system.local(box, np.zeros(box.shape, np.float32), np.float64)
    matrix = assembled(local, local.residual, system.reach, np.float64)
    own = np.s_[:, margin : margin + width]
    if system.wrap:  # The margins' pixels are the image's own, seen round the back.
        same = np.arange(height)[:, None] * width + np.arange(-margin, width + margin) % width
        places = np.arange(same.size)
        fold = scipy.sparse.csr_array((np.ones(same.size), (places, same.ravel())))
        matrix = matrix[places.reshape(box.shape)[own].ravel()] @ fold
    rhs = local.residual[own].copy()
    precondition = AlgebraicMultigrid(matrix, False, _SHIFT, direct=min(height, width) <= _THIN)
    solved = conjugate_gradients(
        _Shifted(matrix), precondition, rhs, lambda solution: tolerance * spread(solution)
    )
    offset = np.median(solved.solution) * local.floating
    stalled.blocks[_KEY] = values = (solved.solution - offset).astype(np.float32)
    return {"converged": np.array(not solved.stalled and np.isfinite(values).all())}
