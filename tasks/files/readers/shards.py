"""The shards of our own zarr stores. A band takes two requests, where zarr makes one a chunk."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import cv2
import imagecodecs
import numpy as np

from ...storage import store
from ...storage.failures import Unusable
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..writers.ngff import NO_CHUNK, index_checksum
from ..writers.pyramid import TILE

_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


@dataclass(frozen=True)
class Shards:
    """A raster. Each shard is `pitch` whole rows, in square chunks of planes."""

    folder: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pitch: int

    @classmethod
    def of(cls, folder: str, array: Any) -> "Shards | None":
        """None unless the zarr array is laid out just as we write them."""
        if not array.shards or array.ndim != 3 or array.dtype.name not in ("uint16", "float32"):
            return None
        (channels, height, width), stated = array.shape, array.metadata.to_dict()
        sharding, *others = (codec.get("configuration", {}) for codec in stated["codecs"])
        is_ours = (
            not others
            and stated.get("dimension_names") == ("c", "y", "x")
            and array.chunks == (channels, TILE, TILE)
            and array.shards[::2] == (channels, -(-width // TILE) * TILE)
            and array.fill_value == 0
            and array.metadata.encode_chunk_key((0, 1, 0)) == "c/0/1/0"
            and sharding["codecs"][0] == _LITTLE_ENDIAN
            and [codec["name"] for codec in sharding["codecs"][1:]] == ["blosc"]
            and list(sharding["index_codecs"]) == [_LITTLE_ENDIAN, {"name": "crc32c"}]
            and sharding["index_location"] == "end"
        )
        shape, dtype = (height, width, channels), np.dtype(array.dtype.name)
        return cls(folder, shape, dtype, array.shards[1]) if is_ours else None

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        out = np.zeros((*box.shape, self.shape[2]), self.dtype)
        for shard in range(box.top // self.pitch, -(-box.bottom // self.pitch)):
            for place, chunk in self._chunks(shard, box):
                planes = np.frombuffer(self._decoded(chunk), self.dtype.newbyteorder("<"))
                pixels = cv2.merge(list(planes.reshape(-1, TILE, TILE))).reshape(TILE, TILE, -1)
                shared = place.overlap(box)
                out[shared.within(box)] = pixels[shared.within(place)]
        return out

    @property
    def _chunk_bytes(self) -> int:
        return self.shape[2] * TILE * TILE * self.dtype.itemsize

    def _decoded(self, chunk: bytes) -> bytes:
        # Blosc trusts the sizes in its header.
        if chunk[4:8] + chunk[12:16] != struct.pack("<II", self._chunk_bytes, len(chunk)):
            raise Unusable("a chunk of the store is damaged")
        return bytes(imagecodecs.blosc_decode(chunk, numthreads=1))

    def _chunks(self, shard: int, box: Box) -> Iterator[tuple[Box, bytes]]:
        """The shard's chunks that meet the box. Those that lie end to end are read together."""
        path, top = f"{self.folder}/c/0/{shard}/0", shard * self.pitch
        entries, wanted = self._index(path), []
        for y, x in product(
            range(max(box.top // TILE * TILE, top), min(box.bottom, top + self.pitch), TILE),
            range(box.left // TILE * TILE, box.right, TILE),
        ):
            offset, length = map(int, entries[(y - top) // TILE, x // TILE])
            if length != NO_CHUNK:
                wanted.append((offset, length, Box(y, y + TILE, x, x + TILE)))
        runs: list[list[tuple[int, int, Box]]] = []
        for each in sorted(wanted):
            if not runs or each[0] != sum(runs[-1][-1][:2]):
                runs.append([])
            runs[-1].append(each)
        for run in runs:
            start, size = run[0][0], sum(length for _, length, _ in run)
            data = store.read(path, start, size)
            if len(data) < size:
                raise EOFError
            for offset, length, place in run:
                yield place, data[offset - start : offset - start + length]

    def _index(self, path: str) -> Array:
        """Offset and length, by row and column of chunks."""
        down, across = self.pitch // TILE, -(-self.shape[1] // TILE)
        size = down * across * _ENTRY_BYTES
        data = store.read(path, -size - _CHECKSUM_BYTES)
        if data[size:] != index_checksum(data[:size]):
            raise Unusable("a shard of the store is truncated or damaged")
        entries = np.frombuffer(data[:size], "<u8").reshape(down, across, 2)
        lengths = entries[..., 1]
        if ((lengths > 2 * self._chunk_bytes) & (lengths != NO_CHUNK)).any():
            raise Unusable("a shard of the store is damaged")
        return entries
