"""Rasters: images that give any rectangle on request and need not exist as a whole.

A NumPy array is a raster. So are an open file, a stored array, and a function of other rasters.
Rasters travel to cluster workers by pickle: build them from module-level functions and `partial`.
Never write into an array that a raster returned, since it may be a view.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..storage.locations import is_remote
from .grid import CHUNK, Box, cover

Array: TypeAlias = NDArray[Any]

_STRIP_PIXELS = 1 << 18
_LONG_STRIP_PIXELS = 1 << 22


class Raster(Protocol):
    """Shape (rows, columns) or (rows, columns, channels), indexed by two unit-step slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: tuple[slice, slice], /) -> Array: ...


@runtime_checkable
class Haloed(Raster, Protocol):
    """A raster that can be made from blocks of another, as `dask.array.map_overlap` gives them."""

    @property
    def source(self) -> Raster: ...

    @property
    def halo(self) -> int: ...

    def from_block(self, block: Array, outer: Box, box: Box) -> Array:
        """Its pixels in `box`, where `block` holds the source's in `outer`."""


@dataclass(frozen=True)
class Computed:
    """A raster whose pixels `compute` works out for each box that is asked for."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    compute: Callable[[Box], Array]

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        return self.compute(Box.of(index, self.shape))


@dataclass(frozen=True)
class Filtered:
    """A shift-invariant filter that looks at most `halo` pixels away.

    `function` keeps the shape of the block it is given; its outer `halo` pixels are discarded.
    """

    source: Raster
    function: Callable[[Array], Array]
    halo: int
    wrap: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        outer = box.grown(self.halo)
        return self.function(read_extended(self.source, outer, self.wrap))[box.within(outer)]

    def from_block(self, block: Array, outer: Box, box: Box) -> Array:
        held, out = replace(self, source=block), np.empty((*box.shape, *self.shape[2:]), self.dtype)
        for part in cover(box, *CHUNK):  # Its temporaries then stay in cache.
            out[part.within(box)] = held[part.within(outer)]
        return out


def pointwise(
    function: Callable[..., Array],
    *sources: Raster,
    channels: int | None = None,
    dtype: DTypeLike = np.float32,
) -> Computed:
    """`function` of the same pixels of each source. Without `channels` the result is a plane."""
    shape = sources[0].shape[:2] + (() if channels is None else (channels,))
    return Computed(shape, np.dtype(dtype), partial(_apply, function, sources))


def _apply(function: Callable[..., Array], sources: tuple[Raster, ...], box: Box) -> Array:
    return function(*(source[box.slices] for source in sources))


def read_extended(raster: Raster, box: Box, wrap: bool = False) -> Array:
    """Read a box that may pass the edges, where the image is mirrored (or repeats, in x)."""
    height, width = raster.shape[:2]
    rows = slice(max(box.top, 0), min(box.bottom, height))
    pad = [(rows.start - box.top, box.bottom - rows.stop), (0, 0)]
    if wrap:
        parts = [
            raster[rows, slice(max(box.left - start, 0), min(box.right - start, width))]
            for start in range(box.left // width * width, box.right, width)
        ]
        block = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    else:
        columns = slice(max(box.left, 0), min(box.right, width))
        pad[1] = (columns.start - box.left, box.right - columns.stop)
        block = raster[rows, columns]
    if pad != [(0, 0), (0, 0)]:
        block = np.pad(block, pad + [(0, 0)] * (block.ndim - 2), "symmetric")
    return block


def strip_rows(height: int, width: int) -> int:
    """For a raster that may read around each strip: few strips, of bounded size."""
    return max(min(height, max(_LONG_STRIP_PIXELS // max(width, 1) // 64, 1) * 64), 1)


def in_strips(raster: Raster, box: Box) -> Iterator[tuple[slice, Array]]:
    """The box as (its rows, their pixels), in strips that fit the cache if the raster allows."""
    least = getattr(raster, "chunk_rows", None) or strip_rows(*box.shape)
    # Each strip of a file in S3 costs requests.
    pixels = _LONG_STRIP_PIXELS if is_remote(getattr(raster, "path", "")) else _STRIP_PIXELS
    rows = -(-max(pixels // max(box.shape[1], 1), 16) // least) * least
    for strip in cover(box, rows, max(box.shape[1], 1)):
        yield strip.within(box)[0], raster[strip.slices]
