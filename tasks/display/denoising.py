"""Calming colour noise, which lifted shadows would show as confetti. Luminance is left alone.

Each pixel's departure from the colour around it is shrunk by the share of it that is noise, as
Wiener's filter does, so true edges between colours stay sharp.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..base.fastmath import log2
from ..base.jit import pixel_kernel
from ..files.colour.colorspace import REC709_WEIGHTS
from ..operators.measure.noise import STOPS, Noise
from ..operators.scene import Scene
from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster, read_extended
from ..tiles.resample import enlarged
from .rendering import finite

f32 = np.float32

_VISIBLE = 0.04  # Colour noise, as a share of the luminance.
_LEAST_SHARE = 0.01  # Of the picture, for the work to be worth doing.
_CAUTION = 5.0  # Times the calmest blocks' variance, which is what most noise stays below.
_CELL = 4  # The colour around a pixel is that of some cells of this side.
_AROUND = (3, 5)  # Their number across, for a picture of up to, and over, this many pixels.
_LARGE = 4_000_000
DENOISING_HALO = (max(_AROUND) // 2 + 2) * _CELL
# What is summed over each cell. Colours are over their own size, so a lamp counts as one pixel.
_RED, _BLUE, _SQUARES, _LIGHT, _STOPS, _COUNT = range(6)


def chroma_denoised(scene: Scene, noise: Noise, strength: float) -> Raster:
    """The scene's radiance, with colour noise calmed by a `strength` from 0 to 1."""
    radiance, variance = scene.radiance, np.maximum(noise.colour**2 - _VISIBLE**2, 0)
    noisy = np.interp(np.log2(scene.sample[::16]), STOPS, variance) > _VISIBLE**2
    if noisy.mean() < _LEAST_SHARE:
        return radiance
    around = _AROUND[scene.shape[0] * scene.shape[1] > _LARGE]
    calm = _Calm(radiance, strength * _CAUTION * variance, f32(1 / scene.key), around, scene.wrap)
    return Computed(radiance.shape, np.dtype(f32), calm)


@dataclass(frozen=True, eq=False)
class _Calm:
    radiance: Raster
    variance: Array  # Of the noise, at each of `STOPS`.
    scale: f32
    around: int
    wrap: bool

    def __call__(self, box: Box) -> Array:
        corners = box.top, box.bottom + _CELL - 1, box.left, box.right + _CELL - 1
        cells = Box(*(edge // _CELL for edge in corners)).grown(self.around // 2 + 1)
        outer = Box(*(edge * _CELL for edge in cells))
        block = np.array(read_extended(self.radiance, outer, self.wrap), f32, order="C")
        rgb = np.ascontiguousarray(block[..., :3])
        if block.shape[2] == 4:
            rgb[~(block[..., 3] > 0)] = 0
        sums = np.empty((_COUNT + 1, *cells.shape), f32)
        _sum_cells(rgb.reshape(len(rgb), -1), self.scale, sums)
        maps = self._maps(*(cv2.blur(plane, (self.around, self.around)) for plane in sums))
        if maps[0].any():
            share, red, blue = (enlarged(plane, outer.shape)[:, :].ravel() for plane in maps)
            _shrink(red, blue, share, rgb.ravel())
            if block.shape[2] == 4:
                block[..., :3] = rgb
        return block[box.within(outer)]

    def _maps(self, *sums: Array) -> tuple[Array, Array, Array]:
        """The share of a pixel's colour that is noise, and the red and blue around it."""
        count, light = sums[_COUNT] + f32(1e-6), sums[_LIGHT] + f32(1e-6)
        red, blue = sums[_RED] / light, sums[_BLUE] / light
        spread = sums[_SQUARES] * count / (light * light) - red * red - blue * blue
        noise = np.interp(sums[_STOPS] / count, STOPS, self.variance).astype(f32)
        return np.minimum(noise / (np.maximum(spread, 0) / 2 + f32(1e-9)), 1), red, blue


@pixel_kernel
def _sum_cells(rgb: Array, scale: f32, sums: Array) -> None:
    width, zero = rgb.shape[1] // 3, f32(0)
    reds, blues, squares = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
    lights, stops, counts = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
    columns = (reds, blues, squares, lights, stops, counts)
    for row in range(sums.shape[1]):
        for column in columns:
            column[:] = 0
        for y in range(_CELL * row, _CELL * (row + 1)):
            line = rgb[y]
            for x in range(width):
                r, g = finite(line[3 * x] * scale), finite(line[3 * x + 1] * scale)
                b = finite(line[3 * x + 2] * scale)
                light = REC709_WEIGHTS[0] * r + REC709_WEIGHTS[1] * g + REC709_WEIGHTS[2] * b
                seen = f32(1) if light > f32(1e-12) else zero
                weight = seen / (abs(r) + abs(g) + abs(b) + f32(1e-20))
                red, blue = (r - light) * weight, (b - light) * weight
                reds[x] += red
                blues[x] += blue
                squares[x] += red * red + blue * blue
                lights[x] += light * weight
                stops[x] += seen * log2(max(light, zero))
                counts[x] += seen
        for which, column in enumerate(columns):
            for cell in range(sums.shape[2]):
                total = zero
                for x in range(_CELL):
                    total += column[_CELL * cell + x]
                sums[which, row, cell] = total


@pixel_kernel
def _shrink(red: Array, blue: Array, share: Array, rgb: Array) -> None:
    to_red, to_green, to_blue = REC709_WEIGHTS[0], REC709_WEIGHTS[1], REC709_WEIGHTS[2]
    for i in range(len(share)):
        r, g, b = rgb[3 * i], rgb[3 * i + 1], rgb[3 * i + 2]
        light = to_red * r + to_green * g + to_blue * b
        usable = light > 0 and light < f32(1e30)
        redder = share[i] * (light + light * red[i] - r) if usable else f32(0)
        bluer = share[i] * (light + light * blue[i] - b) if usable else f32(0)
        rgb[3 * i], rgb[3 * i + 2] = r + redder, b + bluer
        rgb[3 * i + 1] = g - (to_red * redder + to_blue * bluer) / to_green
