"""A frame summarised in small squares. Everything that is estimated is estimated from these."""

import math
from functools import partial

import numpy as np

from ..base.jit import kernel
from ..tiles.grid import CHUNK, Box
from ..tiles.raster import Array, Computed, Raster
from ..tiles.statistics import sample_step

# After the mean red, green and blue codes (0..1, NaN where a pixel is invalid), a cell holds:
PEAK = 3  # the highest code in any channel,
SPREAD = 4  # and the range of green.

_SAMPLES = 1 << 17


def cell_size(shape: tuple[int, ...]) -> int:
    pixels = shape[0] * shape[1]
    return 1 if min(shape[:2]) < 64 else 2 if pixels < 1e6 else 4 if pixels < 16e6 else 8


def sample_stride(shape: tuple[int, ...]) -> int:
    """Every this-many-th of a raster's `sample` is enough to calibrate by."""
    return math.ceil(shape[0] * shape[1] / sample_step(shape) / _SAMPLES)


def cells_of(frame: Raster) -> Raster:
    size = cell_size(frame.shape)
    shape = (math.ceil(frame.shape[0] / size), math.ceil(frame.shape[1] / size), 5)
    return Computed(shape, np.dtype(np.float32), partial(_cells, frame, size))


def _cells(frame: Raster, size: int, box: Box) -> Array:
    cells = np.empty((*box.shape, 5), np.float32)
    rows = CHUNK[0] // size  # Bounds what is read at once.
    for top in range(0, box.shape[0], rows):
        part = cells[top : top + rows]
        first = (box.top + top) * size
        pixels = Box(first, first + len(part) * size, box.left * size, box.right * size)
        codes = read_codes(frame, pixels.overlap(Box.whole(frame.shape)))
        _summarise(codes, size, np.iinfo(codes.dtype).max, part)
    return cells


def read_codes(frame: Raster, box: Box) -> Array:
    """Pixels in the one memory layout that the kernels are compiled for."""
    codes = np.ascontiguousarray(frame[box.slices]).view()
    codes.flags.writeable = False
    return codes


@kernel
def _summarise(codes: Array, size: int, top_code: int, cells: Array) -> None:
    height, width, channels = codes.shape
    length = width * channels
    flat = codes.reshape(height, length)
    sums = np.empty(length, np.int32)
    lows, highs = np.empty(length, np.int32), np.empty(length, np.int32)
    for i in range(cells.shape[0]):
        bottom = min((i + 1) * size, height)
        for k in range(length):
            sums[k], lows[k], highs[k] = 0, top_code, 0
        for y in range(i * size, bottom):  # Down the columns first, which vectorises.
            row = flat[y]
            for k in range(length):
                sums[k] += row[k]
                lows[k] = min(lows[k], np.int32(row[k]))
                highs[k] = max(highs[k], np.int32(row[k]))
        for j in range(cells.shape[1]):
            right = min((j + 1) * size, width)
            red = green = blue = peak = high = 0
            low = alpha = top_code
            for x in range(j * size, right):
                at = np.uint64(x * channels)
                middle, last = at + np.uint64(1), at + np.uint64(2)
                red, green, blue = red + sums[at], green + sums[middle], blue + sums[last]
                peak = max(peak, highs[at], highs[last])
                low, high = min(low, lows[middle]), max(high, highs[middle])
                if channels == 4:
                    alpha = min(alpha, lows[at + np.uint64(3)])
            scale = 1 / (top_code * (bottom - i * size) * (right - j * size)) if alpha else np.nan
            cells[i, j, 0], cells[i, j, 1] = red * scale, green * scale
            cells[i, j, 2] = blue * scale
            cells[i, j, PEAK] = max(peak, high) / top_code
            cells[i, j, SPREAD] = (high - low) / top_code
