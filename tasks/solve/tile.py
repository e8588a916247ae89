"""One tile's share of one round."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base.jit import kernel
from ..tiles.grid import Box
from ..tiles.prolongation import Weights1D, interpolate, restrict
from ..tiles.raster import Array
from ..tiles.workspace import Arrays
from .acceleration import USUAL_ROUNDS
from .cg import with_takeover
from .coarse import as_edges
from .layout import HALO_CELLS, box_of
from .probing import stencil_of
from .solution import Solution, patch_key
from .system import MOST_ENTRIES, LocalSystem, Preconditioner, System, entries

FULL_RANGE_SHARE = 0.01


def spread(values: Array) -> float:
    """The range that errors are measured against: from the 0.5th to the 99.5th percentile.

    Where nearly all is one value, a share of the full range stands in.
    """
    ordered = np.sort(values.ravel()[:: values.size // 100_000 | 1])
    cut = len(ordered) // 200
    return float(
        max(ordered[-1 - cut] - ordered[cut], FULL_RANGE_SHARE * (ordered[-1] - ordered[0]))
    )


def _thinned(values: Array) -> Array:
    return values[:: len(values) // 48 + 1, :: values.shape[1] // 48 + 1]


@dataclass(frozen=True)
class Round:
    """Improves `previous` tile by tile, and stores the patches of the next solution."""

    system: System
    previous: Solution
    allowed_error: float  # In the first round, as a share of the tile's own range.
    dtype: type[np.floating[Any]]
    solver: str
    stalled: bool = False  # The rounds have stopped gaining.

    def __call__(self, run: tuple[int, range]) -> Arrays:
        """Solve these columns of a row of tiles. The results' names start with their column."""
        (row, columns), (down, across) = run, self.previous.layout
        rows, width = down.span(row, 1), across.patches[columns.start].block_width
        block = np.empty((rows.stop - rows.start, width), np.float32)
        results: Arrays = {}
        for column in columns:
            found = self._solve(row, column, block[:, across.patches[column].columns])
            results |= {f"{column}-{name}": value for name, value in found.items()}
        self.previous.blocks[patch_key(self.previous.round + 1, row, columns.start)] = block
        return results

    def _solve(self, row: int, column: int, patch: Array) -> Arrays:
        layout, first = self.previous.layout, self.previous.round == 0
        down, across = layout
        rows, columns = down.span(row, HALO_CELLS), across.span(column, HALO_CELLS)
        box, hats = box_of(rows, columns), (down.hats(rows), across.hats(columns))
        owned = down.owned(row, rows), across.owned(column, columns)
        solution = self.previous.read(box)
        local = self.system.local(box, solution, self.dtype)
        results: Arrays = {}
        if first and not layout.single:
            results["edges"] = _coarse_edges(local, hats)[:, owned[0], owned[1]]
        # Only the owned nodes' share of the residual is exact here; other tiles give the rest.
        coarse_residual = np.zeros(_nodes(hats))
        coarse_residual[owned] = _restricted(local.residual, hats)[owned]

        hold = None if first else self._hold_rim(local, box)
        if layout.single and local.floating and not first:
            # What is left is small, and the part of it that is rounding has no solution.
            local.residual -= local.diagonal * (local.residual.sum() / local.diagonal.sum())
        algebraic = partial(self._algebraic, local, hold)
        small = entries(box.shape, self.system.reach) <= MOST_ENTRIES
        by_pyamg = self.solver == "pyamg" or (self.stalled and small)
        precondition = algebraic() if by_pyamg else local.preconditioner(hold)
        sturdier = algebraic if small and not by_pyamg else None
        # Mixing slow rounds needs each to act alike, which tiles that stop early do not.
        fewest = local.fewest_iterations * min(1 + 2 * self._overtime, 16)
        limit = self._limit(first)
        solved = with_takeover(local, precondition, sturdier, local.residual, limit, fewest)
        change = solved.solution
        if hold is None and local.floating:
            change -= _thinned(change).mean()
        results["squares"] = np.array([np.mean(_thinned(change) ** 2), solved.error**2])
        results["range"] = np.array(spread(_thinned(solution) + _thinned(change)))
        results["largest"] = np.array(max(change.max(), -change.min()))
        results["iterations"] = np.array(solved.iterations)

        weights = down.weights(row, rows)[:, None] * across.weights(column, columns)
        weight = np.empty_like(solution)
        interpolate(weights, *hats, weight)
        _blend(weight.ravel(), solution.ravel(), change.ravel())
        patch[:] = solution[box_of(down.span(row, 1), across.span(column, 1)).within(box)]
        # The weights are zero on the rim, so holding it has not changed this product.
        local.apply(change, local.residual)
        results["residual"] = coarse_residual - _restricted(local.residual, hats)
        results["values"] = solution[np.ix_(*map(_node_pixels, hats))]
        return results

    @property
    def _overtime(self) -> int:
        return max(self.previous.round + 1 - USUAL_ROUNDS, 0)

    def _limit(self, first: bool) -> Callable[[Array], float]:
        if first:
            return lambda solution: self.allowed_error * spread(_thinned(solution))
        return lambda _: self.allowed_error

    def _hold_rim(self, local: LocalSystem, box: Box) -> Array | None:
        """Where the image goes on beyond the tile, tie the correction to zero.

        The tie is a spring as soft as one more halo's width of image. A rigid one, which ignores
        that the outside can follow, takes more rounds. But among holes a soft one can overshoot
        for ever, so it turns rigid once the usual rounds have not sufficed.
        """
        if self.previous.layout.single:
            return None
        reach, (height, width) = self.system.reach, self.previous.shape
        sides: list[tuple[Any, bool]] = [
            (np.s_[:reach], box.top > 0),
            (np.s_[-reach:], box.bottom < height),
            (np.s_[:, :reach], self.system.wrap or box.left > 0),
            (np.s_[:, -reach:], self.system.wrap or box.right < width),
        ]
        hold = np.zeros_like(local.diagonal)
        stiffness = (reach + 2) / (6 * HALO_CELLS * self.previous.layout.down.spacing)
        stiffness *= 100 if self._overtime else 1
        for rim in (rim for rim, inside in sides if inside):
            extra = stiffness * local.diagonal[rim]
            hold[rim] += extra
            local.diagonal[rim] += extra
            local.residual[rim] = 0  # It lacks the windows outside.
        return hold

    def _algebraic(self, local: LocalSystem, hold: Array | None) -> Preconditioner:
        from .reference import AlgebraicMultigrid, assembled

        matrix = assembled(local, local.residual, self.system.reach)
        return AlgebraicMultigrid(matrix, local.floating and hold is None)


def _nodes(hats: tuple[Weights1D, Weights1D]) -> tuple[int, int]:
    return int(hats[0].node[-1]) + 2, int(hats[1].node[-1]) + 2


def _node_pixels(hats: Weights1D) -> Array:
    starts = np.searchsorted(hats.node, np.arange(hats.node[-1] + 1))
    return np.append(starts, len(hats.node) - 1)


def _restricted(fine: Array, hats: tuple[Weights1D, Weights1D]) -> Array:
    nodal = np.zeros(_nodes(hats))
    restrict(fine, *hats, nodal)
    return nodal


def _coarse_edges(local: LocalSystem, hats: tuple[Weights1D, Weights1D]) -> Array:
    stencil = stencil_of(partial(_galerkin, local, hats), _nodes(hats), 1, local.floating)
    return as_edges(stencil, local.floating)


def _galerkin(local: LocalSystem, hats: tuple[Weights1D, Weights1D], nodal: Array) -> Array:
    fine, image = np.empty_like(local.residual), np.empty_like(local.residual)
    interpolate(nodal, *hats, fine)
    local.apply(fine, image)
    return _restricted(image, hats)


@kernel
def _blend(weight: Array, solution: Array, change: Array) -> None:
    for i in range(len(weight)):
        solution[i] = weight[i] * (solution[i] + change[i])
        change[i] *= weight[i]
