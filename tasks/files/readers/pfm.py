"""Portable float maps."""

import math
import re
from functools import partial

import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed
from ..colour.decoding import LINEAR, Samples
from ..limits import check_size
from ..source import ImageInfo, Opened, upright
from ..tags.metadata import Metadata

_GAP = rb"(?:\s|#[^\n]*+\n)++"
_HEADER = re.compile(
    rb"P([Ff])%b(\d{1,12})%b(\d{1,12})%b([-+.\deE]+)(?: *\r?\n|\s)" % ((_GAP,) * 3)
)
_BOTTOM_UP = 4


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        found, size = _HEADER.match(file.read(4096)), size_of(file)
    scale = float(found[4]) if found else 0
    if not found or not scale or not math.isfinite(scale):
        raise Unusable("the PFM header is truncated or damaged")
    shape = (int(found[3]), int(found[2]), 3 if found[1] == b"F" else 1)
    check_size(*shape)
    if size < found.end() + 4 * math.prod(shape):
        raise EOFError
    # The sign gives the byte order. Programs disagree on what the size means, so it is ignored.
    read = partial(_read, path, found.end(), shape, "<f4" if scale < 0 else ">f4")
    stored = upright(Computed(shape, np.dtype(np.float32), read), _BOTTOM_UP)
    return Opened(
        ImageInfo(shape[1], shape[0], False, "hdr", Metadata()), stored, Samples(LINEAR), True
    )


def _read(path: str, start: int, shape: tuple[int, ...], dtype: str, box: Box) -> Array:
    stride = 4 * shape[1] * shape[2]
    with open_binary(path) as file:
        data = read_exactly(file, start + box.top * stride, box.shape[0] * stride)
    rows = np.frombuffer(data, dtype).reshape(-1, *shape[1:])
    return rows[:, box.left : box.right].astype(np.float32)
