"""What an HDR display shows: the picture, with the scene's highlights put back."""

from functools import partial

import numpy as np

from ..files.colour.colorspace import srgb_decode
from ..files.colour.encoding import in_gamut
from ..files.colour.gain_map import OFFSET
from ..operators.measure.luminance import luminance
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


def with_gains(picture: Raster, photo: Raster, hdr: Raster, gamut: str) -> Raster:
    """Linear light in which each pixel of the picture gains what the photo's did in `hdr`.

    `photo` and `hdr` are a gain-map photo's two renditions, in linear Rec.709.
    """
    renditions = in_gamut(photo, gamut), in_gamut(hdr, gamut)
    return pointwise(_regained, picture, *renditions, channels=picture.shape[2])


def _regained(picture: Array, photo: Array, hdr: Array) -> Array:
    light = linear_light(picture)
    # The photo is cut at white, as the picture is: what a narrower gamut cut off returns as gain.
    gain = (np.maximum(hdr[..., :3], 0) + OFFSET) / (photo[..., :3].clip(0, 1) + OFFSET)
    light[..., :3] = np.maximum((light[..., :3] + OFFSET) * gain - OFFSET, 0)
    return light


def linear_light(picture: Array) -> Array:
    light = picture / f32(np.iinfo(picture.dtype).max)
    light[..., :3] = srgb_decode(light[..., :3])
    return np.asarray(light, f32)


def _shown_luminance(picture: Array) -> Array:
    return luminance(linear_light(picture))


def _brightened(scale: f32, picture: Array, radiance: Array) -> Array:
    light = linear_light(picture)
    with np.errstate(all="ignore"):
        wanted = 1 / np.hypot(1 / (scale * luminance(radiance)), f32(1 / _HEADROOM))
        gain = np.nan_to_num(wanted / luminance(light), nan=1, posinf=1).clip(1, _HEADROOM)
    light[..., :3] *= gain[..., None]
    return light
