"""The solution after a round: each tile's weighted patch, plus the coarse correction."""

from collections.abc import MutableMapping
from dataclasses import dataclass

import numpy as np

from ..tiles.grid import Box
from ..tiles.prolongation import interpolate
from ..tiles.raster import Array
from ..tiles.scratch import block_rows
from .layout import Layout, box_of


def patch_key(round_: int, row: int, first_column: int) -> str:
    """The block that holds the patches of one run of tiles."""
    return f"{round_}-{row}-{first_column}"


def coarse_key(round_: int) -> str:
    return f"{round_}-coarse"


@dataclass(frozen=True)
class Solution:
    """A raster. Rounds never change an earlier round's blocks, so a task can safely run twice."""

    layout: Layout
    blocks: MutableMapping[str, Array]
    shares: dict[int, float]  # The rounds that are mixed; usually just the last.

    @property
    def round(self) -> int:
        return max(self.shares, default=0)

    @property
    def shape(self) -> tuple[int, int]:
        return self.layout.down.size, self.layout.across.size

    @property
    def dtype(self) -> np.dtype[np.float32]:
        return np.dtype(np.float32)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        return self.read(Box.of(index, self.shape))

    def read(self, box: Box) -> Array:
        """The box may pass the edges of a wrapped image."""
        if self.round == 0 or box.empty:
            return np.zeros(box.shape, np.float32)
        if len(self.shares) == 1:
            return self._read(self.round, box)
        # Large shares of opposite sign meet only the small differences between rounds.
        latest = self._read(self.round, box)
        others = (
            share * (self._read(n, box) - latest)
            for n, share in self.shares.items()
            if n < self.round
        )
        return np.asarray(latest + sum(others))

    def _read(self, round_: int, box: Box) -> Array:
        down, across = self.layout
        rows, columns = down.span_over(box.top, box.bottom), across.span_over(box.left, box.right)
        nodes = slice(rows.first, rows.last + 1)
        coarse = block_rows(self.blocks, coarse_key(round_), nodes, across.nodes)
        out = np.empty(box.shape, np.float32)
        nodal = coarse.take(across.indices(columns), axis=1)
        interpolate(nodal, down.hats(rows), across.hats(columns), out)
        for row in down.tiles_near(rows):
            for column in across.tiles_near(columns):
                patch = box_of(down.span(row, 1), across.span(column, 1))
                shared = patch.overlap(box)
                if not shared.empty:
                    first, place, width = across.patches[column % across.tiles]
                    lines, part = shared.within(patch)
                    values = block_rows(self.blocks, patch_key(round_, row, first), lines, width)
                    out[shared.within(box)] += values[:, place][:, part]
        return out
