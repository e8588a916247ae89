"""Shan's guidance map (eq. 6), and the window statistics behind it."""

import math
from dataclasses import dataclass

import numpy as np

from ...base.fastmath import exp2, log2
from ...base.jit import kernel
from ...tiles.raster import Array, Filtered, Raster
from ..settings import Guided

f32 = np.float32


@dataclass(frozen=True)
class Guidance:
    """c = 1 / (mean^beta1 deviation^beta2 x^beta3 + kappa), the deviation taken after a blur."""

    beta1: float
    beta2: float
    beta3: float
    kappa: float
    smoothing: float
    window: int

    @classmethod
    def set_by(cls, given: Guided) -> "Guidance":
        return cls(
            given.beta1, given.beta2, given.beta3, given.kappa, given.smoothing, given.window
        )

    def of(self, plane: Raster, wrap: bool) -> Filtered:
        return Filtered(plane, self, self._blur_radius + self.window // 2, wrap)

    @property
    def _blur_radius(self) -> int:
        return math.ceil(3 * self.smoothing)

    def __call__(self, x: Array) -> Array:
        x = np.require(x, f32, ["C", "W"])
        offsets = np.arange(-self._blur_radius, self._blur_radius + 1)
        taps = np.exp(-0.5 * (offsets / (self.smoothing or 1)) ** 2)
        blurred = np.zeros_like(x)
        _blur(x, tuple((taps / taps.sum()).astype(f32)), blurred)
        mean, variance = window_moments(x, self.window)[0], window_moments(blurred, self.window)[1]
        powers = f32(self.beta1), f32(self.beta2 / 2), f32(self.beta3)
        _combine(
            mean.ravel(), variance.ravel(), x.ravel(), powers, f32(self.kappa), blurred.ravel()
        )
        return blurred


def window_moments(x: Array, window: int) -> tuple[Array, Array]:
    """Mean and variance around each pixel, and zero where the window passes the block's edge."""
    mean, variance = np.zeros((2, *x.shape), f32)
    _moments((0,) * window, np.require(x, f32, ["C", "W"]), mean, variance)
    return mean, variance


@kernel
def _blur(x: Array, taps: tuple[f32, ...], out: Array) -> None:
    side, width = len(taps), x.shape[1]
    line = np.empty(width, f32)
    for y in range(x.shape[0] - side + 1):
        for i in range(width):
            total = f32(0)
            for j in range(side):
                total += taps[j] * x[y + j, i]
            line[i] = total
        for i in range(width - side + 1):
            total = f32(0)
            for j in range(side):
                total += taps[j] * line[i + j]
            out[y + side // 2, i + side // 2] = total


@kernel
def _moments(side_tuple: tuple[int, ...], x: Array, mean: Array, variance: Array) -> None:
    """Sums are taken around the centre pixel, so bright, smooth areas keep their precision."""
    side, width = len(side_tuple), x.shape[1]
    half = side // 2
    sums, squares = np.empty(width, f32), np.empty(width, f32)
    for y in range(x.shape[0] - side + 1):
        middle = x[y + half]
        for i in range(width):
            total = square = f32(0)
            for j in range(side):
                step = x[y + j, i] - middle[i]
                total += step
                square += step * step
            sums[i], squares[i] = total, square
        for i in range(width - side + 1):
            total = square = f32(0)
            for j in range(side):
                step = middle[i + j] - middle[i + half]
                total += sums[i + j] + f32(side) * step
                square += squares[i + j] + step * (f32(2) * sums[i + j] + f32(side) * step)
            shift = total / f32(side * side)
            mean[y + half, i + half] = middle[i + half] + shift
            variance[y + half, i + half] = max(square / f32(side * side) - shift * shift, f32(0))


@kernel
def _combine(
    mean: Array, variance: Array, x: Array, powers: tuple[f32, f32, f32], kappa: f32, out: Array
) -> None:
    for i in range(len(out)):
        exponent = powers[0] * log2(max(mean[i], f32(0))) + powers[1] * log2(variance[i])
        exponent += powers[2] * log2(max(x[i], f32(0)))
        out[i] = f32(1) / (exp2(min(exponent, f32(50))) + kappa)
