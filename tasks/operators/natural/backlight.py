"""Opening what stands dark against something bright: trunks, shelves, foliage and faces.

Fusion keeps the step between such a thing and its background, and the step uses up its range. Here
each dark region is lifted as a whole, so it keeps its blacks, and its edge absorbs the change.
"""

from collections.abc import Sequence

import numpy as np

from ...tiles.raster import Array
from ..measure.noise import STOPS, Noise
from ..tones.film import Film
from ..tones.planes import ramp
from ..tones.smoothing import Smoother
from .dodging import spread
from .small import SmallCopy

f32 = np.float32

# Lengths are in the pixels of a frame's copy, and edges in stops.
_OPEN_LEVEL = 0.375  # A region whose lights are darker than this is lifted towards it.
_SHARE, _MOST_STOPS = 1.1, 2.0
_EDGE, _REACH, _LARGEST_GAP = 0.5, 12.0, 2
_BRIGHT_LEVELS, _BRIGHT_REACH = (0.12, 0.34), 60.0  # What counts as a bright background.
_TEXTURE_STOPS, _PLAIN_SHARE, _OUTLINE_LEVELS = (0.03, 0.11), 0.3, (0.3, 0.5)
_GRAINS = (0.08, 0.25)  # As shares of the light.
_CALM_EDGE, _CALM_REACH = 0.06, 150.0
_BLACK_STOPS, _BLACK_SHARE = (-7, -4), 0.4
_SOFTENING, _DETAIL_EDGE, _DETAIL_REACH = 0.38, 0.35, 5.0
_FACE_LEVEL, _FACE_SHARE, _MOST_FACE_STOPS = 0.48, 0.8, 2.6


def backlight(copy: SmallCopy, colours: Array, stops: Array, film: Film, noise: Noise) -> Array:
    """What to add to the picture's `stops`."""
    size, filters, levels = copy.size, copy.filters, film.level(stops)
    guide = filters.blur(copy.x, 0.5)
    regions = Smoother(guide, _EDGE, filters.wrap)
    # Cracks and gaps belong to the thing that they are in.
    lights = np.minimum(filters.closed(stops, max(round(_LARGEST_GAP * size), 1)), stops + 0.8)
    shortfall = np.maximum(film.stops(np.array(_OPEN_LEVEL)) - regions(lights, _REACH * size), 0)
    shortfall *= shortfall / (shortfall + f32(0.4))
    lift = _MOST_STOPS * np.tanh(shortfall * f32(_SHARE / _MOST_STOPS))
    lift *= ramp(np.sqrt(filters.broad(levels * levels, _BRIGHT_REACH * size)), *_BRIGHT_LEVELS)

    # A silhouette has nothing to show, and would only turn grey or grainy.
    inner = 1.02 - ramp(filters.most(levels, 2), *_OUTLINE_LEVELS)
    texture = regions.mean(
        np.minimum(np.abs(guide - filters.blur(copy.x, 2)), 0.3), inner, 6 * size
    )
    lift *= _PLAIN_SHARE + (1 - _PLAIN_SHARE) * np.maximum(
        ramp(texture, *_TEXTURE_STOPS), _skin(colours)
    )
    if noise.colour[0] > _GRAINS[0]:
        lift *= 1 - ramp(np.interp(filters.mean(guide), STOPS, noise.colour), *_GRAINS)

    # A wall or a sky must get one value, or its shading would turn into a halo.
    lift = Smoother(guide, _CALM_EDGE, filters.wrap)(lift, _CALM_REACH * size)
    lift *= _BLACK_SHARE + (1 - _BLACK_SHARE) * ramp(stops, *_BLACK_STOPS)
    # Fusion gave it its best frame's contrast already, and the whole lift would make it gritty.
    detail = stops - Smoother(guide, _DETAIL_EDGE, filters.wrap)(stops, _DETAIL_REACH * size)
    return np.asarray(lift * (1 - _SOFTENING * detail.clip(-0.7, 1.5)), f32)


def _skin(colours: Array) -> Array:
    """From 0 to 1, by colour alone. A face is smooth, and worth showing all the same."""
    red, green, blue = np.moveaxis(np.fmax(np.nan_to_num(colours), f32(1e-9)), 2, 0)
    redder, bluer = red / green, blue / green
    reddish = ramp(redder, 1.15, 1.45) * (1 - ramp(redder, 2.6, 3.6))
    return np.asarray(reddish * (1 - ramp(bluer, 0.85, 1.05)))


def face_light(
    copy: SmallCopy, stops: Array, film: Film, faces: Sequence[Sequence[float]]
) -> Array:
    """The stops to add, so that each face is well exposed. Their boxes are shares of the image."""
    rows, columns = ((np.arange(side) + 0.5) / side for side in copy.shape)
    paint = np.zeros_like(stops)
    for left, top, right, bottom in faces:
        down = (2 * rows - top - bottom) / max(bottom - top, 1e-6)
        across = (2 * columns - left - right) / max(right - left, 1e-6)
        distance = copy.turned(np.hypot(down[:, None], across))
        if (skin := stops[distance < 0.7]).size:
            shortfall = film.stops(np.array(_FACE_LEVEL)) - np.quantile(skin, 0.75)
            lift = min(_FACE_SHARE * shortfall, _MOST_FACE_STOPS)
            paint = np.maximum(paint, f32(lift) * (distance < 1.3))
    if (most := paint.max()) < 0.05:
        return np.zeros_like(stops)
    return np.asarray(most * spread(paint / most, copy))
