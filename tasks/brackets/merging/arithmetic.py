"""Small parts that several kernels share."""

import numpy as np

from ...base.jit import inline

_LOST_SHARE = np.float32(0.7)
_LEVEL_FROM, _LEVEL = np.float32(0.7), np.float32(0.95)  # The lesser channel over the greater.


@inline
def bounded(
    value: np.float32, a: np.float32, b: np.float32, c: np.float32, d: np.float32, top: np.float32
) -> np.int32:
    """A code within the range of its four nearest neighbours, so that edges do not ring.

    If one of them is `top`, so is the result.
    """
    low, high = lesser(lesser(a, b), lesser(c, d)), greater(greater(a, b), greater(c, d))
    low = top if high == top else low
    return np.int32(lesser(greater(value, low), high) + np.float32(0.5))


@inline
def cubic(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Catmull-Rom weights of four pixels, for a point `t` past the second."""
    one = np.float32(1)
    bulge = np.float32(-0.5) * t * (one - t)
    last = bulge * t
    first = bulge - last
    third = t + first - last - last
    return first, one - bulge - third, third, last


@inline
def lesser(a: np.float32, b: np.float32) -> np.float32:
    return a if a < b else b  # Unlike min, one instruction: it need not look for NaN.


@inline
def greater(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@inline
def unit(value: np.float32) -> np.float32:
    return lesser(greater(value, np.float32(0)), np.float32(1))


@inline
def with_hue_restored(
    red: np.float32, green: np.float32, blue: np.float32, clipped: np.float32
) -> tuple[np.float32, np.float32]:
    """Red and blue. One that clips is overtaken by green, which turns amber lemon and sky cyan."""
    return red + clipped * _lost(red, green, blue), blue + clipped * _lost(blue, green, red)


@inline
def _lost(own: np.float32, green: np.float32, other: np.float32) -> np.float32:
    level = lesser(own, green) / (greater(own, green) + np.float32(1e-30))
    both = unit((level - _LEVEL_FROM) / (_LEVEL - _LEVEL_FROM))
    return both * _LOST_SHARE * greater(lesser(own, green) - other, np.float32(0))
