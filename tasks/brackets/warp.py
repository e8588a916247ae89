"""Resampling a frame onto the reference frame's pixels."""

from functools import partial

import cv2
import numpy as np

from ..jit import inline, kernel
from ..tiles.grid import CHUNK, Box, cover
from ..tiles.raster import Array, Computed, Raster
from .cells import read_codes
from .motion import project


def warped(frame: Raster, homography: Array) -> Raster:
    """The frame, looked up at `homography` of each (x, y); alpha is 0 beyond its edges."""
    return Computed((*frame.shape[:2], 4), frame.dtype, partial(_warp, frame, homography))


def _warp(frame: Raster, homography: Array, box: Box) -> Array:
    result = np.empty((*box.shape, 4), frame.dtype)
    top_code = int(np.iinfo(frame.dtype).max)
    # With alpha inverted, the rule that spreads clipping to its neighbours spreads gaps too.
    invert = np.array([0, 0, 0, top_code], float)
    for piece in cover(box, CHUNK[0], 2 * CHUNK[1]):  # Turned, a long box would read a tall one.
        corners = [(x, y) for x in (piece.left, piece.right) for y in (piece.top, piece.bottom)]
        x, y = project(homography, np.array(corners, float)).T
        needed = Box(int(y.min()), int(y.max()), int(x.min()), int(x.max())).grown(4)
        block = np.zeros((*needed.shape, 4), frame.dtype)
        inside = needed.overlap(Box.whole(frame.shape))
        if not inside.empty:
            codes = read_codes(frame, inside)
            opaque = codes if codes.shape[2] == 4 else cv2.cvtColor(codes, cv2.COLOR_RGB2RGBA)
            block[inside.within(needed)] = opaque
        cv2.bitwise_xor(block, invert, block)
        part = np.empty((*piece.shape, 4), frame.dtype)
        origins = (needed.top, needed.left, piece.top, piece.left)
        flat = block.reshape(len(block), -1), part.reshape(len(part), -1)
        _resample(flat[0], homography, origins, top_code, flat[1])
        result[piece.within(box)] = cv2.bitwise_xor(part, invert, part)
    return result


@inline
def _cubic(t: np.float32, a: np.float32, b: np.float32, c: np.float32, d: np.float32) -> np.float32:
    """The Catmull-Rom curve through four values, at `t` past the second."""
    one, half = np.float32(1), np.float32(0.5)
    first, last = -half * t * (one - t) * (one - t), -half * t * t * (one - t)
    third = t + first - last - last
    return first * a + (one - first - third - last) * b + third * c + last * d


@inline
def _along(t: np.float32, row: Array, k: int) -> np.float32:
    a, b = np.float32(row[k]), np.float32(row[k + 4])
    return _cubic(t, a, b, np.float32(row[k + 8]), np.float32(row[k + 12]))


@kernel
def _resample(
    codes: Array, matrix: Array, origins: tuple[int, int, int, int], top_code: int, out: Array
) -> None:
    """Bicubic resampling of flattened RGBA rows.

    A hand turns the camera little, so long runs of pixels share one whole-pixel offset and read
    consecutive memory. Working run by run lets the inner loop use vector instructions.
    """
    codes_top, codes_left, out_top, out_left = origins
    width = out.shape[1] // 4
    rows, offsets = np.empty(width, np.int32), np.empty(width, np.int32)
    across, down = np.empty(4 * width, np.float32), np.empty(4 * width, np.float32)
    top = np.float32(top_code)
    for i in range(out.shape[0]):
        v = out_top + i
        xu, x0 = matrix[0, 0], matrix[0, 1] * v + matrix[0, 2]
        yu, y0 = matrix[1, 0], matrix[1, 1] * v + matrix[1, 2]
        zu, z0 = matrix[2, 0], matrix[2, 1] * v + matrix[2, 2]
        for j in range(width):
            u = np.float64(np.int32(out_left + j))
            x, y = (xu * u + x0) / (zu * u + z0), (yu * u + y0) / (zu * u + z0)
            whole_x, whole_y = np.floor(x), np.floor(y)
            offsets[j], rows[j] = np.int32(whole_x - u), np.int32(whole_y)
            for channel in range(4):
                across[4 * j + channel], down[4 * j + channel] = x - whole_x, y - whole_y
        start = 0
        while start < width:
            stop = start + 1
            while stop < width and offsets[stop] == offsets[start] and rows[stop] == rows[start]:
                stop += 1
            row = rows[start] - codes_top
            first = 4 * (out_left + start + offsets[start] - 1 - codes_left)
            r0, r1 = codes[row - 1, first:], codes[row, first:]
            r2, r3 = codes[row + 1, first:], codes[row + 2, first:]
            tx, ty, target = across[4 * start :], down[4 * start :], out[i, 4 * start :]
            for k in range(4 * (stop - start)):
                t = tx[k]
                value = _cubic(
                    ty[k], _along(t, r0, k), _along(t, r1, k), _along(t, r2, k), _along(t, r3, k)
                )
                low = np.float32(min(r1[k + 4], r1[k + 8], r2[k + 4], r2[k + 8]))
                high = np.float32(max(r1[k + 4], r1[k + 8], r2[k + 4], r2[k + 8]))
                # A clipped neighbour must not be diluted into a value that looks sound.
                value = high if high == top else min(max(value, low), high)
                target[k] = np.int32(value + np.float32(0.5))
            start = stop
