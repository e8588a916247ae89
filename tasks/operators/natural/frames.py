"""The bracket, real or imagined, whose best parts make the picture."""

import math

import numpy as np

from ...tiles.raster import Array
from ..film import Camera
from .planes import Filters

_STEP = 1.75  # Stops between frames, at most.
# Where an imagined bracket's end frames have their mid-grey: at this quantile, plus these stops.
_BRIGHTEST, _DARKEST = (0.1, 0.5), (0.998, -1.0)
_NOOKS = (0.02, 2.0)  # Nor is the brightest frame darker than this, for small, deep shadows.
# Light this many stops below the subject's bright parts is the dark around it, and stays so.
_SUBJECT, _DEEPEST = 0.97, 10.0
_OVEREXPOSED = 1.0  # No real frame counts that shows even those this far above mid-grey.
_SIGNAL_TO_NOISE = 22.0  # The least that mid-grey may have, in the copy.
_PLAUSIBLE = 12  # Stops between a recorded bracket and the median, unless the file was rescaled.


def frame_greys(x: Array, seen: Array, camera: Camera | None, key: float) -> Array:
    """The stops that each frame shows as mid-grey, from the brightest frame to the darkest.

    `x` is the copy in stops above the `key`, and `seen` marks its pixels that count.
    """
    shares = [_NOOKS[0], _BRIGHTEST[0], 0.5, _SUBJECT, _DARKEST[0]]
    nooks, dark, median, subject, top = np.quantile(x[seen], shares)
    low = max(
        min(dark + _BRIGHTEST[1], nooks + _NOOKS[1]), subject - _DEEPEST, _noise_limit(x, seen)
    )
    high = top + _DARKEST[1]
    if high < low:  # One exposure holds it all.
        low = high = min(max(median, high), low)
    if camera:
        real = camera.greys - math.log2(key)
        if real[0] - _PLAUSIBLE < median < real[-1] + _PLAUSIBLE:
            low = min(max(real[0], nooks - _OVEREXPOSED), real[-1])
            high = max(min(real[-1], top + 1), low)
    return np.linspace(low, high, math.ceil((high - low) / _STEP) + 1)


def _noise_limit(x: Array, seen: Array) -> float:
    """The least light that can be shown as mid-grey, from the calmest of the darkest places."""
    filters, light = Filters(wrap=False), np.exp2(x)
    broad = filters.blur(x, 3)
    darkest = seen & (broad <= np.quantile(broad[seen], 0.25))
    noise = np.sqrt(filters.blur((light - filters.mean(light)) ** 2, 3)[darkest])
    return math.log2(_SIGNAL_TO_NOISE * float(np.quantile(noise, 0.1)) + 1e-30)
