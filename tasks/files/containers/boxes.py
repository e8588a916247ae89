"""The boxes that HEIF, AVIF, JPEG XL and JPEG 2000 files are made of."""

import io
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from ...storage.failures import Unusable
from ...storage.locations import read_exactly, size_of

_MAX_BOXES = 100_000
_MAX_BODY = 64 << 20  # Of a box that describes the picture, and is read whole.


class Place(NamedTuple):
    """Where a box's body lies. `end` passes the file's if the file was cut."""

    name: bytes
    start: int
    end: int

    def read(self, file: IO[bytes]) -> bytes:
        if self.end - self.start > _MAX_BODY and self.end <= size_of(file):
            raise Unusable(f"its header is past the limit of {_MAX_BODY >> 20} MB")
        return read_exactly(file, self.start, self.end - self.start)


def places(file: IO[bytes]) -> Iterator[Place]:
    """Ends quietly at what is not a box: phones append data of their own."""
    size, at = size_of(file), 0
    for _ in range(_MAX_BOXES):
        if at + 8 > size:
            return
        length, name = struct.unpack(">I4s", read_exactly(file, at, 8))
        start = at + 8
        if length == 1:
            length, start = int.from_bytes(read_exactly(file, start, 8)), start + 8
        end = at + length if length else size
        if end < start:
            return
        yield Place(name, start, end)
        at = end


def children(body: bytes) -> list[tuple[bytes, bytes]]:
    """The name and body of each box within another's body."""
    file = io.BytesIO(body)
    return [(place.name, place.read(file)) for place in places(file)]


def box(name: bytes, *parts: bytes) -> bytes:
    return struct.pack(">I4s", 8 + sum(map(len, parts)), name) + b"".join(parts)


class Fields:
    """Big-endian fields, taken in turn."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, length: int) -> bytes:
        if self._at + length > len(self._data):
            raise Unusable("its header is damaged")
        self._at += length
        return self._data[self._at - length : self._at]

    def number(self, length: int) -> int:
        return int.from_bytes(self.take(length))

    def unpack(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(">" + layout, self.take(struct.calcsize(">" + layout)))

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._at)
