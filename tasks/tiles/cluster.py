"""A workspace whose tasks run on a Dask cluster.

Only this process submits work and waits for it, so a cluster of one thread cannot deadlock. Apart
from filters and rendering, tasks share no graph: each reads its own halo from the store.
"""

import math
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import cloudpickle
from distributed import Client, Future

from ..base.patience import chosen_patience
from ..base.progress import counted
from ..storage.locations import is_remote
from .grid import Box
from .markers import Batch
from .ordered import OrderedMap
from .overlap import Overlap, OverlapMap
from .pool import WorkerPool
from .raster import Haloed
from .scratch import Scratch
from .stored import StoredWorkspace
from .task import BatchTask, StoredWork
from .workspace import Arrays, OnRaster

T = TypeVar("T")
R = TypeVar("R")

_LARGEST_MESSAGE = 1 << 16
_DELETED_HERE_BYTES = 16 << 20  # Freeing more takes the kernel longer than a task takes to send.
_CLEARING_SECONDS = 10


class ClusterWorkspace(StoredWorkspace):
    def __init__(
        self,
        scratch: Scratch,
        cluster: Client | WorkerPool,
        inputs: Sequence[str] = (),
        budget: float = math.inf,
    ) -> None:
        """Workers must see `scratch` and `inputs`. `budget` is the memory that a task may take."""
        super().__init__(scratch)
        self._pool = cluster if isinstance(cluster, WorkerPool) else WorkerPool(cluster)
        self._needs = tuple(path for path in (scratch.root, *inputs) if not is_remote(path))
        self._budget = budget
        self._chores: list[Future[None]] = []

    def map(self, name: str, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        return counted(
            name, self._run_batches(name, partial(_each, function), items, {}), len(items)
        )

    def call(self, name: str, function: Callable[[], R]) -> R:
        (result,) = self.map(name, lambda _: function(), [None])
        return result

    def once(self, name: str, function: Callable[[], Arrays], memory: int = 0) -> Arrays:
        if memory <= self._budget:
            return super().once(name, function)
        work, marked = self._marked(name, lambda _: function(), 1)
        return work(Batch(range(1), [None], bool(marked)))[0]

    def map_bands(
        self, name: str, work: OnRaster[T], items: Sequence[T], bands: Sequence[Box]
    ) -> Iterator[Arrays]:
        raster, deepest = work.raster, bands[0].bottom if bands[1:] else math.inf
        if not (isinstance(raster, Haloed) and 0 < raster.halo <= deepest):
            return super().map_bands(name, work, items, bands)
        checkpointed, marked = self._marked(name, work, len(items))
        overlap = Overlap.of(raster, self._call(checkpointed), bands, self._budget)
        results = OverlapMap(self._pool, name, overlap, items, marked)
        return counted(name, results, len(items))

    def clear(self) -> None:
        """Have the workers delete what they can of the scratch space, whose owner does the rest."""
        if not is_remote(self.scratch.root):
            self._delete(self.scratch, self.scratch.files())
        deadline = time.monotonic() + _CLEARING_SECONDS
        while not all(chore.done() for chore in self._chores) and time.monotonic() < deadline:
            time.sleep(0.02)

    def _run_batches(
        self,
        name: str,
        work: Callable[[Batch], list[R]],
        items: Sequence[Any],
        marked: Mapping[int, range],
    ) -> Iterator[R]:
        if items:
            yield from OrderedMap(self._pool, name, self._call(work), items, marked)

    def _call(self, work: Callable[[Batch], list[Any]]) -> BatchTask:
        message = cloudpickle.dumps(work)
        if len(message) <= _LARGEST_MESSAGE:
            return BatchTask(message, self._needs, chosen_patience())
        stored = StoredWork.of(message, (self.scratch / "functions").create())
        return BatchTask(stored, self._needs, chosen_patience())

    def _delete(self, folder: Scratch, keys: Sequence[str]) -> None:
        """Nothing waits for this. What it misses goes with the scratch space."""
        pool = self._pool
        size = 0 if is_remote(folder.root) else sum(_size(f"{folder.root}/{key}") for key in keys)
        tasks = min(size // _DELETED_HERE_BYTES, pool.threads, len(keys))
        if not tasks or pool.client.status != "running":
            folder.delete(*keys)
            return
        self._chores[:] = [chore for chore in self._chores if not chore.done()]
        self._chores += pool.client.map(
            partial(_delete_listed, folder),
            ["\0".join(keys[first::tasks]) for first in range(tasks)],
            key=[f"freeing scratch-{uuid.uuid4().hex}" for _ in range(tasks)],
            priority=1,
            **pool.placement(),
        )


def _each(function: Callable[[Any], R], batch: Batch) -> list[R]:
    return [function(item) for item in batch.items]


def _size(path: str) -> int:
    with suppress(OSError):
        return os.path.getsize(path)
    return 0


def _delete_listed(folder: Scratch, keys: str) -> None:
    folder.delete(*keys.split("\0"))
