"""A stored filter, such as the guidance map, as `dask.array.map_overlap` on the workers.

Dask's chunks are the store's shards: each is read once, and its neighbours pass it their edges. One
graph for the whole image could hold any number of chunks and would not resume. So there is a graph
for each slab of a few bands a thread, and every band leaves its marker.
"""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .crew import Crew
from .dispatch import Dispatch
from .errand import Errand, on_duty, replied
from .grid import CHUNK, Box, cover
from .markers import Batch, Marked
from .raster import Array, Filtered, read_extended
from .shards import StoredArray
from .workspace import Arrays

_BANDS_PER_THREAD = 8
_LARGEST_SLAB = 256  # Bands. The driver builds a graph in one go.


@dataclass(frozen=True)
class Overlap:
    filtered: Filtered
    target: StoredArray
    marked: Marked
    needs: tuple[str, ...]
    patience: float | None

    def graph(self, name: str, bands: Mapping[int, Box]) -> Any:
        """A Dask array with one reply for each band. The bands, by number, must be neighbours."""
        import dask.array

        halo, rows = self.filtered.halo, list(bands.values())
        # The slab's own halo is read with its first and last chunk.
        edges = [rows[0].top - halo, *(band.top for band in rows[1:]), rows[-1].bottom + halo]
        chunks = (tuple(np.diff(edges).tolist()), *((size,) for size in self.filtered.shape[1:]))
        meta, token = np.empty((0,) * len(chunks), self.filtered.dtype), uuid.uuid4().hex
        source = dask.array.map_blocks(
            _Opaque(partial(self._read, edges)),
            chunks=chunks,
            meta=meta,
            name=f"{name}, in-{token}",
        )
        return source.map_overlap(
            _Opaque(partial(self._write, list(bands.items()))),
            depth={0: halo},
            boundary="none",
            trim=False,
            meta=meta,
            name=f"{name}-{token}",
        )

    def _read(self, edges: list[int], chunk: int) -> Array:
        with on_duty(self.needs, self.patience):
            box = Box(edges[chunk], edges[chunk + 1], 0, self.filtered.shape[1])
            return read_extended(self.filtered.source, box)

    def _write(self, bands: list[tuple[int, Box]], chunk: int, block: Array) -> Any:
        number, band = bands[chunk]
        with on_duty(self.needs, self.patience):
            work = replace(self.marked, function=partial(self._filter, block))
            return replied(work, Batch(range(number, number + 1), [band]))

    def _filter(self, block: Array, band: Box) -> Arrays:
        """`block` is the band with its halo above and below."""
        whole = replace(self.filtered, source=block)
        out = np.empty((*band.shape, *block.shape[2:]), block.dtype)
        for part in cover(Box.whole(out.shape), *CHUNK):  # Its temporaries then stay in cache.
            out[part.slices] = whole[part.shifted(whole.halo, 0).slices]
        self.target.write(band, out)
        return {}


class _Opaque:
    """Calls a function with its chunk's number. Dask would search a `partial` for graphs."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *blocks: Array, block_id: tuple[int, ...] = (0,)) -> Any:
        return self._function(block_id[0], *blocks)

    def __dask_tokenize__(self) -> int:
        return id(self)


class OverlapDispatch(Dispatch):
    """A band that has a marker, or that failed in its graph, is a task that reads its own halo."""

    def __init__(
        self,
        crew: Crew,
        step: str,
        errand: Errand,
        bands: Sequence[Box],
        marked: Mapping[int, range],
        overlap: Overlap,
    ) -> None:
        super().__init__(crew, step, errand, bands, marked)
        self._overlap = overlap

    def start_more(self) -> None:
        threads = self.crew.threads
        while self.cut < len(self.items) and len(self.flights) <= threads:
            if self.cut in self.marked:
                self.submit([self.take(self.marked[self.cut])])
                continue
            slab = self.unmarked(min(_BANDS_PER_THREAD * threads, _LARGEST_SLAB))
            graph = self._overlap.graph(self.name, {number: self.items[number] for number in slab})
            flights = [self.take(range(number, number + 1)) for number in slab]
            self.start(flights, partial(self._persist, graph), in_graph=True)

    def _persist(self, graph: Any) -> list[Any]:
        client = self.crew.client
        futures = client.futures_of(client.persist(graph, **self.crew.placement()))
        return sorted(futures, key=lambda future: future.key[1])
