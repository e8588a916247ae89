"""The coarse grid, and the overlapping tiles that are cut along it.

A node's hat function is flat over the system's reach, so no window touches more than two nodes of a
row and the coarse matrix has nine points. A tile's blend weights are sums of hats: the coarse
correction can therefore remove the tiles' arbitrary offsets exactly.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..tiles.grid import Box
from ..tiles.prolongation import Weights1D
from ..tiles.raster import Array

HALO_CELLS = 2
_CELLS_PER_TILE = 32
_MAX_NODES = 4_500_000  # The coarse problem is solved in one process, at about 100 bytes a node.


class Span(NamedTuple):
    """Nodes first..last, both included, and the pixels start..stop that they cover."""

    first: int
    last: int
    start: int
    stop: int


class Patch(NamedTuple):
    first_tile: int  # Of its run.
    columns: slice
    block_width: int


@dataclass(frozen=True)
class Axis:
    """One direction. Around a wrapped axis, nodes and pixels are counted on past its ends."""

    size: int
    spacing: int
    reach: int
    tile: int
    wrap: bool = False
    task_length: int = 0  # Neighbouring tiles of up to so many pixels share a task and a block.

    @cached_property
    def cells(self) -> int:
        return max(round((self.size - (0 if self.wrap else self.reach)) / self.spacing), 1)

    @property
    def nodes(self) -> int:
        return self.cells + (not self.wrap)

    @cached_property
    def tiles(self) -> int:
        return min(math.ceil(self.size / self.tile), self.cells)

    @cached_property
    def runs(self) -> list[range]:
        """The tiles of each task, in runs of about one length."""
        count = math.ceil(self.tiles / max(self.task_length // self.tile, 1))
        return [
            range(*ends) for ends in pairwise(i * self.tiles // count for i in range(count + 1))
        ]

    @cached_property
    def patches(self) -> list[Patch]:
        """Where each tile's patch lies in its run's block, which holds them side by side."""
        patches = []
        for run in self.runs:
            spans = (self.span(tile, 1) for tile in run)
            ends = list(accumulate((span.stop - span.start for span in spans), initial=0))
            patches += [Patch(run.start, slice(*pair), ends[-1]) for pair in pairwise(ends)]
        return patches

    def __getstate__(self) -> dict[str, object]:
        """What is cached need not travel with every task."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def position(self, node: int) -> int:
        """The first pixel of a node's flat top."""
        if self.wrap:
            return node // self.cells * self.size + node % self.cells * self.spacing
        return node * self.spacing if node < self.cells else self.size - self.reach

    def edge(self, tile: int) -> int:
        """The node where a tile begins."""
        return tile * self.cells // self.tiles

    def span(self, tile: int, halo: int) -> Span:
        first, last = self.edge(tile) - halo, self.edge(tile + 1) + halo
        if not self.wrap:
            first, last = max(first, 0), min(last, self.cells)
        return Span(first, last, self.position(first), self.position(last) + self.reach)

    def span_over(self, start: int, stop: int) -> Span:
        first, last = (self._cell(pixel) for pixel in (start, stop - 1))
        return Span(first, last + 1, start, stop)

    def tiles_near(self, span: Span) -> range:
        """Every tile whose weights may be above zero somewhere in the span."""
        first = (span.first - 1) * self.tiles // self.cells
        last = -(-(span.last + 1) * self.tiles // self.cells)
        return range(first, last) if self.wrap else range(max(first, 0), min(last, self.tiles))

    def hats(self, span: Span) -> Weights1D:
        return _hats(self, span)

    def weights(self, tile: int, span: Span) -> Array:
        """A tile's blend weight at each node. Over all tiles they sum to one."""
        nodes = np.arange(span.first, span.last + 1)
        rise = np.clip((nodes - self.edge(tile) + 1) / 2, 0, 1)
        fall = np.clip((nodes - self.edge(tile + 1) + 1) / 2, 0, 1)
        opens, closes = (self.wrap or tile > 0), (self.wrap or tile < self.tiles - 1)
        return np.asarray(np.maximum(rise, not opens) - fall * closes, np.float32)

    def owned(self, tile: int, span: Span) -> slice:
        """The nodes of a span that belong to this tile and no other."""
        stop = self.edge(tile + 1) if tile < self.tiles - 1 else self.nodes
        return slice(self.edge(tile) - span.first, stop - span.first)

    def indices(self, span: Span) -> Array:
        return np.arange(span.first, span.last + 1) % self.nodes

    def _cell(self, pixel: int) -> int:
        turns, pixel = divmod(pixel, self.size)
        return turns * self.cells + min(pixel // self.spacing, self.cells - 1)


@lru_cache(maxsize=256)  # A row or a column of tiles shares one.
def _hats(axis: Axis, span: Span) -> Weights1D:
    tops = np.array([axis.position(node) for node in range(span.first, span.last + 1)])
    pixels = np.arange(span.start, span.stop)
    node = np.clip(np.searchsorted(tops, pixels, "right") - 1, 0, len(tops) - 2)
    slopes = np.maximum(np.diff(tops) - axis.reach + 1, 1)
    share = np.clip((pixels - tops[node] - axis.reach + 1) / slopes[node], 0, 1)
    return Weights1D(node.astype(np.uint32), share.astype(np.float32))


class Layout(NamedTuple):
    down: Axis
    across: Axis

    @classmethod
    def of(
        cls, shape: tuple[int, ...], reach: int, wrap: bool, tile: int | None, task_width: int = 0
    ) -> "Layout":
        """Without `tile`, the side that fits a core's cache, unless that needs too many nodes."""
        needed = 8 * math.ceil(math.sqrt(shape[0] * shape[1] / _MAX_NODES) / 8)
        spacing = max(16 if (tile or 128) >= 128 else 8, needed, 4 * reach)
        tile = tile or _CELLS_PER_TILE * min(spacing, max(needed, 32))
        across = Axis(shape[1], spacing, reach, tile, wrap, task_width)
        return cls(Axis(shape[0], spacing, reach, tile), across)

    @property
    def single(self) -> bool:
        """Whether one tile is the whole problem."""
        return self.down.tiles == self.across.tiles == 1 and not self.across.wrap

    @property
    def nodes(self) -> tuple[int, int]:
        return self.down.nodes, self.across.nodes


def box_of(rows: Span, columns: Span) -> Box:
    return Box(rows.start, rows.stop, columns.start, columns.stop)
