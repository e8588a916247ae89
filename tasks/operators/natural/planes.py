"""Filters for small planes, whose left and right edges may meet."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from ...tiles.raster import Array


@dataclass(frozen=True)
class Filters:
    wrap: bool

    def blur(self, plane: Array, sigma: float) -> Array:
        def blurred(block: Array) -> Array:
            return cv2.GaussianBlur(block, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)

        return self._padded(blurred, plane, int(4 * sigma) + 1)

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
