"""Resampling a frame onto the reference frame's pixels."""

from functools import partial

import cv2
import numpy as np

from ..base.jit import inline, kernel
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


@kernel
def _resample(
    codes: Array, matrix: Array, origins: tuple[int, int, int, int], top_code: int, out: Array
) -> None:
    """Bicubic resampling of flattened RGBA rows.

    A hand turns the camera little, so long runs of pixels share one whole-pixel offset and read
    consecutive memory. Working run by run lets the inner loop use vector instructions.
    """
    codes_top, codes_left, out_top, out_left = origins
    width, stride, flat = out.shape[1] // 4, codes.shape[1], codes.reshape(-1)
    offsets = np.empty(width, np.int32)
    fractions = np.empty((2, width), np.float32)
    spread = np.empty((2, 4 * width), np.float32)
    for i in range(out.shape[0]):
        v = out_top + i
        xu, x0 = matrix[0, 0], matrix[0, 1] * v + matrix[0, 2]
        yu, y0 = matrix[1, 0], matrix[1, 1] * v + matrix[1, 2]
        zu, z0 = matrix[2, 0], matrix[2, 1] * v + matrix[2, 2]
        for j in range(width):
            u = np.float64(np.int32(out_left + j))
            depth = 1 / (zu * u + z0)
            x, y = (xu * u + x0) * depth, (yu * u + y0) * depth
            left, top = np.floor(x), np.floor(y)
            fractions[0, j], fractions[1, j] = x - left, y - top
            # From this pixel's place in `out` to the corner of its 4 x 4 neighbours in `flat`.
            offsets[j] = np.int32(
                (top - (codes_top + 1)) * stride + 4 * (left - u + (out_left - codes_left - 1))
            )
        for axis in range(2):
            for j in range(width):
                fraction = fractions[axis, j]
                for channel in range(4):
                    spread[axis, 4 * j + channel] = fraction
        start = 0
        for j in range(1, width + 1):
            if j == width or offsets[j] != offsets[start]:
                run = slice(4 * start, 4 * j)
                source = flat[4 * start + offsets[start] :]
                _run(source, stride, spread[0, run], spread[1, run], top_code, out[i, run])
                start = j


@inline
def _run(source: Array, stride: int, across: Array, down: Array, top_code: int, out: Array) -> None:
    r0, r1, r2, r3 = source, source[stride:], source[2 * stride :], source[3 * stride :]
    f, top = np.float32, np.float32(top_code)
    for k in range(np.uint64(len(out))):  # Unsigned, so that no index can wrap around.
        k1, k2, k3 = k + np.uint64(4), k + np.uint64(8), k + np.uint64(12)
        w0, w1, w2, w3 = _cubic(across[k])
        v0, v1, v2, v3 = _cubic(down[k])
        a, b, c, d = f(r1[k1]), f(r1[k2]), f(r2[k1]), f(r2[k2])
        value = (
            v0 * (w0 * f(r0[k]) + w1 * f(r0[k1]) + w2 * f(r0[k2]) + w3 * f(r0[k3]))
            + v1 * (w0 * f(r1[k]) + w1 * a + w2 * b + w3 * f(r1[k3]))
            + v2 * (w0 * f(r2[k]) + w1 * c + w2 * d + w3 * f(r2[k3]))
            + v3 * (w0 * f(r3[k]) + w1 * f(r3[k1]) + w2 * f(r3[k2]) + w3 * f(r3[k3]))
        )
        low, high = _less(_less(a, b), _less(c, d)), _more(_more(a, b), _more(c, d))
        # A clipped neighbour must not be diluted into a value that looks sound.
        low = top if high == top else low
        out[k] = np.int32(_less(_more(value, low), high) + f(0.5))


@inline
def _cubic(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Catmull-Rom weights of four pixels, for a point `t` past the second."""
    one = np.float32(1)
    bulge = np.float32(-0.5) * t * (one - t)
    last = bulge * t
    first = bulge - last
    third = t + first - last - last
    return first, one - bulge - third, third, last


@inline
def _less(a: np.float32, b: np.float32) -> np.float32:
    return a if a < b else b  # Unlike min, one instruction: it need not look for NaN.


@inline
def _more(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b
