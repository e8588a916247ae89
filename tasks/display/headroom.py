"""The bright rendition of an Ultra HDR JPEG: the picture, with the scene's highlights put back."""

from functools import partial

import numpy as np

from ..files.colorspace import srgb_decode
from ..operators.luminance import luminance
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.statistics import sample
from ..tiles.workspace import Workspace

f32 = np.float32

_HEADROOM = 16.0  # Four stops above white, as much as displays offer.


def with_highlights(picture: Raster, radiance: Raster, workspace: Workspace) -> Raster:
    """Linear light with 1 as the picture's white. Mid-tones and shadows stay as they are."""
    shown = sample("matching the picture", pointwise(_shown_luminance, picture), workspace)
    scene = sample("matching the scene", pointwise(luminance, radiance), workspace)
    usable = (shown > 0) & (scene > 0) & np.isfinite(scene)
    scale = np.median(shown[usable]) / np.median(scene[usable]) if usable.any() else 0
    return pointwise(partial(_brightened, f32(scale)), picture, radiance, channels=picture.shape[2])


def _linear(picture: Array) -> Array:
    light = picture / f32(np.iinfo(picture.dtype).max)
    light[..., :3] = srgb_decode(light[..., :3])
    return np.asarray(light, f32)


def _shown_luminance(picture: Array) -> Array:
    return luminance(_linear(picture))


def _brightened(scale: f32, picture: Array, radiance: Array) -> Array:
    light = _linear(picture)
    with np.errstate(all="ignore"):
        wanted = 1 / np.hypot(1 / (scale * luminance(radiance)), f32(1 / _HEADROOM))
        gain = np.nan_to_num(wanted / luminance(light), nan=1, posinf=1).clip(1, _HEADROOM)
    light[..., :3] *= gain[..., None]
    return light
