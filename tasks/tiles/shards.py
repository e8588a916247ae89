"""An image in the scratch space: an uncompressed, sharded zarr array.

zarr writes the metadata and can open the array, but the pixels are read and written directly. That
measured ten times as fast, since zarr would decode whole chunks for a halo of a few pixels. Each
band is one shard, so that S3 takes it in one request and gives any run of its columns in another.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .grid import CHUNK, Box
from .raster import Array
from .scratch import Scratch

_CHUNK_COLUMNS = 256
_ABSENT = 2**64 - 1  # In a shard's index.
_MAPPED_BYTES = 8 << 20  # At one time, since mapped pages count as the process's memory.
# Tiles go from left to right, so a fetch also takes what the next will want: at most this much of
# each band, and of all the bands of one box.
_AHEAD_BYTES, _AHEAD_BYTES_IN_ALL = 8 << 20, 32 << 20


def group_metadata(attributes: dict[str, Any]) -> bytes:
    import zarr

    store: dict[str, Any] = {}
    zarr.create_group(store, attributes=attributes)
    return bytes(store["zarr.json"].to_bytes())


@dataclass(frozen=True)
class StoredArray:
    folder: Scratch
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    piece_columns: int  # Pieces are written this wide: whole rows, or a multiple of `CHUNK`.

    @property
    def chunk(self) -> tuple[int, ...]:
        return (min(CHUNK[0], self.shape[0]), min(_CHUNK_COLUMNS, self.shape[1]), *self.shape[2:])

    @property
    def shard(self) -> tuple[int, ...]:
        rows, columns, *channels = self.chunk
        return (rows, -(-self.piece_columns // columns) * columns, *channels)

    def create(self) -> None:
        import zarr
        from zarr.codecs import BytesCodec, ShardingCodec

        store: dict[str, Any] = {}
        zarr.create_array(
            store,
            shape=self.shape,
            chunks=self.shard,
            dtype=self.dtype,
            serializer=ShardingCodec(chunk_shape=self.chunk, index_codecs=[BytesCodec()]),
            compressors=None,
            dimension_names=[f"{axis}{n}" for axis, n in zip("yxc", self.shape, strict=False)],
            chunk_key_encoding={"name": "default", "separator": "."},
        )
        self.folder.create().put("zarr.json", store["zarr.json"].to_bytes())

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        out = np.empty((*box.shape, *self.shape[2:]), self.dtype)
        shards = [] if box.empty else list(self._shards(box))
        spare = min(_AHEAD_BYTES, _AHEAD_BYTES_IN_ALL // max(len(shards), 1))
        columns, size = self.chunk[1], self._chunk_bytes
        step = max(_MAPPED_BYTES // size, 1)
        for key, place in shards:
            wanted = place.overlap(box).within(place)[1]
            end = -(-wanted.stop // columns)
            for first in range(wanted.start // columns, end, step):
                last = min(first + step, end)
                data = self.folder.view(key, first * size, last * size, (end - last) * size + spare)
                chunks = np.frombuffer(data, self.dtype).reshape(-1, *self.chunk)
                for number, chunk in enumerate(chunks, first):
                    held = self._chunk_box(place, number)
                    shared = held.overlap(box)
                    out[shared.within(box)] = chunk[shared.within(held)]
        return out

    def write(self, box: Box, values: Array) -> None:
        """The box must consist of whole shards."""
        for key, place in self._shards(box):
            shared = place.overlap(box)
            if shared != place.overlap(Box.whole(self.shape)):
                raise ValueError(f"{box} cuts through a chunk, which has only one writer")
            self.folder.put_each(key, self._encoded(values[shared.within(box)]))

    @property
    def _chunk_bytes(self) -> int:
        return int(np.prod(self.chunk)) * self.dtype.itemsize

    def _encoded(self, values: Array) -> Iterator[memoryview]:
        """A shard's chunks from left to right, and then their offsets and sizes."""
        columns, size = self.chunk[1], self._chunk_bytes
        index = np.full((self.shard[1] // columns, 2), _ABSENT, "<u8")
        for number, left in enumerate(range(0, values.shape[1], columns)):
            part = values[:, left : left + columns]
            chunk = (np.empty if part.shape == self.chunk else np.zeros)(self.chunk, self.dtype)
            chunk[: part.shape[0], : part.shape[1]] = part
            index[number] = number * size, size
            yield chunk.reshape(-1).view(np.uint8).data
        yield index.reshape(-1).view(np.uint8).data

    def _chunk_box(self, shard: Box, number: int) -> Box:
        left = shard.left + number * self.chunk[1]
        return Box(shard.top, shard.bottom, left, left + self.chunk[1])

    def _shards(self, box: Box) -> Iterator[tuple[str, Box]]:
        rows, columns = self.shard[:2]
        for i in range(box.top // rows, -(-box.bottom // rows)):
            for j in range(box.left // columns, -(-box.right // columns)):
                place = Box(i * rows, (i + 1) * rows, j * columns, (j + 1) * columns)
                yield f"c.{i}.{j}" + ".0" * (len(self.shape) - 2), place
