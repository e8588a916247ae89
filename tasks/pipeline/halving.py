"""Lazy halving of radiance or of a picture's codes, as a pyramid's levels are made."""

from functools import partial

import cv2
import numpy as np

from ..files.writers.pyramid import halved
from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster

_MOST_LIGHT = 1e30


def halving(image: Raster) -> Raster:
    height, width, channels = image.shape
    shape = -(-height // 2), -(-width // 2), channels
    return Computed(shape, image.dtype, partial(_halve, image))


def _halve(image: Raster, box: Box) -> Array:
    block = image[Box(*(2 * edge for edge in box)).slices]
    if block.dtype.kind == "u":
        return halved(block)
    if not np.isfinite(block).all():
        block = np.nan_to_num(block, posinf=_MOST_LIGHT, neginf=0)
    if block.shape == (2 * box.shape[0], 2 * box.shape[1], 3):  # Several times as fast.
        return cv2.resize(block, box.shape[::-1], interpolation=cv2.INTER_AREA)
    return halved(block)
