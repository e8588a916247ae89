"""Rendering cell by cell: the source is read once, and each cell's temporaries stay in cache."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .grid import CHUNK, Box, cover
from .raster import Array, Raster

CELL = (CHUNK[0], 512)


class Buffered:
    """A raster that answers from the block that this thread holds, wherever that covers the box."""

    def __init__(self, source: Raster) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype
        self.chunk_rows, self.path = getattr(source, "chunk_rows", 0), getattr(source, "path", "")
        # A file's own form is smaller to read and to pass between tasks, and is unpacked in cache.
        self.packed: Raster
        self.unpack: Callable[[Array], Array]
        self.packed, self.unpack = getattr(source, "packing", (source, np.asarray))
        self._held = threading.local()

    def __reduce__(self) -> tuple[type["Buffered"], tuple[Raster]]:
        return Buffered, (self.source,)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        outer, block = getattr(self._held, "block", None) or (None, None)
        if outer is None or block is None or box.overlap(outer) != box:
            return self.source[index]
        return np.asarray(block[box.within(outer)])

    @contextmanager
    def holding(self, block: Array, outer: Box) -> Iterator[None]:
        self._held.block = outer, block
        try:
            yield
        finally:
            self._held.block = None


@dataclass(frozen=True)
class InCells:
    """`result`, each of whose pixels is made from those of `radiance` within `halo` of it."""

    result: Raster
    radiance: Buffered
    halo: int
    cell: tuple[int, int] = CELL

    chunk_rows = CHUNK[0]  # Lower bands would be mostly halo.

    @property
    def source(self) -> Raster:
        return self.radiance.packed

    @property
    def shape(self) -> tuple[int, ...]:
        return self.result.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.result.dtype

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        out = np.empty((*box.shape, *self.shape[2:]), self.dtype)
        for band in [] if box.empty else _even_parts(box, self.chunk_rows, box.shape[1]):
            outer = band.grown(self.halo).overlap(Box.whole(self.shape))
            self._fill(out[band.within(box)], self.source[outer.slices], outer, band)
        return out

    def from_block(self, block: Array, outer: Box, box: Box) -> Array:
        out = np.empty((*box.shape, *self.shape[2:]), self.dtype)
        self._fill(out, block, outer, box)
        return out

    def _fill(self, out: Array, block: Array, outer: Box, box: Box) -> None:
        for cell in _even_parts(box, *self.cell):
            around = cell.grown(self.halo).overlap(outer)
            pixels = self.radiance.unpack(np.ascontiguousarray(block[around.within(outer)]))
            with self.radiance.holding(pixels, around):
                out[cell.within(box)] = self.result[cell.slices]


def _even_parts(box: Box, rows: int, columns: int) -> list[Box]:
    """Of about this size, so that no sliver pays for a whole halo."""
    counts = (
        max(round(side / most), 1) for side, most in zip(box.shape, (rows, columns), strict=True)
    )
    return cover(box, *(-(-side // count) for side, count in zip(box.shape, counts, strict=True)))
