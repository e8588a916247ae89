"""A workspace that keeps its images in a zarr store, and remembers which work is finished.

A piece of work first writes its data and then a marker. Only the marker says that it is done, so a
run can be killed at any moment, and the next one with the same store goes on from there.
"""

import io
import json
import os
import re
import zlib
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from ..base.progress import counted
from .grid import CHUNK, Box, cover
from .raster import Array, Raster
from .scratch import Blocks, Scratch
from .workspace import Arrays, Workspace

T = TypeVar("T")

FORMAT_VERSION = 1


@dataclass(frozen=True)
class StoredArray:
    """An uncompressed zarr array. Chunks are read directly, so a halo costs only its own pixels."""

    folder: Scratch
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def chunk(self) -> tuple[int, ...]:
        return (min(CHUNK[0], self.shape[0]), min(CHUNK[1], self.shape[1]), *self.shape[2:])

    def create(self) -> None:
        import zarr

        metadata: dict[str, Any] = {}
        axes = [f"{axis}{size}" for axis, size in zip("yxc", self.shape, strict=False)]
        zarr.create_array(
            metadata,
            shape=self.shape,
            chunks=self.chunk,
            dtype=self.dtype,
            compressors=None,
            dimension_names=axes,
            chunk_key_encoding={"name": "default", "separator": "."},
        )
        self.folder.create().put("zarr.json", metadata["zarr.json"].to_bytes())

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        out = np.empty((*box.shape, *self.shape[2:]), self.dtype)
        for key, place in self._chunks(box):
            chunk = np.frombuffer(self.folder.get(key), self.dtype).reshape(self.chunk)
            shared = place.overlap(box)
            out[shared.within(box)] = chunk[shared.within(place)]
        return out

    def write(self, box: Box, values: Array) -> None:
        """The box must consist of whole chunks."""
        for key, place in self._chunks(box):
            shared = place.overlap(box)
            if shared != place.overlap(Box.whole(self.shape)):
                raise ValueError(f"{box} cuts through a chunk, which has only one writer")
            chunk = np.zeros(self.chunk, self.dtype)
            chunk[shared.within(place)] = values[shared.within(box)]
            self.folder.put(key, chunk.reshape(-1).view(np.uint8).data)

    def _chunks(self, box: Box) -> Iterator[tuple[str, Box]]:
        rows, columns = self.chunk[:2]
        for i in range(box.top // rows, -(-box.bottom // rows)):
            for j in range(box.left // columns, -(-box.right // columns)):
                place = Box(i * rows, (i + 1) * rows, j * columns, (j + 1) * columns)
                yield f"c.{i}.{j}" + ".0" * (len(self.shape) - 2), place


class StoredWorkspace(Workspace):
    in_memory = False
    task_side = 2048

    def __init__(self, scratch: Scratch, threads: int | None = None) -> None:
        super().__init__(threads)
        self.scratch = scratch
        self._images = (scratch / "images.zarr").create()
        group = {"zarr_format": 3, "node_type": "group"}
        attributes = {"evenlight": {"format_version": FORMAT_VERSION}}
        self._images.put("zarr.json", json.dumps({**group, "attributes": attributes}).encode())

    def apart(self, name: str) -> Self:
        other = copy(self)
        StoredWorkspace.__init__(other, self.scratch / _folder_name(name), self.threads)
        return other

    def survey(
        self, name: str, function: Callable[[T], Arrays], items: Sequence[T]
    ) -> Iterator[Arrays]:
        markers = (self.scratch / "done" / _folder_name(name)).create()
        done = set(markers.names())
        waiting = [(str(key), item) for key, item in enumerate(items) if str(key) not in done]
        fresh = self._run(partial(_marked, function, markers), waiting)
        results = (
            _unpacked(markers.get(key)[:] if key in done else next(fresh))
            for key in map(str, range(len(items)))
        )
        return counted(name, results, len(items))

    def bands(self, shape: tuple[int, ...]) -> list[Box]:
        return cover(Box.whole(shape), CHUNK[0], shape[1])

    def store(self, name: str, raster: Raster, pieces: Sequence[Box] | None = None) -> Raster:
        target = StoredArray(self._images / _folder_name(name), raster.shape, raster.dtype)
        target.create()
        if isinstance(raster, np.ndarray):  # Already here, so not worth sending to a task.
            target.write(Box.whole(raster.shape), raster)
            return target
        write = partial(_copy, raster, target)
        for _ in self.survey(name, write, pieces or self.bands(raster.shape)):
            pass
        return target

    def blocks(self, name: str) -> MutableMapping[str, Array]:
        return Blocks((self.scratch / "blocks" / _folder_name(name)).create())

    def release(self, name: str) -> None:
        (self._images / _folder_name(name)).remove()


def _folder_name(name: str) -> str:
    if re.fullmatch(r"[a-z0-9 ]{1,60}", name):
        return name.replace(" ", "_")
    return f"{re.sub(r'[^a-z0-9]+', '_', name)[:60]}-{zlib.crc32(os.fsencode(name)):08x}"


def _copy(source: Raster, target: StoredArray, box: Box) -> Arrays:
    target.write(box, source[box.slices])
    return {}


def _marked(function: Callable[[T], Arrays], markers: Scratch, keyed: tuple[str, T]) -> bytes:
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **function(keyed[1]))
    markers.put(keyed[0], packed.getvalue())
    return packed.getvalue()


def _unpacked(packed: bytes) -> Arrays:
    with np.load(io.BytesIO(packed)) as arrays:
        return dict(arrays)
