"""Halving radiance for previews, so that its picture is like the full picture, halved."""

from functools import partial

import numpy as np

from ..base.fastmath import exp2, log2
from ..base.jit import pixel_kernel
from ..files.colour.colorspace import REC709_WEIGHTS
from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster, read_extended
from .rendering import finite

_POWER = 0.75


def halved(radiance: Raster) -> Raster:
    height, width, channels = radiance.shape
    shape = -(-height // 2), -(-width // 2), channels
    return Computed(shape, np.dtype(np.float32), partial(_halve, radiance))


def _halve(radiance: Raster, box: Box) -> Array:
    out = np.empty((*box.shape, radiance.shape[2]), np.float32)
    for top in range(box.top, box.bottom, 32):
        rows = Box(top, min(top + 32, box.bottom), box.left, box.right)
        block = read_extended(radiance, Box(*(2 * edge for edge in rows)))
        _power_means(
            np.require(block, np.float32, ["C", "W"]), np.float32(_POWER), out[rows.within(box)]
        )
    return out


@pixel_kernel
def _power_means(block: Array, power: np.float32, out: Array) -> None:
    """A picture's light grows more slowly than the scene's, so plain means would be too bright."""
    f32, width, channels = np.float32, block.shape[1], block.shape[2]
    lights, weights = np.empty((2, width), f32), np.empty((2, width), f32)
    for y in range(len(out)):
        for i in range(2):
            row = block[2 * y + i].ravel()
            for x in range(width):
                light = REC709_WEIGHTS[0] * finite(row[channels * x])
                light += REC709_WEIGHTS[1] * finite(row[channels * x + 1])
                lights[i, x] = max(
                    light + REC709_WEIGHTS[2] * finite(row[channels * x + 2]), f32(0)
                )
            for x in range(width):
                weights[i, x] = exp2((power - f32(1)) * log2(max(lights[i, x], f32(1e-30))))
        for x in range(out.shape[1]):
            red = green = blue = total = cover = f32(0)
            for i in range(2):
                for j in range(2 * x, 2 * x + 2):
                    pixel = block[2 * y + i, j]
                    alpha = max(finite(pixel[3]), f32(0)) if channels == 4 else f32(1)
                    weight = weights[i, j] * alpha
                    red, green = red + weight * finite(pixel[0]), green + weight * finite(pixel[1])
                    blue, total = blue + weight * finite(pixel[2]), total + weight * lights[i, j]
                    cover += alpha
            mean = total / max(cover, f32(1e-20))
            scale = exp2(log2(max(mean, f32(1e-30))) / power) / total if total > 0 else f32(0)
            out[y, x, 0], out[y, x, 1], out[y, x, 2] = red * scale, green * scale, blue * scale
            if channels == 4:
                out[y, x, 3] = cover / f32(4)
