"""The two-level solve, which reaches the whole image's optimum one tile at a time.

The first round solves each tile with its halo as if it were a whole image. Later rounds solve for
the error that is left, with the rim of the halo held. After every round the blended result gets one
global correction on the coarse grid.
"""

import logging
import math
from collections.abc import MutableMapping
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.errors import EvenlightError
from ..tiles.grid import Box, cover
from ..tiles.raster import Array
from ..tiles.workspace import Arrays, Workspace
from .acceleration import Mixer, expiring
from .coarse import TERMS, CoarseProblem
from .layout import HALO_CELLS, Layout
from .solution import Solution, coarse_key, patch_key
from .system import System
from .tile import FULL_RANGE_SHARE, Round, spread

log = logging.getLogger(__name__)

MAX_ROUNDS = 100
# Tiles solved alone are no more exact than this anyway. Looser only moves work to later rounds.
_FIRST_ROUND_ERROR = 3e-3
_TILE_SHARE = 0.5  # Of the tolerance; the rest is left for disagreement between tiles.
_COARSE_SHARE = 0.05
# The share of the error that a round leaves. Measured: 0.17 to 0.3 in the second, then about 0.4.
_SECOND_RATE, _FASTEST_RATE = 0.28, 0.4
_ROUNDING = 2e-7  # Of the largest value, since the solution is kept in float32.
_FLOAT64_BELOW = 1e-4
_FEWEST_NODES = 50  # Fewer say too little about the pixels between them, so those are mixed.


class Effort(NamedTuple):
    """What one round took and left. It is attached to the round's log record."""

    round: int
    iterations: float  # The mean over the tiles.
    error: float  # Estimated, as a share of the range.


def solve(
    name: str,
    system: System,
    workspace: Workspace,
    *,
    tolerance: float,
    tile: int | None = None,
    solver: str = "multigrid",
) -> Solution:
    """Solve until the estimated RMS error is at most `tolerance` times the solution's range."""
    layout = Layout.of(system.shape, system.reach, system.wrap, tile)
    solution = Solution(layout, workspace.blocks(name), {})
    dtype = np.float64 if tolerance < _FLOAT64_BELOW else np.float32
    coarse: CoarseProblem | None = None
    allowed = _TILE_SHARE * tolerance if layout.single else _FIRST_ROUND_ERROR
    changes: list[float] = []
    largest, mixer = 0.0, Mixer()
    while solution.round < MAX_ROUNDS:
        step = f"{name}, round {solution.round + 1}"
        work = Round(system, solution, allowed, dtype, solver)
        sums = _run_round(step, work, workspace)
        round_ = solution.round + 1
        tile_change, tile_error = np.sqrt(sums.squares / len(sums.ranges))
        if not math.isfinite(tile_change + tile_error):
            raise EvenlightError(f"{name} broke down: the settings are too extreme for this image")

        largest = max(largest, sums.largest)
        # An image that is all but constant has no range; rounding then sets the goal.
        floor = largest * max(FULL_RANGE_SHARE, _ROUNDING / tolerance)
        extent = max(float(np.median(sums.ranges)), floor)
        correction = np.zeros(layout.nodes, np.float32)
        if not layout.single:
            coarse = coarse or CoarseProblem(sums.edges, system.wrap)
            scale = max(extent, spread(sums.values))
            correction = coarse.solve(sums.residual, _COARSE_SHARE * tolerance * scale)
            extent = max(extent, spread(sums.values + correction))
        solution.blocks[coarse_key(round_)] = correction
        latest = Solution(layout, solution.blocks, {round_: 1.0})
        few = correction.size < _FEWEST_NODES
        shares, moved = mixer.mix(round_, latest[:, :] if few else sums.values + correction)
        solution = Solution(layout, solution.blocks, shares)

        changes.append(max(math.hypot(tile_change, correction.std()), moved))
        error = math.hypot(_error_between_tiles(changes), tile_error)
        effort = Effort(solution.round, sums.iterations / len(sums.ranges), error / (extent or 1))
        log.debug("%s: %s", step, effort, extra={"effort": effort})
        if error <= tolerance * extent:
            return solution
        del sums, correction  # Or the driver would hold two rounds' coarse grids at once.
        # Once rounds are slow, each changes little, and tiles must still resolve that change.
        allowed = _TILE_SHARE * tolerance * extent
        if solution.round > 2:
            allowed = max(changes[-1], allowed) / 20
    raise EvenlightError(
        f"{name} did not converge: after {MAX_ROUNDS} rounds the error is about "
        f"{effort.error:.1e} of the range; try a larger tile or tolerance"
    )


def _error_between_tiles(changes: list[float]) -> float:
    """The sum of the changes still to come, if each is a fixed share of the one before."""
    if len(changes) == 1:
        return changes[0]
    span = min(len(changes) - 2, 4)  # The first change is the whole solution.
    earlier = changes[-1 - span]
    rate = (changes[-1] / earlier) ** (1 / span) if span and earlier > 0 else 0
    rate = min(max(rate, _FASTEST_RATE), 0.95) if span else _SECOND_RATE
    # Mixed rounds go by fits and starts, so one small change proves nothing.
    latest = max(changes[-1], changes[-2] * rate) if span else changes[-1]
    return latest * rate / (1 - rate)


class _Sums:
    """What the tiles of one round report, assembled on the coarse grid."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.squares, self.iterations, self.largest = np.zeros(2), 0, 0.0
        self.ranges: list[float] = []
        self.edges = np.zeros((TERMS, *layout.nodes), np.float32)
        self.residual = np.zeros(layout.nodes)
        self.values = np.zeros(layout.nodes, np.float32)

    def add(self, row: int, column: int, results: Arrays) -> None:
        down, across = self.layout
        tile = f"{row}-{column}-"
        rows, columns = down.span(row, HALO_CELLS), across.span(column, HALO_CELLS)
        nodes = np.ix_(down.indices(rows), across.indices(columns))
        np.add.at(self.residual, nodes, results[tile + "residual"])
        np.add.at(self.values, nodes, results[tile + "values"])
        self.squares += results[tile + "squares"]
        self.iterations += int(results[tile + "iterations"])
        self.largest = max(self.largest, float(results[tile + "largest"]))
        self.ranges.append(float(results[tile + "range"]))
        if (edges := results.get(tile + "edges")) is not None:
            top, left = down.edge(row), across.edge(column)
            self.edges[:, top : top + edges.shape[1], left : left + edges.shape[2]] = edges


def _run_round(name: str, work: Round, workspace: Workspace) -> _Sums:
    previous = work.previous
    down, across = previous.layout
    side = max(workspace.task_side // down.tile, 1)
    groups = cover(Box(0, down.tiles, 0, across.tiles), side, side)
    sums, freed, old = _Sums(previous.layout), 0, expiring(previous.round + 1)
    for group, results in zip(groups, workspace.survey(name, work, groups), strict=True):
        for row, column in product(range(group.top, group.bottom), range(group.left, group.right)):
            sums.add(row, column, results)
        if group.right == across.tiles and old:
            # Free an old round's patches as soon as no tile is left to read them.
            needed = down.span(group.bottom, HALO_CELLS).start
            while freed < down.tiles and (
                group.bottom == down.tiles or down.span(freed, 1).stop <= needed
            ):
                for column in range(across.tiles):
                    _discard(previous.blocks, patch_key(old, freed, column))
                freed += 1
    _discard(previous.blocks, coarse_key(old))
    return sums


def _discard(blocks: MutableMapping[str, Array], key: str) -> None:
    with suppress(KeyError):  # A resumed run finds it gone.
        del blocks[key]
