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

GREEN = 1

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
        wide = np.uint16 if codes.dtype == np.uint8 else np.uint32
        sums = np.empty((2, box.shape[1] * size * codes.shape[2]), wide)
        _summarise(codes, size, np.iinfo(codes.dtype).max, sums, part)
    return cells


def read_codes(frame: Raster, box: Box) -> Array:
    """Pixels in the one memory layout that the kernels are compiled for."""
    codes = np.ascontiguousarray(frame[box.slices]).view()
    codes.flags.writeable = False
    return codes


@kernel
def _summarise(codes: Array, size: int, top_code: int, sums: Array, cells: Array) -> None:
    """`size` is a power of two. `sums` is scratch space: twice a row of whole cells' codes."""
    height, width, channels = codes.shape
    length, padded = width * channels, sums.shape[1]
    flat = codes.reshape(height, length)
    lows, highs = np.empty((2, padded), codes.dtype), np.empty((2, padded), codes.dtype)
    for i in range(cells.shape[0]):
        bottom = min((i + 1) * size, height)
        total, low, high = sums[0], lows[0], highs[0]
        for k in range(padded):
            total[k], low[k], high[k] = 0, top_code, 0
        for y in range(i * size, bottom):
            row = flat[y]
            for k in range(length):
                total[k] += row[k]
                low[k], high[k] = min(low[k], row[k]), max(high[k], row[k])
        # Each pixel joins the next, then each pair the next pair. Most of it is wasted, but it
        # vectorises, which a loop over a cell's own pixels does not.
        span, side = 1, 0
        while span < size:
            step, side = span * channels, 1 - side
            more, lower, higher = total[step:], low[step:], high[step:]
            new_total, new_low, new_high = sums[side], lows[side], highs[side]
            for k in range(padded - (2 * span - 1) * channels):
                new_total[k] = total[k] + more[k]
                new_low[k], new_high[k] = min(low[k], lower[k]), max(high[k], higher[k])
            total, low, high, span = new_total, new_low, new_high, 2 * span
        line, per_code = cells[i], np.float32(1 / top_code)
        for j in range(len(line)):
            at, count = j * size * channels, (bottom - i * size) * min(size, width - j * size)
            is_valid = channels == 3 or low[at + 3] > 0
            scale = per_code / np.float32(count) if is_valid else np.float32(np.nan)
            for channel in range(3):
                line[j, channel] = np.float32(total[at + channel]) * scale
            line[j, PEAK] = np.float32(max(high[at], high[at + 1], high[at + 2])) * per_code
            if channels == 4 and 0 < low[at + 3] <= top_code >> 10:  # Beside a clipped photosite.
                line[j, PEAK] = 1
            line[j, SPREAD] = np.float32(high[at + GREEN] - low[at + GREEN]) * per_code
