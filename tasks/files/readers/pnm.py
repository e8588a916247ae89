"""Netpbm's PPM, PGM and PBM, in binary or as text. They name no colour space, and count as sRGB."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ..colour.decoding import SRGB, Samples, peak_of
from ..limits import check_size
from ..source import ImageInfo, Opened, Whole
from ..tags.metadata import Metadata

_NUMBER = rb"(?:\s|#[^\r\n]*+[\r\n])++(\d{1,12})"
_HEADERS = (rb"P([14])%b%b()\s" % ((_NUMBER,) * 2), rb"P([2356])%b%b%b\s" % ((_NUMBER,) * 3))
_SPACES = b" \t\r\n\v\f"
_TEXT_BITS, _BITS, _COLOUR = 1, 4, (3, 6)


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        head, size = file.read(1 << 16), size_of(file)
    found = next(filter(None, (re.match(pattern, head) for pattern in _HEADERS)), None)
    peak = int(found[4] or 1) if found else 0
    if not found or not 0 < peak <= 65535:
        raise Unusable("the PPM header is truncated or damaged")
    kind, start = int(found[1]), found.end()
    shape = (int(found[3]), int(found[2]), 3 if kind in _COLOUR else 1)
    check_size(*shape)
    pixels, is_text = _Pixels(path, start, shape, kind, peak), kind < _BITS
    if size - start < (math.prod(shape) if is_text else pixels.stride * shape[0]):
        raise EOFError
    stored: Raster = Whole(shape, pixels.dtype, pixels.parse) if is_text else pixels
    return Opened(ImageInfo.of(stored, False, SRGB, Metadata()), stored, Samples(SRGB), not is_text)


@dataclass(frozen=True)
class _Pixels:
    path: str
    start: int
    shape: tuple[int, ...]
    kind: int
    peak: int

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8 if self.peak < 256 else np.uint16)

    @property
    def stride(self) -> int:
        _, width, channels = self.shape
        return -(-width // 8) if self.kind == _BITS else width * channels * self.dtype.itemsize

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        with open_binary(self.path) as file:
            data = read_exactly(
                file, self.start + box.top * self.stride, box.shape[0] * self.stride
            )
        values = np.frombuffer(data, self.dtype.newbyteorder(">"))
        rows = values.reshape(box.shape[0], -1, self.shape[2])
        if self.kind == _BITS:
            rows = 1 - np.unpackbits(rows, axis=1)
        return self._stretched(rows[:, box.left : box.right])

    def parse(self) -> Array:
        with open_binary(self.path) as file:
            file.seek(self.start)
            text = re.sub(rb"#[^\r\n]*", b"", file.read())
        if text.translate(None, b"0123456789" + _SPACES):
            raise Unusable("its pixels are damaged")
        if self.kind == _TEXT_BITS:
            values = np.frombuffer(text.translate(None, _SPACES), np.uint8) == ord("0")
        else:
            values = np.fromstring(text, np.int64, sep=" ")
        if len(values) < math.prod(self.shape):
            raise EOFError
        return self._stretched(values[: math.prod(self.shape)].reshape(self.shape))

    def _stretched(self, values: Array) -> Array:
        white = peak_of(self.dtype)
        if self.peak != white:
            values = np.rint(values * np.float32(white / self.peak))
        return np.minimum(values, white).astype(self.dtype)
