"""Smaller copies, averaged in linear light, of any box by itself.

The filter is a tent as wide as two of the copy's pixels. It has no negative lobes, which in linear
light would put black rims round windows; sharpening is done afterwards, on the display's curve.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..base.fastmath import srgb_level
from ..base.jit import inline, pixel_kernel
from ..files.colour.colorspace import srgb_decode
from ..tiles.grid import CHUNK, Box, cover
from ..tiles.raster import Array, Computed, Raster, read_extended
from ..tiles.workspace import Workspace

f32 = np.float32

_STEP = 4  # A large reduction goes in steps of this, so that each has pieces for many workers.
_WIDEST_READ = 8 * CHUNK[1]
_SHARPENING = 0.2  # Times the Laplacian. About 0.05 would only make up for the tent.
_MOST_OVERSHOOT = 0.025  # Beyond a pixel's neighbours, as a share of white.


def resized(
    raster: Raster,
    shape: tuple[int, int],
    workspace: Workspace,
    *,
    dtype: np.dtype[Any] | None = None,
    sharpen: bool = False,
    wrap: bool = False,
) -> Raster:
    """A copy of codes on sRGB's curve, or of linear light; RGB, or RGBA with straight alpha.

    It has the source's type unless `dtype` names another. Only codes are sharpened.
    """
    dtype = dtype or raster.dtype
    while max(raster.shape[:2]) > 2 * _STEP * max(shape):
        rows, columns = (max(raster.shape[axis] // _STEP, shape[axis]) for axis in (0, 1))
        raster = workspace.store(f"reducing to {columns}", _averaged(raster, (rows, columns), wrap))
    light = _averaged(raster, shape, wrap)
    if dtype.kind == "f":
        return light
    return Computed(light.shape, dtype, partial(_codes, light, dtype, sharpen, wrap))


def _averaged(raster: Raster, shape: tuple[int, int], wrap: bool) -> Raster:
    compute = partial(_average, raster, shape, wrap)
    return Computed((*shape, raster.shape[2]), np.dtype(f32), compute)


class _Tents(NamedTuple):
    """Along one axis. Source pixel `first + i` gives `1 - share[i]` to the copy's pixel
    `node[i] - 1`, counted from the box's edge, and the rest to the next one."""

    first: int
    node: Array
    share: Array
    totals: Array  # Of the weights that each of the box's pixels gets.

    @classmethod
    def of(cls, pixels: slice, large: int, small: int, wrap: bool) -> "_Tents":
        scale, count = large / small, pixels.stop - pixels.start
        source = np.arange(int((pixels.start - 1) * scale) - 1, int((pixels.stop + 1) * scale) + 1)
        place = (source + 0.5) / scale - 0.5
        node = np.floor(place).astype(np.int64) - pixels.start + 1
        used = (node >= 0) & (node <= count) & (wrap | ((source >= 0) & (source < large)))
        node, share = node[used], (place % 1)[used].astype(f32)
        totals = np.bincount(node, 1 - share, count + 2) + np.bincount(node + 1, share, count + 2)
        return cls(int(source[used][0]), node, share, totals[1:-1].astype(f32))


def _average(raster: Raster, shape: tuple[int, int], wrap: bool, box: Box) -> Array:
    out = np.empty((*box.shape, raster.shape[2]), f32)
    columns = max(_WIDEST_READ * shape[1] // raster.shape[1], 1)
    for piece in [] if box.empty else cover(box, box.shape[0], columns):
        down = _Tents.of(piece.slices[0], raster.shape[0], shape[0], wrap=False)
        across = _Tents.of(piece.slices[1], raster.shape[1], shape[1], wrap)
        starts = np.searchsorted(across.node, np.arange(piece.shape[1] + 2))
        is_last = np.diff(down.node, append=-1) != 0  # Of the source rows that a row needs.
        running = np.zeros((2, len(across.node) * raster.shape[2]), f32)
        bottom = down.first + len(down.node)
        for top in range(down.first - down.first % CHUNK[0], bottom, CHUNK[0]):
            rows = max(top, down.first), min(top + CHUNK[0], bottom)
            strip = Box(*rows, across.first, across.first + len(across.node))
            block = np.ascontiguousarray(read_extended(raster, strip, wrap))
            part = slice(strip.top - down.first, strip.bottom - down.first)
            _add_rows(
                block.reshape(len(block), -1),
                _linear_table(raster.dtype),
                (down.node[part], down.share[part], is_last[part], down.totals),
                (starts, across.share, across.totals, piece.left - box.left),
                running,
                out,
            )
    return out


@cache
def _linear_table(dtype: np.dtype[Any]) -> Array:
    """The light of each code. It is empty for what is light already."""
    if dtype.kind == "f":
        return np.zeros(0, f32)
    return srgb_decode(np.linspace(0, 1, np.iinfo(dtype).max + 1)).astype(f32)


@pixel_kernel
def _add_rows(
    block: Array,
    table: Array,
    down: tuple[Array, Array, Array, Array],
    across: tuple[Array, Array, Array, int],
    running: Array,
    out: Array,
) -> None:
    """Each source row goes into two `running` sums. One that is complete is reduced into `out`."""
    nodes, shares, is_last, totals = down
    for i in range(len(block)):
        row, node, share = block[i], nodes[i], shares[i]
        this, following = running[node % 2], running[1 - node % 2]
        if out.shape[2] == 4:
            for j in range(0, len(row), 4):
                alpha = f32(row[j + 3]) / f32(max(len(table) - 1, 1))
                for k in range(4 if alpha > 0 else 0):
                    value = alpha if k == 3 else alpha * _light(row[j + k], table)
                    this[j + k] += (f32(1) - share) * value
                    following[j + k] += share * value
        else:
            for j in range(len(row)):
                value = _light(row[j], table)
                this[j] += (f32(1) - share) * value
                following[j] += share * value
        if is_last[i]:
            if node > 0:
                _reduce_row(this, across, totals[node - 1], out[node - 1])
            this[:] = 0


@inline
def _light(stored: Any, table: Array) -> f32:
    return f32(table[np.uint32(stored)]) if len(table) else f32(stored)


@inline
def _reduce_row(
    row: Array, across: tuple[Array, Array, Array, int], total: f32, out: Array
) -> None:
    starts, shares, totals, left = across
    channels = np.uint64(out.shape[1])
    r = g = b = a = f32(0)
    for node in range(len(starts) - 1):
        next_r = next_g = next_b = next_a = f32(0)
        for j in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            share, rest, at = shares[j], f32(1) - shares[j], j * channels
            red, green, blue = row[at], row[at + np.uint64(1)], row[at + np.uint64(2)]
            r, g, b = r + rest * red, g + rest * green, b + rest * blue
            next_r, next_g, next_b = (
                next_r + share * red,
                next_g + share * green,
                next_b + share * blue,
            )
            if channels == 4:
                a, next_a = (
                    a + rest * row[at + np.uint64(3)],
                    next_a + share * row[at + np.uint64(3)],
                )
        if node > 0:
            pixel, weight = np.uint64(left + node - 1), total * totals[node - 1]
            if channels == 4:
                out[pixel, 3], weight = _snapped(a / weight), a
            scale = f32(1) / weight if weight > 0 else f32(0)
            out[pixel, 0], out[pixel, 1], out[pixel, 2] = r * scale, g * scale, b * scale
        r, g, b, a = next_r, next_g, next_b, next_a


@inline
def _snapped(alpha: f32) -> f32:
    """Rounding must not make an opaque picture slightly transparent."""
    return f32(1) if alpha > f32(1 - 2e-6) else alpha


def _codes(light: Raster, dtype: np.dtype[Any], sharpen: bool, wrap: bool, box: Box) -> Array:
    out = np.empty((*box.shape, light.shape[2]), dtype)
    if not box.empty:
        levels = np.ascontiguousarray(read_extended(light, box.grown(1), wrap))
        _encode(levels.reshape(-1), light.shape[2])
        amount, peak = f32(_SHARPENING * sharpen), f32(np.iinfo(dtype).max)
        flat = levels.reshape(len(levels), -1)
        _sharpen(flat, light.shape[2], amount, peak, box.top, box.left, out.reshape(len(out), -1))
    return out


@pixel_kernel
def _encode(values: Array, channels: int) -> None:
    """From linear light to sRGB's curve, in place. Alpha stays."""
    alpha_bits = 3 if channels == 4 else 0
    for j in range(len(values)):
        level = srgb_level(values[j])
        values[j] = values[j] if j & alpha_bits == 3 else level


@pixel_kernel
def _sharpen(
    levels: Array, channels: int, amount: f32, peak: f32, top: int, left: int, out: Array
) -> None:
    """`levels` has a border of one pixel. The codes are dithered as `quantise` does it."""
    count, limit = out.shape[1], f32(_MOST_OVERSHOOT)
    columns = ((np.arange(count) // channels + left) * 49471).astype(np.uint16)
    for i in range(len(out)):
        above, below = levels[i, channels:], levels[i + 2, channels:]
        before, row, after = levels[i + 1], levels[i + 1, channels:], levels[i + 1, 2 * channels :]
        line, phase = out[i], np.uint16((top + i) * 37345)
        for j in range(count):
            x, n, s, w, e = row[j], above[j], below[j], before[j], after[j]
            low, high = min(min(min(n, s), min(w, e)), x), max(max(max(n, s), max(w, e)), x)
            x = min(
                max(x + amount * ((x - n) + (x - s) + (x - w) + (x - e)), low - limit), high + limit
            )
            noise = f32(np.uint16(phase + columns[j])) * f32(0.94 / 2**16) + f32(0.03)
            line[j] = np.int32(min(max(x, f32(0)), f32(1)) * peak + noise)
        for j in range(3, count if channels == 4 else 0, 4):
            if min(above[j], below[j], before[j], after[j]) == 0:  # No colour there to sharpen by.
                for k in range(j - 3, j):
                    line[k] = np.int32(row[k] * peak + f32(0.5))
            line[j] = np.int32(row[j] * peak + f32(0.5))
