"""How light or dark the picture is as a whole: night stays night, and snow stays bright."""

from functools import partial

import cv2
import numpy as np

from ...tiles.raster import Array
from ..measure.copies import FRAME_PIXELS
from ..scene import Scene
from ..settings import Natural
from ..tones.exposure import bend_for_mean, bent
from ..tones.planes import ramp
from .small import SmallCopy

_PLAIN = 0.45  # The mean level of a scene with nothing in it.
_FLAT_STOPS = (0.05, 1.0)  # Over this range of scenes, contrast begins to say what is white.
_WHITE_SHARE, _WHITE = 0.995, 0.9
_SHADOW_BEND = 1.9  # What `shadows` at 1 adds, fading towards the lights.
_MOST_BRIGHTENING = 3.0  # As Schlick's bend, which is the factor on the darkest levels.
# The mean that brightening stops at. It is higher where the bulk lies this near the top, as snow.
_BULK_BELOW_TOP, _BRIGHTEST_MEANS = (0.7, 1.6), (0.76, 0.49)
# Stars and a town's lamps are points of light on calm ground. By day a frame has a few dozen.
_POINTS, _NIGHT_MEANS = (45, 90, 200), (0.5, 0.29, 0.24)
_DIM_ROOM = 0.18  # What the mean may gain where the camera's scarce light was indoors.
_ROUGH_STOPS, _ROOF_SHARES = 0.08, (0.4, 0.65)
_POINT_STOPS, _POINT_OVER_GROUND = 0.25, 1.5


def auto_exposed(
    levels: Array, copy: SmallCopy, brightness: float | None, night: float, settings: Natural
) -> Array:
    """The levels, bent as a whole."""
    x, seen, (shadows, highlights, _) = copy.x, copy.seen, settings.controls
    if shadows:
        levels = levels + (bent(levels, _SHADOW_BEND**shadows) - levels) * (1 - levels) ** 2
    shares = np.linspace(0.001, 0.999, 250)
    shown, stops = (np.quantile(plane[seen][::3], shares) for plane in (levels, x))
    bend_for = partial(bend_for_mean, shown)
    if brightness:  # A bend would wash out the highlights, so brightening is left for later.
        return bent(levels, min(float(bend_for(brightness)), 1))
    white = float(np.clip(np.interp(_WHITE_SHARE, shares, shown), 0.01, 0.99))
    wanted = _WHITE + 0.07 * highlights
    bulk, top = np.interp([0.5, _WHITE_SHARE], shares, stops)
    brightest = float(np.interp(top - bulk, _BULK_BELOW_TOP, _BRIGHTEST_MEANS))
    bend = min(wanted * (1 - white) / (white * (1 - wanted)), bend_for(brightest))
    contrast = np.interp(stops[-1] - stops[0], _FLAT_STOPS, (0, 1))
    bend = np.clip(bend, 1, _MOST_BRIGHTENING) ** contrast * bend_for(_PLAIN) ** (1 - contrast)
    return bent(levels, float(min(bend, bend_for(night * (1 + 0.3 * shadows)))))


def night_mean(copy: SmallCopy, scene: Scene) -> float:
    """The mean level above which a night would look like day. By day it is 1."""
    points = _points_of_light(copy.x, copy.seen) * min(FRAME_PIXELS / copy.x.size, 1)
    by_camera = scene.night_level + _DIM_ROOM * _under_a_roof(copy) if scene.night_level else 1
    return min(by_camera, float(np.interp(points, _POINTS, _NIGHT_MEANS, left=1)))


def _under_a_roof(copy: SmallCopy) -> float:
    """From 0 to 1. What is overhead at night is calm or dark, and in a dim hall it is neither."""
    x, third = copy.x, len(copy.x) // 3 + 1
    rough = copy.filters.blur(np.abs(x - copy.filters.blur(x, 2))[:third], 4) > _ROUGH_STOPS
    lit = x[:third] > np.median(x[::2, ::2]) - 1.5
    return float(ramp((rough & lit).mean(), *_ROOF_SHARES))


def _points_of_light(x: Array, seen: Array) -> int:
    ring = np.ones((7, 7), np.uint8)
    ring[1:-1, 1:-1] = 0
    if max(x.shape) < len(ring):  # Some pixel has no ground round it.
        return 0
    most, least = cv2.dilate(x, ring), cv2.erode(x, ring)
    peaks = seen & (x == cv2.dilate(x, np.ones((5, 5), np.uint8)))
    clear = x - most > np.maximum(_POINT_STOPS, _POINT_OVER_GROUND * (most - least))
    return int(np.count_nonzero(peaks & clear))
