"""Telling which frames are soft, from camera shake or missed focus.

Neighbouring frames show the same corners on one tone curve, so the widths of the edges there can
be compared. An edge's width is its contrast over its steepest slope.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ...tiles.raster import Array

DIRECTIONS = 4  # Shake blurs along one line only.

_LEAST_PATCHES = 6
_LEAST_CONTRAST = 11  # Of a patch, over its median grain. Below it, noise passes for sharp edges.
_SAME = np.log(1.08)  # Resampling, noise and tone curves change widths by less than this.
_SOFT = 1.3


def relative_blur(first: Array, second: Array) -> Array:
    """For each direction, the log of how much wider edges are in the `second` patches.

    Both are (patches, side, side). The median ignores things that moved.
    """
    (before, clear), (after, also_clear) = _edge_widths(first), _edge_widths(second)
    usable = clear & also_clear
    if usable.sum() < _LEAST_PATCHES:
        return np.zeros(DIRECTIONS)
    return np.asarray(np.median(np.log(after[usable] / before[usable]), axis=0))


def _edge_widths(patches: Array) -> tuple[Array, Array]:
    """(patches, DIRECTIONS) widths in pixels, and whether each patch stands clear of its noise."""
    count, side = patches.shape[:2]
    tall = patches.reshape(-1, side)
    fine, broad = (cv2.GaussianBlur(tall, (0, 0), sigma) for sigma in (0.8, 2))

    def inner(image: Array) -> Array:
        return image.reshape(patches.shape)[:, 4:-4, 4:-4].reshape(count, -1)

    across, down = (inner(cv2.Scharr(fine, cv2.CV_32F, *order)) for order in ((1, 0), (0, 1)))
    slopes = [abs(slope).max(axis=1) for slope in (across, down, across + down, across - down)]
    contrast = np.ptp(inner(broad), axis=1)
    noise = np.median(abs(inner(tall - broad)[:, ::7]), axis=1)
    widths = (contrast[:, None] + 1e-6) / (np.column_stack(slopes) + 1e-6)
    return widths, contrast > _LEAST_CONTRAST * noise + 1e-3


def softness(steps: Sequence[Array]) -> Array:
    """How many times as wide each frame's edges are as the sharpest's; 1 unless it is soft.

    `steps` are the `relative_blur` from each frame to the next.
    """
    clear = np.where(np.abs(steps) > _SAME, steps, 0)
    widths = np.cumsum(np.r_[np.zeros((1, DIRECTIONS)), clear], axis=0)
    ratios = np.exp((widths - widths[np.argmin(widths.sum(axis=1))]).max(axis=1))
    return np.where(ratios > _SOFT, ratios, 1.0)
