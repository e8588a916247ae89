"""A folder or S3 prefix for unfinished work. Every file in it appears whole or not at all.

Nothing is flushed to the disk, which would be slow. So a power cut can leave files empty or
partly zero: `markers.py` finds those by their checksums.
"""

import io
import os
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from ..base import system
from ..base.errors import EvenlightError
from ..storage import store
from ..storage.locations import is_remote
from ..storage.store import Bytes
from . import fetched
from .grid import CHUNK
from .raster import Array

_PLANE_HEADER = 128  # The bytes that .npy puts before any array of two dimensions.


class Damaged(EvenlightError):
    """A scratch file is missing or unreadable, so the work that made it must be done again."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: this scratch file is missing or damaged"


class Written(NamedTuple):
    path: str
    size: int
    checksum: int


_written: ContextVar[dict[str, Written] | None] = ContextVar("written", default=None)


@contextmanager
def recording() -> Iterator[dict[str, Written]]:
    """Collect, by path, the files that this thread puts."""
    files: dict[str, Written] = {}
    token = _written.set(files)
    try:
        yield files
    finally:
        _written.reset(token)


def checksum(data: Bytes, running: int = 0) -> int:
    """CRC-32, from libdeflate, which measured seven times as fast as zlib."""
    import imagecodecs

    return int(imagecodecs.deflate_crc32(cast(bytes, data), running))


@dataclass(frozen=True)
class Scratch:
    root: str

    def __truediv__(self, name: str) -> "Scratch":
        return Scratch(f"{self.root}/{name}")

    def create(self) -> "Scratch":
        """Only the driver makes folders, so a task that outlives its run leaves nothing behind."""
        store.make_folder(self.root)
        return self

    def put(self, key: str, *parts: Bytes) -> None:
        self.put_each(key, parts)

    def put_each(self, key: str, parts: Iterable[Bytes]) -> None:
        """Like `put`. A local file takes the parts as they are made."""
        path, size, crc = f"{self.root}/{key}", 0, 0

        def measured() -> Iterator[Bytes]:
            nonlocal size, crc
            for part in filter(len, parts):
                size, crc = size + len(part), checksum(part, crc)
                yield part

        store.write(path, measured(), via=self.root)
        if (files := _written.get()) is not None:
            files[path] = Written(path, size, crc)

    def get(self, key: str) -> bytes:
        return store.read(f"{self.root}/{key}")

    def view(self, key: str, start: int = 0, stop: int | None = None, ahead: int = 0) -> memoryview:
        """Bytes start..stop of a file that never changes, or `Damaged`.

        Where they must be fetched they are cached, with the next `ahead` bytes.
        """
        path = f"{self.root}/{key}"
        try:
            data = _view(path, start, stop, ahead)
        except FileNotFoundError:
            raise damaged(path) from None
        if stop is not None and len(data) < stop - start:
            raise damaged(path)
        return data

    def delete(self, *keys: str) -> None:
        store.delete(f"{self.root}/{key}" for key in keys)

    def names(self) -> list[str]:
        """The finished files and the folders that lie directly in this one."""
        return [name for name in store.names(self.root) if not name.startswith(".")]

    def files(self) -> list[str]:
        """The keys of all files, at any depth."""
        return store.names_under(self.root)

    def remove(self) -> None:
        store.remove(self.root)


def damaged(path: str) -> Damaged:
    fetched.forget_all()  # Or the bad copy would outlive its repair.
    return Damaged(path)


def _view(path: str, start: int, stop: int | None, ahead: int) -> memoryview:
    end, whole = stop and stop + ahead, stop is None and not start
    if is_remote(path):
        if (known := fetched.recall(path, start, stop)) is not None:
            return known
        fetched.remember(path, start, data := store.read(path, start, end and end - start), whole)
        return memoryview(data)[: stop and stop - start]
    with open(path, "rb", buffering=0) as file:
        if mapped := system.mapped(file):
            return memoryview(mapped)[start:stop]
        status = os.fstat(file.fileno())
        version = path, status.st_size, status.st_mtime_ns
        if (known := fetched.recall(version, start, stop)) is not None:
            return known
        file.seek(start)
        data = io.BufferedReader(file).read(end and end - start)
    fetched.remember(version, start, data, whole)
    return memoryview(data)[: stop and stop - start]


class Blocks(MutableMapping[str, Array]):
    """Arrays as .npy files."""

    def __init__(self, folder: Scratch) -> None:
        self.folder = folder

    def __setitem__(self, key: str, array: Array) -> None:
        array, header = np.ascontiguousarray(array), io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, np.lib.format.header_data_from_array_1_0(array)
        )
        self.folder.put(key, header.getvalue(), array.reshape(-1).view(np.uint8).data)

    def __getitem__(self, key: str) -> Array:
        data = self.folder.view(key)
        start = 10 + int.from_bytes(data[8:10], "little")
        try:
            shape, dtype = _parse_header(bytes(data[8:start]))
            return np.frombuffer(data, dtype, offset=start).reshape(shape)
        except ValueError:
            raise damaged(f"{self.folder.root}/{key}") from None

    def __delitem__(self, key: str) -> None:
        self.folder.delete(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.folder.names())

    def __len__(self) -> int:
        return len(self.folder.names())


def block_rows(blocks: Mapping[str, Array], key: str, rows: slice, width: int) -> Array:
    """Rows of a float32 plane of this width, without fetching the rest of it."""
    if not isinstance(blocks, Blocks):
        return blocks[key][rows]
    start, stop = (_PLANE_HEADER + 4 * width * row for row in (rows.start, rows.stop))
    ahead = 4 * width * max(CHUNK[0] - (rows.stop - rows.start), 0)  # For a reader of thin strips.
    return np.frombuffer(blocks.folder.view(key, start, stop, ahead), np.float32).reshape(-1, width)


@lru_cache
def _parse_header(header: bytes) -> tuple[tuple[int, ...], np.dtype[Any]]:
    shape, _, dtype = np.lib.format.read_array_header_1_0(io.BytesIO(header))
    return shape, dtype
