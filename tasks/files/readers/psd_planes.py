"""The channels of a Photoshop file's flattened picture, in each of its compressions."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import IO

import imagecodecs
import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..limits import DEFLATE_RATIO

_RAW, _RUNS, _ZIP, _ZIP_OF_DIFFERENCES = range(4)
SAMPLES = {1: "u1", 8: "u1", 16: "u2", 32: "f4"}
_INDEX_STEP = 32  # Rows between noted offsets.
_LONGEST_RUN = 128  # Pixels. A run takes two bytes.


@dataclass(frozen=True)
class Planes:
    """The channels as they are stored, one after another."""

    path: str
    shape: tuple[int, ...]
    bits: int
    compression: int
    start: int
    count_bytes: int  # Of each row's length, in the table before run-length coded rows.
    index: Array | None = None  # File offsets of every few rows.

    @property
    def stride(self) -> int:
        return -(-self.shape[1] * self.bits // 8)

    @property
    def seekable(self) -> bool:
        return self.compression < _ZIP

    def located(self, file: IO[bytes], channels: int) -> "Planes":
        """With its index. Raises EOFError if the file cannot hold so many channels."""
        rows, available = channels * self.shape[0], size_of(file) - self.start
        if self.compression > _ZIP_OF_DIFFERENCES:
            raise Unusable("its compression is unknown")
        if self.compression != _RUNS:
            if rows * self.stride > available * (1 if self.compression == _RAW else DEFLATE_RATIO):
                raise EOFError
            return self
        lengths = self._lengths(file, 0, rows)
        ends = np.cumsum(lengths) + rows * self.count_bytes
        if ends[-1] > available or lengths.min() < 2 * math.ceil(self.stride / _LONGEST_RUN):
            raise EOFError
        return replace(self, index=(self.start + ends - lengths)[::_INDEX_STEP])

    def read(self, box: Box) -> Array:
        (height, width, channels), dtype = self.shape, np.dtype(SAMPLES[self.bits])
        out = np.empty((*box.shape, channels), dtype)
        with open_binary(self.path) as file:
            inflated = None if self.seekable else self._inflated(file)
            for channel in range(channels):
                first, last = channel * height + box.top, channel * height + box.bottom
                rows = self._rows(file, first, last) if inflated is None else inflated[first:last]
                rows = np.unpackbits(~rows, axis=1) * np.uint8(255) if self.bits == 1 else rows
                out[..., channel] = rows.view(dtype.newbyteorder(">"))[:, :width][:, box.slices[1]]
        return out

    def _lengths(self, file: IO[bytes], first: int, last: int) -> Array:
        size = self.count_bytes
        data = read_exactly(file, self.start + first * size, (last - first) * size)
        return np.frombuffer(data, f">u{size}").astype(np.int64)

    def _rows(self, file: IO[bytes], first: int, last: int) -> Array:
        size = (last - first) * self.stride
        if self.index is None:
            data = read_exactly(file, self.start + first * self.stride, size)
        else:
            noted, skipped = divmod(first, _INDEX_STEP)
            lengths = self._lengths(file, first - skipped, last)
            start = int(self.index[noted] + lengths[:skipped].sum())
            packed = read_exactly(file, start, int(lengths[skipped:].sum()))
            data = bytes(imagecodecs.packbits_decode(packed, out=size))
        if len(data) != size:
            raise Unusable("its pixels are damaged")
        return np.frombuffer(data, np.uint8).reshape(-1, self.stride)

    def _inflated(self, file: IO[bytes]) -> Array:
        size = self.shape[0] * self.shape[2] * self.stride
        file.seek(self.start)
        data = zlib.decompressobj().decompress(file.read(), size)
        if len(data) < size:
            raise EOFError
        rows = np.frombuffer(data, np.uint8).reshape(-1, self.stride)
        if self.compression == _ZIP:
            return rows
        if self.bits == 16:
            return rows.view(">u2").cumsum(axis=1, dtype=np.uint16).astype(">u2").view(np.uint8)
        rows = rows.cumsum(axis=1, dtype=np.uint8)
        if self.bits == 32:  # Each row holds the first byte of every float, then the second.
            return rows.reshape(len(rows), 4, -1).swapaxes(1, 2).reshape(len(rows), -1)
        return rows
