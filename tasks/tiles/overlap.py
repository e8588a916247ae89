"""Making a guidance map or a picture by `dask.array.map_overlap` on the workers.

Dask's chunks are bands of whole rows: each is read once, and its neighbours pass it their
edges. One graph for the whole image could hold any number of chunks and would not resume. So there
is a graph for each slab of a few chunks a thread, and every chunk leaves its marker.
"""

import math
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from dask.core import flatten
from dask.task_spec import Alias

from .grid import Box
from .markers import Batch
from .ordered import OrderedMap
from .pool import WorkerPool
from .raster import Array, Computed, Haloed, read_extended
from .task import BatchTask, task_context, timed_reply

_CHUNK_BYTES = 40 << 20
_CHUNKS_HELD = 8  # By one thread, at most, with their copies.
_CHUNKS_AT_WORK = 2  # One with its halo, and what is made of it.
_CHUNKS_PER_THREAD = 6  # In a slab.
_LARGEST_SLAB = 256  # Chunks. The driver builds a graph in one go.


@dataclass(frozen=True)
class Overlap:
    """Small, since every task of a graph carries it. The raster itself travels in `call`."""

    call: BatchTask  # Of a `Marked` whose function is an `OnRaster`.
    edges: range  # The top of each band.
    source: Array  # No rows, but the source's other sizes and its type.
    halo: int
    budget: float  # The memory that a task may take.

    @classmethod
    def of(cls, raster: Haloed, call: BatchTask, bands: Sequence[Box], budget: float) -> "Overlap":
        source = np.empty((0, *raster.source.shape[1:]), raster.source.dtype)
        return cls(call, range(0, raster.shape[0], bands[0].bottom), source, raster.halo, budget)

    @property
    def _band_bytes(self) -> int:
        return self.edges.step * math.prod(self.source.shape[1:]) * self.source.itemsize

    def bands_per_chunk(self, count: int, threads: int) -> int:
        """Dask takes four tasks for a chunk, so narrow bands go together, as memory allows."""
        most = min(_CHUNK_BYTES, self.budget / _CHUNKS_HELD) / self._band_bytes
        return max(int(min(most, count / (2 * threads))), 1)

    def chunks_per_slab(self, threads: int) -> int:
        """Fewer where a band is so wide that a worker could not hold its share, with the copies."""
        each = min(_CHUNKS_PER_THREAD, self.budget / self._band_bytes - _CHUNKS_AT_WORK)
        return min(max(int(each), 1) * threads, _LARGEST_SLAB)

    def graph(self, name: str, batches: list[Batch]) -> Any:
        """A Dask array with one reply for each batch of bands. They must be neighbours."""
        import dask.array

        halo, tops = self.halo, [self.edges[batch.span.start] for batch in batches]
        bottom = min(batches[-1].span.stop * self.edges.step, self.edges.stop)
        # The slab's own halo is read with its first and last chunk.
        edges = [tops[0] - halo, *tops[1:], bottom + halo]
        chunks = (tuple(np.diff(edges).tolist()), *((size,) for size in self.source.shape[1:]))
        meta, token = np.empty((0,) * len(chunks), self.source.dtype), uuid.uuid4().hex
        source = dask.array.map_blocks(
            _Opaque(partial(self._read, edges)),
            chunks=chunks,
            meta=meta,
            name=f"{name}, in-{token}",
        )
        return source.map_overlap(
            _Opaque(partial(self._write, batches)),
            depth={0: halo},
            boundary="none",
            trim=False,
            meta=meta,
            name=f"{name}-{token}",
        )

    def _read(self, edges: list[int], chunk: int) -> Array:
        with task_context(self.call.needs, self.call.patience):
            box = Box(edges[chunk], edges[chunk + 1], 0, self.source.shape[1])
            return read_extended(self.call.loaded().function.raster.source, box)

    def _write(self, batches: list[Batch], chunk: int, block: Array) -> Any:
        """`block` holds the chunk's bands, with a halo above and below."""
        top = self.edges[batches[chunk].span.start] - self.halo
        with task_context(self.call.needs, self.call.patience):
            marked, outer = self.call.loaded(), Box(top, top + len(block), 0, block.shape[1])
            raster = marked.function.raster
            held = Computed(raster.shape, raster.dtype, partial(raster.from_block, block, outer))
            work = replace(marked, function=replace(marked.function, raster=held))
            return timed_reply(work, batches[chunk])


class _Opaque:
    """Calls a function with its chunk's number. Dask would search a `partial` for graphs."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *blocks: Array, block_id: tuple[int, ...] = (0,)) -> Any:
        return self._function(block_id[0], *blocks)

    def __dask_tokenize__(self) -> int:
        return id(self)


class OverlapMap(OrderedMap):
    """A band that has a marker, or that failed in its graph, is a task that reads its own halo."""

    def __init__(
        self,
        pool: WorkerPool,
        step: str,
        overlap: Overlap,
        items: Sequence[Any],
        marked: Mapping[int, range],
    ) -> None:
        super().__init__(pool, step, overlap.call, items, marked)
        self._overlap = overlap

    def start_more(self) -> None:
        threads = self.pool.threads
        while self.taken < len(self.items) and len(self.in_flight) <= threads:
            if self.taken in self.marked:
                self.submit([self.take(self.marked[self.taken])])
                continue
            bands = self._overlap.bands_per_chunk(len(self.items), threads)
            slab = self.unmarked(bands * self._overlap.chunks_per_slab(threads))
            tasks = [self.take(slab[n : n + bands]) for n in range(0, len(slab), bands)]
            graph = self._overlap.graph(self.name, [task.batch for task in tasks])
            self.start(tasks, partial(self._send, graph), in_graph=True)

    def _send(self, array: Any) -> list[Any]:
        """A third of the graph's tasks only rename a result, and would cost the scheduler alike."""
        keys = list(flatten(array.__dask_keys__()))
        graph = dict(array.__dask_optimize__(array.dask, keys))
        renamed = {key: task.target for key, task in graph.items() if isinstance(task, Alias)}
        for key in renamed:
            while renamed[key] in renamed:
                renamed[key] = renamed[renamed[key]]
        tasks = {key: task.substitute(renamed) for key, task in graph.items() if key not in renamed}
        wanted = [renamed.get(key, key) for key in keys]
        return list(self.pool.client.get(tasks, wanted, sync=False, **self.pool.placement()))
