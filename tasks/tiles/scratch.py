"""A folder or S3 prefix for unfinished work. Every file in it appears whole or not at all."""

import io
import mmap
import os
import shutil
import threading
import uuid
from collections import OrderedDict
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..storage.locations import filesystem, is_remote
from .raster import Array

# Neighbouring tiles want the same objects, and what is stored under a key never changes.
_CACHE_BYTES = 128 << 20
_cache: OrderedDict[str, bytes] = OrderedDict()
_cache_lock = threading.Lock()


@dataclass(frozen=True)
class Scratch:
    root: str

    def __truediv__(self, name: str) -> "Scratch":
        return Scratch(f"{self.root}/{name}")

    def create(self) -> "Scratch":
        """Only the driver makes folders, so a task that outlives its run leaves nothing behind."""
        if not is_remote(self.root):
            os.makedirs(self.root, exist_ok=True)
        return self

    def put(self, key: str, *parts: bytes | memoryview) -> None:
        path = f"{self.root}/{key}"
        if is_remote(path):
            filesystem(path).pipe_file(path, b"".join(parts))
            return
        partial = f"{self.root}/.{uuid.uuid4().hex}"
        try:
            with open(partial, "wb") as file:
                file.writelines(parts)
            os.replace(partial, path)
        except BaseException as error:
            with suppress(OSError):
                os.remove(partial)
            if isinstance(error, OSError):
                error.filename = path
            raise

    def get(self, key: str) -> bytes | mmap.mmap:
        """A local file is mapped, so that reading part of it costs only that part."""
        path = f"{self.root}/{key}"
        if is_remote(path):
            return _download(path)
        with open(path, "rb", buffering=0) as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def delete(self, key: str) -> None:
        path = f"{self.root}/{key}"
        with suppress(FileNotFoundError):
            filesystem(path).rm_file(path) if is_remote(path) else os.remove(path)

    def names(self) -> list[str]:
        try:
            if not is_remote(self.root):
                return [name for name in os.listdir(self.root) if not name.startswith(".")]
            return [key.rpartition("/")[2] for key in filesystem(self.root).ls(self.root)]
        except FileNotFoundError:
            return []

    def remove(self) -> None:
        if not is_remote(self.root):
            shutil.rmtree(self.root, ignore_errors=True)
            return
        s3 = filesystem(self.root)
        # One by one: bulk calls take brackets in names for patterns.
        for key in s3.find(self.root):
            s3.rm_file(key)


def _download(path: str) -> bytes:
    with _cache_lock:
        data = _cache.pop(path, None)
    data = data or bytes(filesystem(path).cat_file(path))
    with _cache_lock:
        _cache[path] = data
        while sum(map(len, _cache.values())) > _CACHE_BYTES:
            _cache.popitem(last=False)
    return data


class Blocks(MutableMapping[str, Array]):
    """Arrays as .npy files."""

    def __init__(self, folder: Scratch) -> None:
        self._folder = folder

    def __setitem__(self, key: str, array: Array) -> None:
        array, header = np.ascontiguousarray(array), io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, np.lib.format.header_data_from_array_1_0(array)
        )
        self._folder.put(key, header.getvalue(), array.reshape(-1).view(np.uint8).data)

    def __getitem__(self, key: str) -> Array:
        data = self._folder.get(key)
        start = 10 + int.from_bytes(data[8:10], "little")
        shape, dtype = _parse_header(data[8:start])
        return np.frombuffer(data, dtype, offset=start).reshape(shape)

    def __delitem__(self, key: str) -> None:
        self._folder.delete(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._folder.names())

    def __len__(self) -> int:
        return len(self._folder.names())


@lru_cache
def _parse_header(header: bytes) -> tuple[tuple[int, ...], np.dtype[Any]]:
    shape, _, dtype = np.lib.format.read_array_header_1_0(io.BytesIO(header))
    return shape, dtype
