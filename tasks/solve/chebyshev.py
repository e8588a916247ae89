"""A fixed number of Chebyshev steps, for a window system whose every pixel is anchored.

The anchor screens the system, so its spectrum is known and effects fade within a few pixels. Unlike
conjugate gradients, the steps do not depend on the data. Each pixel's result is then the same in
any box that holds its halo.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..base.jit import pixel_kernel
from ..tiles.raster import Array
from .windows import LocalWindows

# Measured on real scenes: the error after two steps, as a share of the guess's range.
_FIRST_STEPS, _THEIR_ERROR = 2, 0.009
# Little of the error is as smooth as the spectrum's end, so a few steps do better to aim above it.
_RAISED_END = 1.5


@dataclass(frozen=True)
class Chebyshev:
    window: int
    pull: float  # The anchor's weight at each pixel.
    tolerance: float

    @property
    def steps(self) -> int:
        rate = (1 - math.sqrt(self._least)) / (1 + math.sqrt(self._least))
        return _FIRST_STEPS + max(math.ceil(math.log(self.tolerance / _THEIR_ERROR, rate)), 0)

    @property
    def halo(self) -> int:
        return self.steps * (self.window - 1)

    @property
    def _least(self) -> float:
        """Of the eigenvalues, once the diagonal is divided out. The greatest is at most 1."""
        return self.pull / (self.window**2 + self.pull)

    def change(self, windows: LocalWindows) -> Array:
        """What to add to the guess that `windows` was built with, which is also the anchor."""
        right, diagonal = windows.residual, windows.diagonal
        diagonal += self.pull
        number, least = right.dtype.type, self._least * (1 + _RAISED_END / self.steps)
        centre, radius = (1 + least) / 2, (1 - least) / 2
        now, before, image = (
            right / (number(centre) * diagonal),
            *np.zeros((2, *right.shape), right.dtype),
        )
        ratio = radius / centre
        for _ in range(self.steps - 1):
            windows.apply(now, image)
            last, ratio = ratio, 1 / (2 * centre / radius - ratio)
            keep, length = number(ratio * last), number(2 * ratio / radius)
            _step(keep, length, *(plane.ravel() for plane in (now, before, right, image, diagonal)))
            now, before = before, now
        return np.asarray(now)


@pixel_kernel
def _step(
    keep: float,
    length: float,
    now: Array,
    before: Array,
    right: Array,
    image: Array,
    diagonal: Array,
) -> None:
    """The next iterate takes the place of the one before."""
    for i in range(len(now)):
        before[i] = (
            now[i] + keep * (now[i] - before[i]) + length * (right[i] - image[i]) / diagonal[i]
        )
