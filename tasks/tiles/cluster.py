"""A workspace whose tasks run on a Dask cluster.

Only this process submits work and waits for it, so a cluster of one thread cannot deadlock. Tasks
share no graph: each reads its own halo from the store, and a few per worker are in flight.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar

import cloudpickle
from distributed import Client, KilledWorker
from distributed.client import FutureCancelledError

from ..base.allocator import reuse_memory
from ..base.errors import EvenlightError
from .grid import CHUNK, Box, cover
from .raster import Array, Computed, Filtered, Raster, read_extended
from .scratch import Scratch
from .stored import StoredWorkspace
from .workspace import in_order

R = TypeVar("R")

_LARGEST_MESSAGE = 1 << 19
_FILTERED_COLUMNS = 8 * CHUNK[1]


class ClusterWorkspace(StoredWorkspace):
    def __init__(self, scratch: Scratch, client: Client) -> None:
        super().__init__(scratch)
        self._client = client

    def store(self, name: str, raster: Raster, pieces: Sequence[Box] | None = None) -> Raster:
        if isinstance(raster, Filtered):
            raster = Computed(raster.shape, raster.dtype, partial(_map_overlap, raster))
            pieces = pieces or cover(Box.whole(raster.shape), CHUNK[0], _FILTERED_COLUMNS)
        return super().store(name, raster, pieces)

    def _run(self, function: Callable[[Any], R], items: Sequence[Any]) -> Iterator[R]:
        if not items:
            return
        task: Callable[[bytes], R] = partial(_call, message := cloudpickle.dumps(function))
        if len(message) > _LARGEST_MESSAGE:  # Sent once through the store, not with every task.
            folder, key = (self.scratch / "functions").create(), hashlib.sha256(message).hexdigest()
            folder.put(key, message)
            task = partial(_call_stored, folder, key)
        try:
            ahead = 3 * max(sum(self._client.nthreads().values()), 1)
            started = (self._client.submit(task, pickle.dumps(item), pure=False) for item in items)
            yield from in_order(started, ahead)
        except KilledWorker:
            raise EvenlightError(
                "a piece of work killed every worker that took it; give them more memory"
            ) from None
        except FutureCancelledError:
            raise EvenlightError("the connection to the cluster was lost") from None


def _call(function: bytes, item: bytes) -> Any:
    reuse_memory()
    return pickle.loads(function)(pickle.loads(item))


def _call_stored(folder: Scratch, key: str, item: bytes) -> Any:
    reuse_memory()
    return _stored_function(folder, key)(pickle.loads(item))


@lru_cache(maxsize=1)
def _stored_function(folder: Scratch, key: str) -> Any:
    message = folder.get(key)
    if hashlib.sha256(message).hexdigest() != key:  # Whoever can write the store may not run code.
        raise EvenlightError(f"{folder.root}: was changed during the run")
    return pickle.loads(message)


def _map_overlap(filtered: Filtered, band: Box) -> Array:
    """One band's graph at a time. The whole image's would hold rows of chunks, and not resume."""
    import dask.array

    outer = band.grown(filtered.halo)
    block = read_extended(filtered.source, outer, filtered.wrap)
    chunks = dask.array.from_array(block, chunks=(-1, CHUNK[1], *block.shape[2:]), name=False)
    result = chunks.map_overlap(
        filtered.function, depth={0: 0, 1: filtered.halo}, boundary="none", meta=block[:0, :0]
    )
    values: Array = result.compute(scheduler="synchronous")
    return values[band.within(outer)]
