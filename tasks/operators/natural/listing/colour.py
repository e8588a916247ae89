"""The colour that white has at each place in a room with mixed light.

Light changes colour gradually, and paint at an edge. So the gradual changes are taken out first,
and then trim and ceilings vote for the white that remains. Painted walls have no vote.
"""

from typing import NamedTuple

import numpy as np

from ....tiles.raster import Array
from ...tones.illuminant import GREEN_PER_WARMTH, Prior, log_chroma, voted_white
from ...tones.planes import ramp, resized
from ...tones.smoothing import Smoother
from .room import Room

f32 = np.float32

_PAINT_EDGE = (0.04, 0.09)  # In log chroma a pixel.
_SHADING_REACH, _VOTE_REACHES = 90.0, (40, 25)
_INDOORS = Prior(neutral=0.0, green=0.1, coolest=2.0)
_WARMEST_LIGHT = 1.5
# How far a surface may be from white, and still be taken for it.
_WARMER, _WARMER_TRIM, _COOLER, _GREENER = 0.12, 0.15, 0.16, 0.07
_DAYLIGHT_TAKEN, _MAGENTA_TAKEN = 0.85, 0.6
_GLOW_WARMTHS, _GLOW_TAKEN = (0, 0.1, 0.7, 1.8), (0, 0.25, 0.3, 0.55)
_WELCOME = 0.05  # The warmth that is left in white.


class Whites(NamedTuple):
    """Planes of the room's size."""

    warmth: Array
    green: Array
    neutral: Array  # From 0 to 1: how nearly a surface has the colour of that white.
    painted: Array  # From 0 to 1: a wall that is not white.
    lamp: Array  # From 0 to 1: what is bright here is a lamp, and not a window.
    daylight: float  # The warmth of white out of doors.


def whites(colours: Array, room: Room) -> Whites:
    """`colours` are each channel's ratio to the luminance."""
    warmth, green = log_chroma(resized(colours, room.x.shape))
    white_warmth, white_green, usual = _voted(warmth, green, room)
    outside = room.view * room.seen
    daylight = min(float(((warmth * outside).sum() + 20 * usual) / (outside.sum() + 20)), usual)

    warmer = warmth - white_warmth
    greener = green - white_green - GREEN_PER_WARMTH * warmer
    glare = outside * np.exp2(np.minimum(room.lit, 4)) + f32(1e-3)
    lamp = ramp(room.broadly.mean(warmer - 4 * np.maximum(greener, 0), glare, 6), 0.15, 0.5)

    surfaces = Smoother(np.dstack([0.3 * room.x, warmth]), 0.15, room.filters.wrap)
    painted = ramp(surfaces.mean(1 - room.pale, room.wall + f32(0.02), 40), 0.25, 0.55)
    painted *= ramp(surfaces(room.wall, 40), 0.15, 0.4)

    # Balancing for the lamps turns what daylight falls on blue or magenta. Blue paint is darker
    # than its trim, and none is both as light as white and as blue as the sky.
    skylit = ramp(surfaces(-warmer * ramp(room.lit, -1.5, -0.5), 20), 0.5, 0.8)
    daylit = np.maximum(ramp(room.lit, -1, 0), ramp(np.array(usual - daylight), 0.1, 0.5))
    daylit *= 1 - painted * (1 - skylit)
    bluest = np.minimum(daylight - 0.3 - 0.6 * ramp(room.lit, -0.5, 0.2) - white_warmth, 0)
    spill = _DAYLIGHT_TAKEN * np.clip(warmer, bluest, 0) * daylit
    spill *= _bell(greener / np.where(greener > 0, 0.12 - 0.3 * spill, f32(0.2)))
    stain = _MAGENTA_TAKEN * np.clip(greener, np.minimum(-white_green, 0), 0)

    # Light that has bounced between walls is warmer still. Wood has grain, and keeps its colour.
    bounced = room.wall * ramp(room.lit, -2.2, -0.6)
    bounced *= 1 - ramp(greener - 0.4 * warmer, -0.05, 0.1)
    bounced *= np.interp(warmer, _GLOW_WARMTHS, _GLOW_TAKEN).astype(f32)
    glow = bounced * np.maximum(warmer, 0)

    # Green goes in the same share as warmth, or what is left would be cyan or lemon.
    share = spill / np.minimum(warmer, -0.05) + 1.4 * bounced * (greener > 0)
    white_warmth += surfaces(spill + glow, 4)
    white_green += surfaces(GREEN_PER_WARMTH * (spill + 2 * glow) + share * greener + stain, 4)
    neutral = _bell((warmth - white_warmth) / 0.5) * _bell((green - white_green) / 0.2)
    return Whites(white_warmth - f32(_WELCOME), white_green, neutral, painted, lamp, daylight)


def _voted(warmth: Array, green: Array, room: Room) -> tuple[Array, Array, float]:
    """White's warmth and green at each place, and its warmth in the room as a whole."""
    filters = room.filters
    steep = filters.steepness
    edges = filters.most(steep(warmth) + 2 * steep(green) + 0.25 * steep(room.x), 1)
    calm = (1 - ramp(edges, *_PAINT_EDGE)) * room.inside * ramp(room.lit, -3, -1.5)
    drifts = [filters.shading(plane, calm, _SHADING_REACH) for plane in (warmth, green)]
    warmth, green = warmth - drifts[0], green - drifts[1]

    bright = np.exp2(np.minimum(room.lit, 0.6)) * (1 - 0.3 * room.busy)
    bright *= 1.1 - 0.6 * room.floor + 0.2 * room.ceiling
    usual, usual_green = voted_white(warmth, green, bright**2 * room.inside, _INDOORS)
    usual = min(usual, _WARMEST_LIGHT)
    white = [np.full_like(warmth, usual), np.full_like(green, usual_green)]

    trim = ramp(room.x - filters.blur(room.x, 5), -0.1, 0.35)
    say = (ramp(room.lit, -1.5, 0.3) + 0.01) * room.inside * (1 - 0.9 * room.floor)
    say *= (1 + 3 * room.bare_ceiling) * (1 + 2 * trim) * (0.1 + room.pale)
    for reach in _VOTE_REACHES:
        warmer = warmth - white[0]
        leeway = np.where(
            warmer > 0, _WARMER + _WARMER_TRIM * np.maximum(room.ceiling, trim), f32(_COOLER)
        )
        greener = green - white[1] - GREEN_PER_WARMTH * warmer
        votes = say * _bell(warmer / leeway) * _bell(greener / _GREENER)
        total = room.broadly(votes, reach) + f32(0.02)
        for own, plane in zip(white, (warmth, green), strict=True):
            own += room.broadly(votes * (plane - own), reach) / total
    return white[0] + drifts[0], white[1] + drifts[1], usual


def _bell(deviations: Array) -> Array:
    return np.asarray(np.exp(-0.5 * np.minimum(deviations * deviations, 40)), f32)
