"""Demosaicing for the patterns that LibRaw does not know, such as phones' 4 x 4 quad Bayer."""

import numpy as np

from ...tiles.raster import Array

_GREEN = 1
_PASSES = 3
_X_TRANS_GREENS = 20


def shortest_repeat(pattern: Array) -> Array:
    for axis, size in enumerate(pattern.shape):
        step = next(n for n in range(1, size + 1) if (np.roll(pattern, n, axis) == pattern).all())
        pattern = pattern.take(range(step), axis)
    return pattern


def is_bayer_or_x_trans(pattern: Array) -> bool:
    green = pattern == _GREEN
    if pattern.shape == (2, 2):
        return bool(green.diagonal().all() or green[::-1].diagonal().all())
    return pattern.shape == (6, 6) and green.sum() == _X_TRANS_GREENS


def interpolated(mosaic: Array, pattern: Array) -> Array:
    """(H, W, 3) float32. Every photosite gives detail, and colour is taken to change slowly.

    It works on cube roots, so that the colour of a lamp does not spread into its surround.
    """
    import cv2

    (height, width), period = mosaic.shape, max(pattern.shape)
    colours = np.tile(pattern.astype(np.uint8), (height // len(pattern) + 1, 1))[:height]
    colours = np.tile(colours, width // pattern.shape[1] + 1)[:, :width]

    def spread(values: Array, colour: int, sigma: float) -> Array:
        """The weighted mean of the values at the nearby photosites of one colour."""
        mask, side = (colours == colour).astype(np.float32), (2 * period + 1,) * 2
        total, weight = (cv2.GaussianBlur(each, side, sigma) for each in (values * mask, mask))
        return np.asarray(total / np.maximum(weight, 1e-30))

    roots = np.cbrt(np.maximum(mosaic, 0))
    green, out = spread(roots, _GREEN, period / 4), np.zeros((height, width, 3), np.float32)
    for done in range(_PASSES):  # Each colour's excess over green, and then green from that.
        if done:
            green = np.where(colours == _GREEN, green, cv2.GaussianBlur(green, (5, 5), 0.8))
        for colour in (0, 2):
            out[..., colour] = spread(roots - green, colour, period / 2)
        green = roots - np.take_along_axis(out, colours[..., None], axis=2)[..., 0]
    out += green[..., None]
    return np.power(np.maximum(out, 0, out=out), 3, out=out)
