"""Burt and Adelson's pyramid steps, as lazy rasters of any size and any number of channels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np

from ...tiles.grid import Box, cover
from ...tiles.raster import Array, Computed, Raster, read_extended

_PIECE = (128, 512)  # Many channels of a whole band would not fit a worker's memory.
_AT_ONCE = 64  # OpenCV limits the channels of an array.


def piecewise(
    compute: Callable[[Box], Array], shape: tuple[int, ...], dtype: type[np.floating[Any]]
) -> Raster:
    """A raster that is worked out in small pieces, however much of it is asked for."""
    return Computed(shape, np.dtype(dtype), partial(_in_pieces, compute, shape[2], dtype))


def _in_pieces(
    compute: Callable[[Box], Array], channels: int, dtype: type[np.floating[Any]], box: Box
) -> Array:
    out = np.empty((*box.shape, channels), dtype)
    for piece in cover(box, *_PIECE):
        out[piece.within(box)] = compute(piece)
    return out


def halved_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (shape[0] + 1) // 2, (shape[1] + 1) // 2, *shape[2:]


def read_down(large: Raster, wrap: bool, box: Box) -> Array:
    """A box of the next coarser level."""
    block = read_extended(large, Box(*(2 * edge for edge in box)).grown(2), wrap)
    return _by_channels(cv2.pyrDown, block)[1:-1, 1:-1]


def read_up(small: Raster, wrap: bool, box: Box) -> Array:
    """A box of the next finer level."""
    source = Box(box.top // 2, (box.bottom + 1) // 2, box.left // 2, (box.right + 1) // 2).grown(1)
    large = _by_channels(cv2.pyrUp, read_extended(small, source, wrap))
    return large[box.within(Box(*(2 * edge for edge in source)))]


def _by_channels(step: Callable[[Array], Array], block: Array) -> Array:
    parts = [
        np.atleast_3d(step(np.ascontiguousarray(block[..., first : first + _AT_ONCE], np.float32)))
        for first in range(0, block.shape[2], _AT_ONCE)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
