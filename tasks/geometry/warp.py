"""A picture as its framing shows it: one bicubic resampling, of any box by itself."""

from functools import partial

import numpy as np

from ..base.jit import inline, pixel_kernel
from ..files.source import turned
from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster
from .framing import Framing, project
from .radial import at_radius

f32 = np.float32

_SPAN = 64  # Places are worked out this many at a time, so that rounding is the same in any box.
_MOST_READ = 1 << 23  # Pixels of the source at once.
_NO_LENS = np.ones((0, 0))
# The EXIF orientation for each direction in which the picture's rows run through the source.
_ORIENTATIONS = {(1, 0): 1, (0, -1): 6, (-1, 0): 3, (0, 1): 8}


def framed(raster: Raster, framing: Framing) -> Raster:
    """Codes or linear light, with or without straight alpha, at full size or reduced.

    A turned band crosses many of the source's, so a source that is costly should be stored first.
    """
    if framing.changes_nothing:
        return raster
    framing = framing.for_copy(raster.shape)
    compute = partial(_cut if framing.keeps_pixels else _warp, raster, framing)
    return Computed((*framing.shape, *raster.shape[2:]), raster.dtype, compute)


def _cut(raster: Raster, framing: Framing, box: Box) -> Array:
    ends = project(framing.matrix, np.array([(box.left, box.top), (box.right, box.bottom)]))
    (left, top), (right, bottom) = np.sort(ends.astype(int), axis=0).tolist()
    turn = _ORIENTATIONS[int(framing.matrix[0, 0]), int(framing.matrix[1, 0])]
    return np.ascontiguousarray(turned(raster[top:bottom, left:right], turn))


def _warp(raster: Raster, framing: Framing, box: Box) -> Array:
    out = np.empty((*box.shape, *raster.shape[2:]), raster.dtype)
    ratios = framing.distortion.ratios if framing.distortion else _NO_LENS
    has_fringes = bool((ratios != ratios[1:2]).any()) and len(raster.shape) == 3
    top_code = 0 if raster.dtype.kind == "f" else int(np.iinfo(raster.dtype).max)
    pieces = [] if box.empty else [box]
    while pieces:
        piece = pieces.pop()
        needed, (rows, columns) = _source_box(framing, piece), piece.shape
        read = needed.shape[0] * needed.shape[1]
        if read > min(3 * rows * columns + (1 << 16), _MOST_READ) and max(rows, columns) > _SPAN:
            pieces += _halves(piece)
            continue
        block = np.ascontiguousarray(np.atleast_3d(raster[needed.slices]))
        places = (needed.top, needed.left, *framing.source_shape)
        corner = (piece.top, piece.left, piece.top - box.top, piece.left - box.left, rows, columns)
        target = np.atleast_3d(out)
        _resample(block, places, framing.matrix, ratios, has_fringes, top_code, corner, target)
    return out


def _halves(box: Box) -> list[Box]:
    if box.shape[0] > box.shape[1]:
        middle = (box.top + box.bottom) // 2
        return [box._replace(top=middle), box._replace(bottom=middle)]
    middle = (box.left + box.right) // 2
    return [box._replace(left=middle), box._replace(right=middle)]


def _source_box(framing: Framing, box: Box) -> Box:
    """The source's pixels that a box is made from."""
    x, y = np.linspace(box.left, box.right, 33), np.linspace(box.top, box.bottom, 33)
    found = framing.to_source(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    margin = 3.0
    if lens := framing.distortion:  # For red and blue, and for edges that bend between the points.
        fringe = np.abs(lens.ratios - lens.ratios[1]).max() * np.hypot(*framing.source_shape) / 2
        margin += fringe + 1e-3 * max(box.shape)
    last = np.array(framing.source_shape[::-1]) - 1
    left, top = np.clip(found.min(axis=0) - margin, 0, last).astype(int).tolist()
    right, bottom = np.clip(found.max(axis=0) + margin, 0, last).astype(int).tolist()
    return Box(top, bottom + 1, left, right + 1)


@pixel_kernel
def _resample(
    block: Array,
    places: tuple[int, int, int, int],
    matrix: Array,
    ratios: Array,
    has_fringes: bool,
    top_code: int,
    corner: tuple[int, int, int, int, int, int],
    out: Array,
) -> None:
    """`places` is the block's top and left in the source, and the source's shape. `corner` is the
    piece's top and left in the picture, the same in `out`, and its shape."""
    block_top, block_left, height, width = places
    top, left, out_top, out_left, rows, columns = corner
    channels, flat, flat_out = block.shape[2], block.reshape(-1), out.reshape(-1)
    stride, last_row, last_column = block.shape[1] * channels, len(block) - 1, block.shape[1] - 1
    middle_x, middle_y = width / 2, height / 2
    per_radius = 1 / np.hypot(middle_x, middle_y)
    xs, ys, radii, scales = np.empty(_SPAN), np.empty(_SPAN), np.empty(_SPAN), np.ones(_SPAN)
    cells, shares = np.empty((2, _SPAN), np.int32), np.empty((2, _SPAN), f32)
    for i in range(rows):
        v = top + i + 0.5
        for first in range(0, columns, _SPAN):
            for j in range(_SPAN):
                u = np.int32(left + first + j) + 0.5
                depth = 1 / (matrix[2, 0] * u + (matrix[2, 1] * v + matrix[2, 2]))
                xs[j] = (matrix[0, 0] * u + (matrix[0, 1] * v + matrix[0, 2])) * depth - middle_x
                ys[j] = (matrix[1, 0] * u + (matrix[1, 1] * v + matrix[1, 2])) * depth - middle_y
                radii[j] = np.sqrt(xs[j] ** 2 + ys[j] ** 2) * per_radius
            for k in range(channels):
                if k == 0 or has_fringes:
                    if len(ratios):
                        table = ratios[k if has_fringes and k < 3 else 1]
                        for j in range(_SPAN):
                            scales[j] = at_radius(table, radii[j])
                    for j in range(_SPAN):
                        x, y = (
                            xs[j] * scales[j] + middle_x - 0.5,
                            ys[j] * scales[j] + middle_y - 0.5,
                        )
                        cells[0, j], shares[0, j] = np.floor(x) - block_left, x - np.floor(x)
                        cells[1, j], shares[1, j] = np.floor(y) - block_top, y - np.floor(y)
                start = ((out_top + i) * out.shape[1] + out_left + first) * channels + k
                for j in range(min(_SPAN, columns - first)):
                    across = _taps(cells[0, j], last_column, channels, k)
                    down = _taps(cells[1, j], last_row, stride, 0)
                    s, t = shares[0, j], shares[1, j]
                    if channels == 4 and not _is_even(flat, across, down, 3 - k):
                        value = _bilinear_by_alpha(flat, across, down, s, t, 3 - k)
                    else:
                        value = _bicubic(flat, across, down, s, t, top_code)
                    flat_out[np.uint64(start + j * channels)] = value + f32(0.5 if top_code else 0)


Taps = tuple[int, int, int, int]


@inline
def _taps(cell: int, last: int, stride: int, offset: int) -> Taps:
    """Offsets of the four pixels round a place. Beyond the edge, the last one repeats."""
    return (
        min(max(cell - 1, 0), last) * stride + offset,
        min(max(cell, 0), last) * stride + offset,
        min(max(cell + 1, 0), last) * stride + offset,
        min(max(cell + 2, 0), last) * stride + offset,
    )


@inline
def _at(flat: Array, index: int) -> f32:
    return f32(flat[np.uint64(index)])


@inline
def _catmull_rom(t: f32) -> tuple[f32, f32, f32, f32]:
    rest, half = f32(1) - t, f32(0.5)
    before, after = -half * t * rest * rest, -half * t * t * rest
    return before, rest - f32(2) * before + after, t - f32(2) * after + before, after


@inline
def _row(flat: Array, row: int, across: Taps, w: tuple[f32, f32, f32, f32]) -> f32:
    near = w[1] * _at(flat, row + across[1]) + w[2] * _at(flat, row + across[2])
    return near + w[0] * _at(flat, row + across[0]) + w[3] * _at(flat, row + across[3])


@inline
def _bicubic(flat: Array, across: Taps, down: Taps, s: f32, t: f32, top_code: int) -> f32:
    wx, wy = _catmull_rom(s), _catmull_rom(t)
    value = wy[0] * _row(flat, down[0], across, wx) + wy[1] * _row(flat, down[1], across, wx)
    value += wy[2] * _row(flat, down[2], across, wx) + wy[3] * _row(flat, down[3], across, wx)
    if top_code:
        return min(max(value, f32(0)), f32(top_code))
    # In linear light, the negative lobes would put a black ring round a lamp.
    upper = min(_at(flat, down[1] + across[1]), _at(flat, down[1] + across[2]))
    lower = min(_at(flat, down[2] + across[1]), _at(flat, down[2] + across[2]))
    return max(value, min(upper, lower))


@inline
def _is_even(flat: Array, across: Taps, down: Taps, to_alpha: int) -> bool:
    """Whether all sixteen pixels are visible, and equally so."""
    alpha = _at(flat, down[1] + across[1] + to_alpha)
    even = bool(alpha > 0)
    for row in down:
        for column in across:
            even &= bool(_at(flat, row + column + to_alpha) == alpha)
    return even


@inline
def _bilinear_by_alpha(flat: Array, across: Taps, down: Taps, s: f32, t: f32, to_alpha: int) -> f32:
    """At the edge of a transparent area, whose hidden colours must not bleed in."""
    total, weight = f32(0), f32(0)
    for row, row_share in ((down[1], f32(1) - t), (down[2], t)):
        for column, share in ((across[1], f32(1) - s), (across[2], s)):
            seen = row_share * share * _at(flat, row + column + to_alpha)
            if seen > 0:
                total += seen * _at(flat, row + column)
                weight += seen
    return weight if to_alpha == 0 or weight == 0 else total / weight
