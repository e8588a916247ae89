"""Filters for small planes, whose left and right edges may meet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...tiles.raster import Array

f32 = np.float32


def ramp(values: Array, low: float, high: float) -> Array:
    """0 up to `low`, 1 from `high`, and a smooth step between them."""
    share = np.clip((values - f32(low)) * f32(1 / (high - low)), 0, 1)
    return np.asarray(share * share * (3 - 2 * share), f32)


def resized(plane: Array, shape: Sequence[int]) -> Array:
    method = cv2.INTER_AREA if shape[0] < len(plane) else cv2.INTER_LINEAR
    return cv2.resize(plane, (shape[1], shape[0]), interpolation=method)


def weighted_quantile(plane: Array, weights: Array, share: float) -> float:
    values, weights = plane[::2, ::2].ravel(), weights[::2, ::2].ravel()
    order = np.argsort(values)
    below = np.cumsum(weights[order], dtype=float)
    return float(np.interp(share * below[-1], below, values[order]))


@dataclass(frozen=True)
class Filters:
    wrap: bool

    def blur(self, plane: Array, sigma: float) -> Array:
        def blurred(block: Array) -> Array:
            return cv2.GaussianBlur(block, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)

        return self._padded(blurred, plane, int(4 * sigma) + 1)

    def broad(self, plane: Array, sigma: float) -> Array:
        """A wide blur, made on a small copy."""
        shape = [max(round(3 * side / max(sigma, 3)), 1) for side in plane.shape]
        return resized(self.blur(resized(plane, shape), min(sigma, 3)), plane.shape)

    def mean(self, plane: Array) -> Array:
        """Over 3x3 pixels."""
        return self._padded(lambda block: cv2.blur(block, (3, 3)), plane, 1)

    def variance(self, plane: Array, sigma: float) -> Array:
        mean = self.blur(plane, sigma)
        return np.asarray(np.maximum(self.blur(plane * plane, sigma) - mean * mean, 0))

    def gradient(self, plane: Array) -> Array:
        """Central differences across and down, as (2, rows, columns)."""

        def along(x: int, y: int) -> Array:
            return self._padded(lambda p: cv2.Sobel(p, -1, x, y, ksize=1, scale=0.5), plane, 1)

        return np.stack([along(1, 0), along(0, 1)])

    def steepness(self, plane: Array) -> Array:
        """The length of the gradient."""

        def length(block: Array) -> Array:
            across, down = (cv2.Sobel(block, -1, x, 1 - x, scale=1 / 8) for x in (1, 0))
            return np.asarray(np.sqrt(across * across + down * down))

        return self._padded(length, plane, 1)

    def most(self, plane: Array, radius: int) -> Array:
        square = np.ones((2 * radius + 1,) * 2, np.uint8)
        return self._padded(lambda block: cv2.dilate(block, square), plane, max(radius, 1))

    def least(self, plane: Array, radius: int) -> Array:
        return -self.most(-plane, radius)

    def closed(self, plane: Array, radius: int) -> Array:
        """With small dark things filled in, and the outlines of the rest where they were."""
        return self.least(self.most(plane, radius), radius)

    def opened(self, plane: Array, radius: int) -> Array:
        """Without small bright things."""
        return -self.closed(-plane, radius)

    def shading(self, plane: Array, calm: Array, reach: float) -> Array:
        """What is left of a plane without its edges, where `calm` is 0: Horn's Retinex (1974).

        The remaining gradients are integrated, and fade over `reach` pixels.
        """

        def periodic(block: Array) -> Array:
            block = np.vstack([block, block[::-1]])
            return block if self.wrap else np.hstack([block, block[:, ::-1]])

        values, calm = periodic(plane), periodic(calm)
        source = np.zeros_like(values)
        for axis in 0, 1:
            flow = (np.roll(values, -1, axis) - values) * np.minimum(calm, np.roll(calm, -1, axis))
            source += np.roll(flow, 1, axis) - flow
        down = 2 - 2 * np.cos(2 * np.pi * np.fft.fftfreq(values.shape[0]))
        across = 2 - 2 * np.cos(2 * np.pi * np.fft.rfftfreq(values.shape[1]))
        spectrum = np.fft.rfft2(source) / (down[:, None] + across + reach**-2).astype(f32)
        return np.fft.irfft2(spectrum, values.shape)[: len(plane), : plane.shape[1]].astype(f32)

    def down(self, plane: Array) -> Array:
        if not self.wrap:
            return cv2.pyrDown(plane)
        return cv2.pyrDown(_ring(plane, 2))[:, 1:-1]

    def up(self, plane: Array, shape: tuple[int, ...]) -> Array:
        if not self.wrap:
            return cv2.pyrUp(plane)[: shape[0], : shape[1]]
        return cv2.pyrUp(_ring(plane, 2))[: shape[0], 4 : 4 + shape[1]]

    def _padded(self, function: Callable[[Array], Array], plane: Array, margin: int) -> Array:
        return function(_ring(plane, margin))[:, margin:-margin] if self.wrap else function(plane)


def _ring(plane: Array, margin: int) -> Array:
    return np.pad(plane, ((0, 0), (margin, margin)), "wrap")
