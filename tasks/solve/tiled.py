"""The two-level solve, which reaches the whole image's optimum one tile at a time.

The first round solves each tile with its halo as if it were a whole image. Later rounds solve for
the error that is left, with the rim of the halo held. After every round the blended result gets one
global correction on the coarse grid.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from ..base.errors import EvenlightError
from ..tiles.workspace import Workspace
from .acceleration import USUAL_ROUNDS, expiring, mixing_key
from .correction import EDGES, Sums, join
from .layout import HALO_CELLS, Layout
from .solution import Solution, patch_key
from .system import System
from .tile import FULL_RANGE_SHARE, Round
from .whole import solve_whole

log = logging.getLogger(__name__)

MAX_ROUNDS = 100
_STALL_ROUNDS = 10
# Tiles solved alone are no more exact than this anyway. Looser only moves work to later rounds.
_FIRST_ROUND_ERROR = 3e-3
_TILE_SHARE = 0.5  # Of the tolerance; the rest is left for disagreement between tiles.
# The share of the error that a round leaves. Measured: 0.17 to 0.3 in the second, then about 0.4.
_SECOND_RATE, _FASTEST_RATE = 0.28, 0.4
_ROUNDING = 2e-7  # Of the largest value, since the solution is kept in float32.
_FLOAT64_BELOW = 1e-4
_FREEINGS = 8  # In a round, at most.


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
    layout = Layout.of(system.shape, system.reach, system.wrap, tile, workspace.task_width)
    solution = Solution(layout, workspace.blocks(name), {})
    dtype = np.float64 if tolerance < _FLOAT64_BELOW else np.float32
    allowed = _TILE_SHARE * tolerance if layout.single else _FIRST_ROUND_ERROR
    changes: list[float] = []
    largest, errors, stalled = 0.0, list[float](), False
    while solution.round < MAX_ROUNDS:
        step = f"{name}, round {solution.round + 1}"
        work = Round(system, solution, allowed, dtype, solver, stalled)
        sums = _run_round(step, work, workspace)
        tile_change, tile_error = np.sqrt(sums.squares / len(sums.ranges))
        if not math.isfinite(tile_change + tile_error):
            raise EvenlightError(f"{name} broke down: the settings are too extreme for this image")

        largest = max(largest, sums.largest)
        # An image that is all but constant has no range; rounding then sets the goal.
        floor = largest * max(FULL_RANGE_SHARE, _ROUNDING / tolerance)
        extent = max(float(np.median(sums.ranges)), floor)
        joined = join(step, solution, sums, extent, tolerance, workspace)
        solution, extent = joined.solution, joined.extent
        changes.append(max(math.hypot(tile_change, joined.correction), joined.moved))
        error = math.hypot(_error_between_tiles(changes), tile_error)
        effort = Effort(solution.round, sums.iterations / len(sums.ranges), error / (extent or 1))
        log.debug("%s: %s", step, effort, extra={"effort": effort})
        if error <= tolerance * extent:
            workspace.discard(solution.blocks, [EDGES, *map(mixing_key, solution.shares)])
            return solution
        errors.append(effort.error)
        if _has_stalled(errors) or solution.round == MAX_ROUNDS:
            if whole := solve_whole(step, system, solution, tolerance, workspace):
                return whole
            dtype, stalled = np.float64, True
            errors.clear()
        # Once rounds are slow, each changes little, and tiles must still resolve that change.
        allowed = _TILE_SHARE * tolerance * extent
        if solution.round > 2:
            allowed = max(changes[-1], allowed) / 20
    raise EvenlightError(
        f"{name} did not converge: after {MAX_ROUNDS} rounds the error is about "
        f"{effort.error:.1e} of the range; try a larger tile or tolerance"
    )


def _has_stalled(errors: list[float]) -> bool:
    """Whether the latest rounds together have not halved the error."""
    earlier, latest = errors[:-_STALL_ROUNDS], errors[-_STALL_ROUNDS:]
    return len(earlier) >= USUAL_ROUNDS and min(latest) > min(earlier) / 2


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


def _run_round(name: str, work: Round, workspace: Workspace) -> Sums:
    previous = work.previous
    down, across = previous.layout
    runs = [(row, columns) for row in range(down.tiles) for columns in across.runs]
    sums, freed = Sums(previous.layout, first=not previous.round), 0
    old = expiring(previous.round + 1)
    for (row, columns), results in zip(
        runs, workspace.checkpointed_map(name, work, runs), strict=True
    ):
        for column in columns:
            sums.add(row, column, results)
        if columns.stop < across.tiles or not old:
            continue
        # Free an old round's patches a few rows at a time, once no tile is left to read them.
        spent, last = freed, row + 1 == down.tiles
        needed = down.span(row + 1, HALO_CELLS).start
        while spent < down.tiles and (last or down.span(spent, 1).stop <= needed):
            spent += 1
        if last or spent > freed + down.tiles // _FREEINGS:
            keys = [
                patch_key(old, n, run.start) for n in range(freed, spent) for run in across.runs
            ]
            workspace.discard(previous.blocks, keys)
            freed = spent
    return sums
