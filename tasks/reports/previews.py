"""Before and after pictures, for an archive's report and the editor."""

from functools import partial

import numpy as np

from ..files.colour.colorspace import quantise
from ..files.colour.encoding import encoded
from ..files.write import write_picture
from ..operators.measure.luminance import luminance
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.statistics import reduced
from ..tiles.workspace import Workspace, gather

_SMALL_SIDE, _LARGE_SIDE = 640, 1600
_MOST_BROWSER_PIXELS = 120_000_000  # As in the report's layers.js.
_MID_GREY = 0.18
_METERED_SIDE = 400


def plain_gain(radiance: Array) -> float:
    """The factor that exposes a scene for its median."""
    step = max(max(radiance.shape[:2]) // _METERED_SIDE, 1)
    light = luminance(np.ascontiguousarray(radiance[::step, ::step]))
    usable = light[(light > 0) & np.isfinite(light)]
    return _MID_GREY / float(np.median(usable)) if len(usable) else 1.0


def exposed(radiance: Raster, gain: float) -> Raster:
    """What a camera would show: 8 bits, with the highlights clipped."""
    light = pointwise(partial(_clipped, gain), radiance, channels=radiance.shape[2])
    return encoded(light, np.dtype(np.uint8))


def _clipped(gain: float, radiance: Array) -> Array:
    gains = np.array([gain, gain, gain, 1], np.float32)[: radiance.shape[2]]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.minimum(np.fmax(radiance * gains, 0), 1))  # NaN becomes black.


def plain_exposure(radiance: Array, *, is_photo: bool = False) -> Array:
    """A photo is shown as it was taken."""
    return gather(exposed(radiance, 1 if is_photo else plain_gain(radiance)), Workspace(threads=1))


def write_previews(
    prefix: str, radiance: Raster, picture: Raster, is_photo: bool, gamut: str, workspace: Workspace
) -> None:
    """Both fill a screen, except the after of a picture that a browser can show itself."""
    pixels = picture.shape[0] * picture.shape[1]
    is_for_browsers = picture.dtype == np.uint8 and pixels <= _MOST_BROWSER_PIXELS
    side = _SMALL_SIDE if is_for_browsers else _LARGE_SIDE
    scene = reduced("previewing the scene", radiance, _LARGE_SIDE, workspace)
    shown = reduced("previewing the picture", picture, side, workspace)
    before = plain_exposure(scene, is_photo=is_photo)
    after = quantise(shown / np.iinfo(picture.dtype).max, np.uint8)
    write_picture(f"{prefix}-before.jpg", before, overwrite=True, quality=75)
    write_picture(f"{prefix}-after.jpg", after, overwrite=True, quality=80, gamut=gamut)
