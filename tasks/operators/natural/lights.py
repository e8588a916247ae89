"""The brightest things in a picture: skies that the camera clipped, and flames and lamps."""

import numpy as np

from ...files.colour.colorspace import REC709_WEIGHTS
from ...tiles.raster import Array
from ..tones.film import Film
from ..tones.planes import ramp
from .small import SmallCopy

f32 = np.float32

_CLIPPED_SHARES, _FLAT, _COLOURLESS = (0.004, 0.75), 0.004, 0.85
_CLIPPED_LEVEL, _CLIP_FADE = 0.99, 0.35  # The second is in stops below the clip.
_FLAME_STOPS, _FLAME_RADIUS = (3.0, 5.0), 6  # Above the median; and in pixels.
_PURE_COLOURS = (1.8, 2.6)  # The strongest channel, over the luminance.
_CORE_STOPS, _CORE_GAIN, _RIM_LOSS = (-1.6, 0.0), 2.2, 0.7


def clip_level(copy: SmallCopy, colours: Array) -> float | None:
    """The stops of a flat, colourless plateau at the very top, as a sky that was clipped has."""
    x = copy.x[copy.seen]
    top = float(np.quantile(x[::3], 1 - _CLIPPED_SHARES[0] / 2))
    plateau = np.abs(x - top) < _FLAT
    if x.max() > top + 0.25 or not _CLIPPED_SHARES[0] < plateau.mean() < _CLIPPED_SHARES[1]:
        return None
    colour = colours[copy.seen][plateau].mean(axis=0)
    return top if colour.min() > _COLOURLESS * colour.max() else None


def clipped_to_white(copy: SmallCopy, stops: Array, film: Film, clip: float) -> Array:
    """What to add to the picture's `stops`, so that the plateau is white."""
    shortfall = film.stops(np.array(_CLIPPED_LEVEL)) - copy.filters.most(stops, 1)
    return np.asarray(np.maximum(shortfall, 0) * ramp(copy.x, clip - _CLIP_FADE, clip))


def flame_shading(copy: SmallCopy, colours: Array) -> Array:
    """The stops to add, so that a small, coloured light has a white core and a deep rim.

    At one exposure throughout, its strongest channel would be clipped into a solid patch.
    """
    x, filters = copy.x, copy.filters
    light = ramp(x - f32(np.median(x[copy.seen][::7])), *_FLAME_STOPS)
    if not light.any():
        return light
    radius = max(round(_FLAME_RADIUS * copy.size), 1)
    with np.errstate(all="ignore"):
        strongest = np.maximum(np.maximum(colours[..., 0], colours[..., 1]), colours[..., 2])
        purity = np.nan_to_num(strongest / (colours @ np.array(REC709_WEIGHTS, f32)), posinf=0)
    light *= ramp(x - filters.opened(x, 2 * radius), 1, 3)
    coloured = filters.blur(filters.most(light * ramp(purity, *_PURE_COLOURS), radius // 2), 1)
    core = ramp(x - filters.blur(filters.most(x, 3 * radius), radius), *_CORE_STOPS)
    return np.asarray(light * coloured * (core * (_CORE_GAIN + _RIM_LOSS) - _RIM_LOSS), f32)
