"""Small before and after pictures, for an archive's report."""

import numpy as np

from ..files.colour.colorspace import quantise, srgb_encode
from ..files.write import write_picture
from ..operators.measure.luminance import luminance
from ..tiles.raster import Array, Raster
from ..tiles.statistics import reduced
from ..tiles.workspace import Workspace

_PREVIEW_SIDE = 640
_MID_GREY = 0.18


def plain_exposure(radiance: Array) -> Array:
    """What a camera would show: 8 bits, exposed for the median, with the highlights clipped."""
    light = luminance(radiance)
    usable = light[(light > 0) & np.isfinite(light)]
    return _encoded(radiance, _MID_GREY / np.median(usable) if len(usable) else 1)


def _encoded(radiance: Array, gain: float) -> Array:
    pixels = np.nan_to_num(radiance).clip(0, None)
    with np.errstate(over="ignore"):
        pixels[..., :3] = srgb_encode(np.minimum(pixels[..., :3] * np.float32(gain), 1))
    return quantise(np.minimum(pixels, 1), np.uint8)


def write_previews(
    prefix: str, radiance: Raster, picture: Raster, is_photo: bool, gamut: str, workspace: Workspace
) -> None:
    scene = reduced("previewing the scene", radiance, _PREVIEW_SIDE, workspace)
    shown = reduced("previewing the picture", picture, _PREVIEW_SIDE, workspace)
    before = _encoded(scene, 1) if is_photo else plain_exposure(scene)
    after = quantise(shown / np.iinfo(picture.dtype).max, np.uint8)
    write_picture(f"{prefix}-before.jpg", before, overwrite=True, quality=80)
    write_picture(f"{prefix}-after.jpg", after, overwrite=True, quality=80, gamut=gamut)
