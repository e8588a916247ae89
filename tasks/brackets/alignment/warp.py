"""Resampling a frame onto the reference frame's pixels."""

from functools import partial

import cv2
import numpy as np

from ...base.jit import inline, kernel
from ...tiles.grid import CHUNK, Box, cover
from ...tiles.raster import Array, Computed, Raster
from ..cells import read_codes
from ..merging.arithmetic import bounded, cubic
from .motion import project

_SPAN = 512  # Pixels whose weights stay in the fastest cache.
_LANES = 16
_BLOCK = 32
_PADDED = _SPAN + _LANES


def warped(frame: Raster, homography: Array, spreads_clipping: bool = True) -> Raster:
    """The frame, looked up at `homography` of each (x, y); alpha is 0 beyond its edges.

    If it `spreads_clipping`, a pixel beside a clipped one is clipped too, so that a darker frame
    supplies it: diluted, it would look sound.
    """
    return Computed(
        (*frame.shape[:2], 4), frame.dtype, partial(_warp, frame, homography, spreads_clipping)
    )


def _warp(frame: Raster, homography: Array, spreads_clipping: bool, box: Box) -> Array:
    result = np.empty((*box.shape, 4), frame.dtype)
    top_code, whole = int(np.iinfo(frame.dtype).max), Box.whole(frame.shape)
    for piece in cover(box, CHUNK[0], 2 * CHUNK[1]):  # Turned, a long box would read a tall one.
        corners = [(x, y) for x in (piece.left, piece.right) for y in (piece.top, piece.bottom)]
        x, y = project(homography, np.array(corners, float)).T
        needed = Box(int(y.min()), int(y.max()), int(x.min()), int(x.max())).grown(4)
        planes = _planes(frame, needed)
        if len(planes) == 4:  # Inverted, so that the rule which spreads clipping spreads gaps.
            np.invert(planes[3], out=planes[3])
        part = np.empty((piece.shape[0], 4 * piece.shape[1]), frame.dtype)
        origins = (needed.top, needed.left, piece.top, piece.left)
        _resample(planes, homography, origins, whole.shape, top_code, spreads_clipping, part)
        if piece == box:
            return part.reshape(result.shape)
        result[piece.within(box)] = part.reshape(*piece.shape, 4)
    return result


def _planes(frame: Raster, box: Box) -> Array:
    """(channels, rows, columns) with the frame's edges repeated, and spare rows to overrun."""
    (height, width), spare = frame.shape[:2], -(-_LANES // box.shape[1])
    rows = np.clip([box.top, box.bottom - 1], 0, height - 1).tolist()
    columns = np.clip([box.left, box.right - 1], 0, width - 1).tolist()
    inside = Box(rows[0], rows[1] + 1, columns[0], columns[1] + 1)
    above = min(max(inside.top - box.top, 0), box.shape[0] - inside.shape[0])
    before = min(max(inside.left - box.left, 0), box.shape[1] - inside.shape[1])
    below, after = box.shape[0] + spare - inside.shape[0] - above, box.shape[1] - inside.shape[1]
    planes = np.empty((frame.shape[2], box.shape[0] + spare, box.shape[1]), frame.dtype)
    for plane, codes in zip(planes, cv2.split(read_codes(frame, inside)), strict=True):
        cv2.copyMakeBorder(codes, above, below, before, after - before, cv2.BORDER_REPLICATE, plane)
    return planes


@kernel
def _resample(
    planes: Array,
    matrix: Array,
    origins: tuple[int, int, int, int],
    frame_shape: tuple[int, int],
    top_code: int,
    spreads_clipping: bool,
    out: Array,
) -> None:
    """Bicubic resampling into flattened RGBA rows.

    A hand turns the camera little, so long runs of pixels share one whole-pixel offset and read
    consecutive memory. Working run by run lets the inner loop use vector instructions.
    """
    planes_top, planes_left, out_top, out_left = origins
    width, stride, flat = out.shape[1] // 4, planes.shape[2], planes.reshape(len(planes), -1)
    last_row, last_column = frame_shape[0] - 1, frame_shape[1] - 1
    offsets, opaque = np.empty(_SPAN, np.int32), np.empty(_SPAN, out.dtype)
    weights, codes = np.zeros(8 * _PADDED, np.float32), np.zeros((4, _PADDED), out.dtype)
    xu, yu, zu = matrix[0, 0], matrix[1, 0], matrix[2, 0]
    for i in range(out.shape[0]):
        v = out_top + i
        x0, y0 = matrix[0, 1] * v + matrix[0, 2], matrix[1, 1] * v + matrix[1, 2]
        z0 = matrix[2, 1] * v + matrix[2, 2]
        for first in range(0, width, _SPAN):
            for j in range(_SPAN):
                u = np.float64(np.int32(out_left + first + j))
                depth = 1 / (zu * u + z0)
                x, y = (xu * u + x0) * depth, (yu * u + y0) * depth
                left, top = np.floor(x), np.floor(y)
                weights[j], weights[4 * _PADDED + j] = x - left, y - top
                inside = (left >= 0) & (left < last_column) & (top >= 0) & (top < last_row)
                opaque[j] = top_code if inside else 0
                # From this pixel's place in the span to the corner of its 4 x 4 neighbours.
                offsets[j] = np.int32(
                    (top - (planes_top + 1)) * stride
                    + (left - u + (out_left + first - planes_left - 1))
                )
            for axis in (weights, weights[4 * _PADDED :]):
                for j in range(_SPAN):
                    axis[j], axis[_PADDED + j], axis[2 * _PADDED + j], axis[3 * _PADDED + j] = (
                        cubic(axis[j])
                    )
            start, count = 0, min(_SPAN, width - first)
            while start < count:
                length = _run_length(offsets[start:count])
                for k in range(len(planes)):
                    source = flat[k, start + offsets[start] :]
                    spread = top_code if spreads_clipping or k == 3 else -1
                    _run(source, stride, weights[start:], spread, length, codes[k, start:])
                start += length
            line = out[i, 4 * first :]
            for j in range(count):
                line[4 * j], line[4 * j + 1] = codes[0, j], codes[1, j]
                line[4 * j + 2], line[4 * j + 3] = codes[2, j], opaque[j] & ~codes[3, j]


@inline
def _run_length(offsets: Array) -> int:
    """How many equal the first. Whole blocks are tried first, since that vectorises."""
    first, length = offsets[0], 0
    while length + _BLOCK <= len(offsets):
        block, differing = offsets[length:], np.int32(0)
        for j in range(_BLOCK):
            differing |= block[j] ^ first
        if differing:
            break
        length += _BLOCK
    while length < len(offsets) and offsets[np.uint64(length)] == first:
        length += 1
    return length


@inline
def _run(source: Array, stride: int, weights: Array, spread: int, count: int, out: Array) -> None:
    """Fills whole vectors, and so runs past `count`, into what the next run overwrites."""
    r0, r1, r2, r3 = source, source[stride:], source[2 * stride :], source[3 * stride :]
    f, top = np.float32, np.float32(spread)
    for k in range((count + _LANES - 1) // _LANES * _LANES):
        w0, w1 = weights[k], weights[_PADDED + k]
        w2, w3 = weights[2 * _PADDED + k], weights[3 * _PADDED + k]
        a, b, c, d = f(r1[k + 1]), f(r1[k + 2]), f(r2[k + 1]), f(r2[k + 2])
        first = w0 * f(r0[k]) + w1 * f(r0[k + 1]) + w2 * f(r0[k + 2]) + w3 * f(r0[k + 3])
        second = w0 * f(r1[k]) + w1 * a + w2 * b + w3 * f(r1[k + 3])
        third = w0 * f(r2[k]) + w1 * c + w2 * d + w3 * f(r2[k + 3])
        fourth = w0 * f(r3[k]) + w1 * f(r3[k + 1]) + w2 * f(r3[k + 2]) + w3 * f(r3[k + 3])
        value = weights[4 * _PADDED + k] * first + weights[5 * _PADDED + k] * second
        value += weights[6 * _PADDED + k] * third + weights[7 * _PADDED + k] * fourth
        out[k] = bounded(value, a, b, c, d, top)
