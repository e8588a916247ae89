"""Decoding JPEG, PNG and WebP with libvips: whole, or from the top in bounded memory."""

import io
import os
import re
import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np
import pyvips

from ...storage.failures import Unusable
from ...storage.locations import is_remote, open_binary, read_exactly
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..containers.jpeg_segments import END, Head
from ..limits import MAX_PIXELS
from ..source import Whole

_KEPT_ROWS = 512  # Threads ask for bands slightly out of order.
_MAX_STREAMS = 16
_NO_MEMORY = re.compile("out of memory|insufficient memory", re.IGNORECASE)
_HARMLESS = re.compile("extraneous bytes|Invalid SOS|JFIF|Adobe|ICC")


class Loader:
    """libvips' image, with the source that must outlive it."""

    def __init__(self, path: str, strict: bool = False) -> None:
        file = open_binary(path)
        kind = {b"\xff": "jpeg", b"\x89": "png", b"R": "webp"}[read_exactly(file, 0, 1)]
        ending = END if strict and kind == "jpeg" and _may_lack_only_its_end(file) else b""
        if is_remote(path) or ending:
            file.seek(0)
            rest = io.BytesIO(ending)
            self.source = pyvips.SourceCustom()
            self.source.on_read(lambda size: file.read(size) or rest.read(size))
            if not ending:
                self.source.on_seek(file.seek)
        else:
            file.close()
            self.source = pyvips.Source.new_from_file(os.fsencode(path))
        # Naming the loader keeps libvips from reading brackets in a file's name as options.
        self.image = pyvips.Operation.call(
            f"{kind}load_source",
            self.source,
            access="sequential",
            fail_on="warning" if strict and kind == "jpeg" else "error",
        )


def _may_lack_only_its_end(file: IO[bytes]) -> bool:
    """Given the marker, libjpeg still warns if the last scan stops short."""
    head = Head.read(file)
    return not head.has_end(file) and head.begins_every_scan(file)


def _decoded(read: Callable[[bool], Array]) -> Array:
    """libjpeg only warns when it pads a picture, as it does about harmless oddities.

    So the first try stops at any warning, and a second follows if that was of the harmless kind.
    """
    for strict in (True, False):
        try:
            return read(strict)
        except pyvips.Error as error:
            if _NO_MEMORY.search(error.detail):
                raise MemoryError from error
            if not strict or not _HARMLESS.search(error.detail):
                break
    raise Unusable("the file is truncated or damaged")


def decode_whole(path: str) -> Array:
    def read(strict: bool) -> Array:
        loader = Loader(path, strict)
        pixels: Array = loader.image.numpy()
        return pixels

    return _decoded(read)


def decode_part(path: str, start: int, length: int) -> Array:
    """A JPEG that lies within another's file."""
    with open_binary(path) as file:
        data = read_exactly(file, start, length)

    def read(strict: bool) -> Array:
        fail_on = "warning" if strict else "error"
        pixels: Array = pyvips.Image.jpegload_buffer(data + END * strict, fail_on=fail_on).numpy()
        return pixels

    return _decoded(read)


class Streamed(Whole):
    """A huge image, decoded from the top in bounded memory. Going back starts it again.

    Each process keeps its place in the file from one task to the next.
    """

    max_pixels = MAX_PIXELS
    _cursors: "OrderedDict[bytes, _Cursor]" = OrderedDict()  # noqa: RUF012
    _cursors_lock = threading.Lock()

    def __init__(self, path: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        super().__init__(shape, dtype, partial(decode_whole, path))
        self._path = path

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        if self._array is not None:
            return self._array[index]
        with self._cursors_lock:
            return _decoded(partial(self._read, Box.of(index, self.shape)))

    def _read(self, box: Box, strict: bool) -> Array:
        cursor = self._cursors.pop(self._token, None)
        if cursor is None or box.top < cursor.top:
            cursor = _Cursor(Loader(self._path, strict), self.dtype)
        block = cursor.read(box)
        self._cursors[self._token] = cursor
        while len(self._cursors) > _MAX_STREAMS:
            self._cursors.popitem(last=False)
        return block


class _Cursor:
    """The strips that were decoded last."""

    step = 32

    def __init__(self, loader: Loader, dtype: np.dtype[Any]) -> None:
        self.loader, self.image, self.dtype = loader, loader.image, dtype
        self.region = pyvips.Region.new(self.image)
        self.strips: list[Array] = []
        self.top = 0

    def read(self, box: Box) -> Array:
        height, width = self.image.height, self.image.width
        while (row := self.top + self.step * len(self.strips)) < box.bottom:
            data = self.region.fetch(0, row, width, min(self.step, height - row))
            self.strips.append(np.frombuffer(data, self.dtype).reshape(-1, width, self.image.bands))
            while self.top + self.step <= min(box.top, row - _KEPT_ROWS):
                del self.strips[0]
                self.top += self.step
        first, skip = divmod(box.top - self.top, self.step)
        strips = self.strips[first : -((self.top - box.bottom) // self.step)]
        block = np.concatenate([strip[:, box.left : box.right] for strip in strips])
        return block[skip : skip + box.shape[0]]
