"""The gain map between a picture and its bright rendition, for the formats that hold one.

It has full size and three channels, because a local operator changes both fine detail and the
colour of highlights.
"""

from collections.abc import Iterable

import numpy as np

from ...tiles.raster import Array
from ..colour.decoding import SRGB, Samples
from ..colour.gain_map import OFFSET, IsoGain

_MAX_STOPS = 15
_MAX_CAPACITY = 5.5  # Stops. Decoders take 10,000 nits as the most that a display can show.
_STEPS = 1024  # To a stop, while gains wait for their range to be known.
_LEAST_QUALITY = 90


def steps(picture: Array, hdr: Array) -> Array:
    """The gains from a picture's codes to linear light in the same primaries, as int16."""
    wanted = np.fmax(hdr[..., :3], np.float32(0))
    stops = np.log2((wanted + OFFSET) / (Samples(SRGB).linear(picture[..., :3]) + OFFSET))
    return np.asarray(np.rint(stops.clip(-_MAX_STOPS, _MAX_STOPS) * _STEPS), np.int16)


def extent(ranges: Iterable[tuple[int, int]]) -> tuple[int, int]:
    """The steps at the map's black and white, from the least and greatest of each band."""
    ends = [0, _STEPS // 16, *(end for pair in ranges for end in pair)]
    return min(ends), max(ends)


def codes(gains: Array, low: int, high: int) -> Array:
    return np.asarray(np.rint((gains - np.float32(low)) * np.float32(255 / (high - low))), np.uint8)


def formula(low: int, high: int) -> IsoGain:
    return IsoGain((low / _STEPS,), (high / _STEPS,), capacity=min(high / _STEPS, _MAX_CAPACITY))


def quality(of_picture: int) -> int:
    return max(of_picture, _LEAST_QUALITY)
