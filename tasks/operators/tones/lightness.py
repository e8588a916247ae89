"""Perceptual lightness, for operators whose result is linear light or its logarithm."""

import numpy as np

from ...tiles.raster import Array

f32 = np.float32

DISPLAY_GAMMA = 2.2


def lightness(luminance: Array) -> Array:
    with np.errstate(divide="ignore"):  # NumPy vectorises log and exp on more machines than power.
        return lightness_of_log(np.log(luminance))


def lightness_of_log(log_luminance: Array) -> Array:
    return np.asarray(np.exp(np.minimum(log_luminance * f32(1 / DISPLAY_GAMMA), f32(80))), f32)
