"""Resampling a frame along optical flow."""

import numpy as np

from ...base.jit import kernel
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ..cells import read_codes
from ..merging.arithmetic import bounded, cubic


def displaced(
    frame: Raster, box: Box, across: Array, down: Array, wanted: Array, spreads_clipping: bool
) -> Array:
    """RGBA for the box, each pixel looked up this far away. Alpha is 0 where not `wanted`."""
    halo = int(max(across.max(), -across.min(), down.max(), -down.min())) + 3
    source = box.grown(halo).overlap(Box.whole(frame.shape))
    out, top_code = np.zeros((*box.shape, 4), frame.dtype), int(np.iinfo(frame.dtype).max)
    origin = (box.top - source.top, box.left - source.left)
    _displace(
        read_codes(frame, source), origin, across, down, wanted, top_code, spreads_clipping, out
    )
    out.flags.writeable = False
    return out


@kernel
def _displace(
    codes: Array,
    origin: tuple[int, int],
    across: Array,
    down: Array,
    wanted: Array,
    top_code: int,
    spreads_clipping: bool,
    out: Array,
) -> None:
    spread = np.float32(top_code if spreads_clipping else -1)
    f, (height, width, channels) = np.float32, codes.shape
    flat, step, stride = codes.reshape(-1), np.uint64(channels), np.uint64(width * channels)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            if wanted[i, j] == 0:
                continue
            right, below = np.floor(across[i, j]), np.floor(down[i, j])
            y, x = origin[0] + i + int(below) - 1, origin[1] + j + int(right) - 1
            if not (0 <= y <= height - 4 and 0 <= x <= width - 4):
                continue
            w0, w1, w2, w3 = cubic(across[i, j] - right)
            weights = cubic(down[i, j] - below)
            for channel in range(3):
                at, value = np.uint64((y * width + x) * channels + channel), f(0)
                inner = at + stride + step
                a, b = f(flat[inner]), f(flat[inner + step])
                c, d = f(flat[inner + stride]), f(flat[inner + stride + step])
                for weight in weights:
                    near = w0 * f(flat[at]) + w1 * f(flat[at + step])
                    far = w2 * f(flat[at + step + step]) + w3 * f(flat[at + step + step + step])
                    value += weight * (near + far)
                    at += stride
                out[i, j, channel] = bounded(value, a, b, c, d, spread)
            alpha = top_code
            if channels == 4:
                alpha = min(codes[y + 1, x + 1, 3], codes[y + 1, x + 2, 3])
                alpha = min(alpha, codes[y + 2, x + 1, 3], codes[y + 2, x + 2, 3])
            out[i, j, 3] = alpha
