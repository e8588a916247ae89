"""Where a run computes and keeps its intermediate images: here, on threads and in memory.

Stages are written against this interface alone. `stored.py` moves the images to a zarr store and
`cluster.py` moves the work to Dask. Step names must be unique within a run, since a resumed run
finds finished work by name.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from ..base.machine import usable_cores
from ..base.progress import counted
from .grid import Box, cover
from .raster import Array, Raster

T = TypeVar("T")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

Arrays: TypeAlias = dict[str, Array]

_BAND_PIXELS = 1 << 18  # A band and its temporaries stay in cache.


class Pending(Protocol[R_co]):
    def result(self) -> R_co: ...

    def cancel(self) -> object: ...


@dataclass(frozen=True)
class OnRaster(Generic[T]):
    """Work for which a workspace may swap the raster for one that it has read the source of."""

    function: Callable[[Raster, T], Arrays]
    raster: Raster

    def __call__(self, item: T) -> Arrays:
        return self.function(self.raster, item)


def in_order(started: Iterable[Pending[R]], ahead: int) -> Iterator[R]:
    """Results of lazily started work, with at most `ahead` pieces waiting to be taken."""
    source = iter(started)
    queue = deque(islice(source, ahead))
    try:
        while queue:
            result = queue[0].result()
            queue.popleft()
            queue.extend(islice(source, 1))
            yield result
    finally:
        for pending in queue:
            pending.cancel()


class Workspace:
    """Threads and memory."""

    in_memory = True
    task_width = 0  # Where tasks and files are costly, a task takes a row of tiles this long.
    _lead = 4

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()

    def apart(self, name: str) -> Self:
        """The same workspace, for steps whose names have been used in this run already."""
        return self

    def map(self, name: str, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        """`function` of each item, in parallel, yielded in order. It may run twice on an item."""
        return counted(name, self._run(function, items), len(items))

    def checkpointed_map(
        self, name: str, function: Callable[[T], Arrays], items: Sequence[T]
    ) -> Iterator[Arrays]:
        """Like `map`, for small results that a resumed run should find rather than recompute."""
        return self.map(name, function, items)

    def map_bands(
        self, name: str, work: OnRaster[T], items: Sequence[T], bands: Sequence[Box]
    ) -> Iterator[Arrays]:
        """`checkpointed_map`, where the items read `bands` of whole rows, from the top down."""
        return self.checkpointed_map(name, work, items)

    def call(self, name: str, function: Callable[[], R]) -> R:
        """`function`, on a worker if there are any: for what reads much and returns little."""
        return function()

    def once(self, name: str, function: Callable[[], Arrays], memory: int = 0) -> Arrays:
        """A step of one piece, which needs `memory` bytes. Its result is kept like a survey's."""
        if self.in_memory:
            return function()
        (result,) = self.checkpointed_map(name, lambda _: function(), [None])
        return result

    def bands(self, shape: tuple[int, ...]) -> list[Box]:
        """Runs of whole rows, from the top: the pieces for one pass over an image."""
        rows = max(_BAND_PIXELS // shape[1] // 32, 1) * 32
        return cover(Box.whole(shape), rows, shape[1])

    def bands_of(self, raster: Raster) -> list[Box]:
        """`bands`, joined so that rows which the raster makes together are not made many times."""
        rows, together = self.bands(raster.shape)[0].bottom, getattr(raster, "chunk_rows", 0) or 1
        return cover(Box.whole(raster.shape), -(-together // rows) * rows, raster.shape[1])

    def store(self, name: str, raster: Raster, pieces: Sequence[Box] | None = None) -> Raster:
        """Compute a raster once, so that it is cheap to read anywhere.

        It is computed in `bands`, or in `pieces`, whose edges must be multiples of `CHUNK`.
        """
        if isinstance(raster, np.ndarray):
            return raster
        target = np.empty(raster.shape, raster.dtype)
        for _ in self.map(name, partial(_copy, raster, target), pieces or self.bands_of(raster)):
            pass
        return target

    def blocks(self, name: str) -> MutableMapping[str, Array]:
        """A place for whole arrays that tasks write and later tasks read."""
        return {}

    def discard(self, blocks: MutableMapping[str, Array], keys: Sequence[str]) -> None:
        """Nothing will read these blocks again. Some may be gone already."""
        for key in keys:
            blocks.pop(key, None)

    def release(self, name: str) -> None:
        """Nothing will read this stored raster again. In memory, dropping it is enough."""

    def repairing(self, run: Callable[[], R]) -> R:
        """Call `run`, and again whenever it finds stored work damaged, which is then redone."""
        return run()

    def _run(
        self, function: Callable[[Any], R], items: Sequence[Any], lead: int | None = None
    ) -> Iterator[R]:
        """Each thread may get `lead` results ahead of the one that is awaited."""
        if self.threads == 1 or len(items) == 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            started = (pool.submit(function, item) for item in items)
            yield from in_order(started, (lead or self._lead) * self.threads)


def _copy(source: Raster, target: Array, box: Box) -> None:
    target[box.slices] = source[box.slices]


def gather(raster: Raster, workspace: Workspace | None = None) -> Array:
    """The whole raster as one array. Only for images known to fit in memory."""
    threads = workspace.threads if workspace else None
    return np.asarray(Workspace(threads).store("computing", raster))
