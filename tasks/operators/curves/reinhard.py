"""The global photographic curve (Reinhard, Stark, Shirley and Ferwerda, 2002, eqs. 2 and 4)."""

from functools import partial

import numpy as np

from ...tiles.raster import Array, Raster, pointwise
from ..scene import Scene
from ..settings import Reinhard
from ..tones.lightness import lightness

f32 = np.float32


def tone(scene: Scene, settings: Reinhard) -> Raster:
    # A dim scene's maximum would make the curve expand contrast, so white is at least 1.
    white = settings.white or max(settings.key * float(scene.sample[-1]), 1)
    return pointwise(partial(_curve, f32(settings.key), f32(white)), scene.luminance)


def _curve(key: f32, white: f32, luminance: Array) -> Array:
    scaled = key * luminance
    return lightness(scaled / (1 + scaled) * (1 + scaled / (white * white)))
