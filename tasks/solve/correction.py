"""The end of a round: one correction on the coarse grid joins all the tiles.

The driver only adds up what the tiles report, in a fixed order. The correction is a task of its
own, whose result is kept: a resumed run needs none of an earlier round's blocks to pass it.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..tiles.raster import Array
from ..tiles.workspace import Arrays, Workspace
from .acceleration import expiring, mix, mixing_key
from .coarse import TERMS, CoarseProblem
from .layout import HALO_CELLS, Axis, Layout
from .solution import Solution, coarse_key
from .tile import spread

EDGES = "edges"
BYTES_PER_NODE = 130

_COARSE_SHARE = 0.05  # Of the tolerance.
_FEWEST_NODES = 50  # Fewer say too little about the pixels between them, so those are mixed.


class Sums:
    """What the tiles of one round report, assembled on the coarse grid."""

    def __init__(self, layout: Layout, first: bool) -> None:
        self.layout = layout
        self.squares, self.iterations, self.largest = np.zeros(2), 0, 0.0
        self.ranges: list[float] = []
        self.grids: Arrays = {
            "residual": np.zeros(layout.nodes),
            "values": np.zeros(layout.nodes, np.float32),
        }
        if first:
            self.grids[EDGES] = np.zeros((TERMS, *layout.nodes), np.float32)

    def add(self, row: int, column: int, results: Arrays) -> None:
        down, across = self.layout
        tile, nodes = f"{column}-", (_nodes(down, row), _nodes(across, column))
        for name in ("residual", "values"):
            if isinstance(nodes[1], slice):
                self.grids[name][nodes] += results[tile + name]
            else:
                np.add.at(self.grids[name], nodes, results[tile + name])
        self.squares += results[tile + "squares"]
        self.iterations += int(results[tile + "iterations"])
        self.largest = max(self.largest, float(results[tile + "largest"]))
        self.ranges.append(float(results[tile + "range"]))
        if (edges := results.get(tile + EDGES)) is not None:
            top, left = down.edge(row), across.edge(column)
            self.grids[EDGES][:, top : top + edges.shape[1], left : left + edges.shape[2]] = edges


def _nodes(axis: Axis, tile: int) -> Any:
    """A slice, unless the tile passes the end of a wrapped axis."""
    span = axis.span(tile, HALO_CELLS)
    inside = span.first >= 0 and span.last < axis.nodes
    return slice(span.first, span.last + 1) if inside else axis.indices(span)


class Joined(NamedTuple):
    solution: Solution
    extent: float  # The solution's range.
    correction: float  # RMS, as is the next.
    moved: float  # From the start of this round to that of the next.


def join(
    name: str, previous: Solution, sums: Sums, extent: float, tolerance: float, workspace: Workspace
) -> Joined:
    """Finish the round that follows `previous`. It takes the grids out of `sums`."""
    (rows, columns), blocks, round_ = previous.layout.nodes, previous.blocks, previous.round + 1
    while sums.grids:
        grid = next(iter(sums.grids))
        blocks[_key(round_, grid)] = sums.grids.pop(grid)
    task = partial(_correct, previous, extent, tolerance)
    found = workspace.once(f"{name}, joining", task, rows * columns * BYTES_PER_NODE)
    spent = [_key(round_, "residual"), _key(round_, "values")]
    if old := expiring(round_):
        spent += [coarse_key(old), mixing_key(old)]
    workspace.discard(blocks, spent)
    shares = dict(zip(found["rounds"].tolist(), found["shares"].tolist(), strict=True))
    return Joined(Solution(previous.layout, blocks, shares), *found["sizes"].tolist())


def _key(round_: int, grid: str) -> str:
    return grid if grid == EDGES else f"{round_}-{grid}"


def _correct(previous: Solution, extent: float, tolerance: float) -> Arrays:
    layout, blocks, round_ = previous.layout, previous.blocks, previous.round + 1
    values = blocks[_key(round_, "values")]
    correction: Array = np.zeros(layout.nodes, np.float32)
    if not layout.single:
        allowed = _COARSE_SHARE * tolerance * max(extent, spread(values))
        coarse = CoarseProblem(blocks[EDGES], layout.across.wrap)
        correction = coarse.solve(blocks[_key(round_, "residual")], allowed)
        del coarse
        extent = max(extent, spread(values + correction))
    blocks[coarse_key(round_)] = correction
    few = correction.size < _FEWEST_NODES
    result = Solution(layout, blocks, {round_: 1.0})[:, :] if few else values + correction
    shares, moved = mix(blocks, previous.shares, result)
    return {
        "rounds": np.array(list(shares)),
        "shares": np.array(list(shares.values())),
        "sizes": np.array([extent, correction.std(), moved]),
    }
