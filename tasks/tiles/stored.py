"""A workspace that keeps its images in a zarr store, and remembers which work is finished.

A piece of work first writes its data and then a marker. Only the marker says that it is done, so a
run can be killed at any moment, and the next one with the same store goes on from there.
"""

import logging
import math
import os
import re
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from ..base.progress import counted
from .grid import CHUNK, Box, cover
from .markers import Batch, Marked, marked_spans, unmark_lost
from .raster import Array, Raster
from .scratch import Blocks, Damaged, Scratch
from .shards import StoredArray, group_metadata
from .workspace import Arrays, OnRaster, Workspace

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

FORMAT_VERSION = 2
MARKERS = "done"

_IMAGES, _BLOCKS = "images.zarr", "blocks"
_SURVEY_LEAD = 64  # Results are small, so a slow piece need not hold up the others.
_MOST_REPAIRS = 3  # Of one file. It may be freed again before another damaged piece needs it.


class StoredWorkspace(Workspace):
    in_memory = False
    task_width = 8192
    _lead = 2  # A result may be a whole band of the output.

    def __init__(self, scratch: Scratch, threads: int | None = None) -> None:
        super().__init__(threads)
        self._steps: dict[Scratch, None] = {}  # The folders of markers, shared with `apart`.
        self._open(scratch)

    def _open(self, scratch: Scratch) -> None:
        self.scratch = scratch
        self._images = (scratch / _IMAGES).create()
        attributes = {"evenlight": {"format_version": FORMAT_VERSION}}
        self._images.put("zarr.json", group_metadata(attributes))

    def apart(self, name: str) -> Self:
        other = copy(self)
        other._open(self.scratch / _folder_name(name))
        return other

    def checkpointed_map(
        self, name: str, function: Callable[[T], Arrays], items: Sequence[T]
    ) -> Iterator[Arrays]:
        work, marked = self._marked(name, function, len(items))
        return counted(name, self._run_batches(name, work, items, marked), len(items))

    def bands(self, shape: tuple[int, ...]) -> list[Box]:
        return cover(Box.whole(shape), CHUNK[0], shape[1])

    def store(self, name: str, raster: Raster, pieces: Sequence[Box] | None = None) -> Raster:
        target = self._target(name, raster, pieces)
        if isinstance(raster, np.ndarray):  # Already here, so not worth sending to a task.
            target.write(Box.whole(raster.shape), raster)
            return target
        write, bands = OnRaster(partial(_copy_box, target), raster), self.bands(raster.shape)
        if pieces:
            deque(self.checkpointed_map(name, write, pieces), 0)
        else:
            deque(self.map_bands(name, write, bands, bands), 0)
        return target

    def blocks(self, name: str) -> MutableMapping[str, Array]:
        return Blocks((self.scratch / _BLOCKS / _folder_name(name)).create())

    def discard(self, blocks: MutableMapping[str, Array], keys: Sequence[str]) -> None:
        assert isinstance(blocks, Blocks)
        self._delete(blocks.folder, keys)

    def release(self, name: str) -> None:
        folder = self._images / _folder_name(name)
        self._delete(folder, folder.names())

    def repairing(self, run: Callable[[], R]) -> R:
        repairs = Counter[str]()
        while True:
            try:
                return run()
            except Damaged as damage:
                repairs[damage.path] += 1
                if repairs[damage.path] > _MOST_REPAIRS:
                    raise
                log.warning("%s; making it again", damage)
                # What no task wrote, the driver writes each time.
                any(unmark_lost(markers, damage.path) for markers in reversed(self._steps))

    def _target(self, name: str, raster: Raster, pieces: Sequence[Box] | None) -> StoredArray:
        columns = math.gcd(*(piece.left for piece in pieces or [])) or raster.shape[1]
        target = StoredArray(self._images / _folder_name(name), raster.shape, raster.dtype, columns)
        target.create()
        return target

    def _marked(
        self, name: str, function: Callable[[T], Arrays], count: int
    ) -> tuple[Marked, dict[int, range]]:
        markers = (self.scratch / MARKERS / _folder_name(name)).create()
        self._steps[markers] = None
        freeable = tuple(f"{self.scratch.root}/{folder}/" for folder in (_IMAGES, _BLOCKS))
        return Marked(function, markers, freeable), marked_spans(markers.names(), count)

    def _run_batches(
        self,
        name: str,
        work: Callable[[Batch], list[R]],
        items: Sequence[Any],
        marked: Mapping[int, range],
    ) -> Iterator[R]:
        """Each piece's result, in order. Pieces that share a marker stay together."""
        batches, start = [], 0
        while start < len(items):
            span = marked.get(start, range(start, start + 1))
            batches.append(Batch(span, items[start : span.stop], start in marked))
            start = span.stop
        for results in self._run(work, batches, _SURVEY_LEAD):
            yield from results

    def _delete(self, folder: Scratch, keys: Sequence[str]) -> None:
        folder.delete(*keys)


def _folder_name(name: str) -> str:
    if re.fullmatch(r"[a-z0-9 ]{1,60}", name):
        return name.replace(" ", "_")
    return f"{re.sub(r'[^a-z0-9]+', '_', name)[:60]}-{zlib.crc32(os.fsencode(name)):08x}"


def _copy_box(target: StoredArray, source: Raster, box: Box) -> Arrays:
    target.write(box, source[box.slices])
    return {}
