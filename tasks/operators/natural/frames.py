"""The bracket, real or imagined, whose best parts make the picture."""

import math

import numpy as np

from ...tiles.raster import Array
from ..measure.noise import STOPS, Noise
from ..scene import Scene

_STEP = 1.75  # Stops between frames, at most.
# Where an imagined bracket's end frames have their mid-grey: at this quantile, plus these stops.
_BRIGHTEST, _DARKEST = (0.1, 0.5), (0.998, -1.0)
_NOOKS = (0.02, 2.0)  # Nor is the brightest frame darker than this, for small, deep shadows.
# Light this many stops below the subject's bright parts is the dark around it, and stays so.
_SUBJECT, _DEEPEST = 0.97, 10.0
_OVEREXPOSED = 1.0  # No real frame counts that shows even those this far above mid-grey.
_SCREEN_PIXELS = 700_000  # Noise averages out as a picture is reduced to be seen whole.
_TOLERABLE_NOISE = 0.15  # Of colour, since texture has less of that; as a share of the light.
_SIGNAL_TO_NOISE = 40.0  # Of mid-grey, against the noise beyond that.
_CLIP_OVER_GREY = 2.3  # Stops from the darkest frame's mid-grey to a clipped sky, as in a photo.
_PLAUSIBLE = 12  # Stops between a recorded bracket and the median, unless the file was rescaled.


def frame_greys(
    x: Array, seen: Array, scene: Scene, noise: Noise, clip: float | None = None
) -> Array:
    """The stops that each frame shows as mid-grey, from the brightest frame to the darkest.

    `x` is the copy in stops above the scene's key, and `seen` marks its pixels that count.
    """
    shares = [_NOOKS[0], _BRIGHTEST[0], 0.5, _SUBJECT, _DARKEST[0]]
    nooks, dark, median, subject, top = np.quantile(x[seen], shares)
    least = _noise_limit(noise, scene.shape)
    low = max(min(dark + _BRIGHTEST[1], nooks + _NOOKS[1]), subject - _DEEPEST, least)
    high = top + _DARKEST[1]
    if clip is not None:
        high = min(high, clip - _CLIP_OVER_GREY)
    if high < low:  # One exposure holds it all.
        low = high = min(max(median, high), low)
    if scene.camera:
        real = scene.camera.greys - math.log2(scene.key)
        if real[0] - _PLAUSIBLE < median < real[-1] + _PLAUSIBLE:
            low = min(max(real[0], nooks - _OVEREXPOSED, least), real[-1])
            high = max(min(real[-1], top + 1), low)
    return np.linspace(low, high, math.ceil((high - low) / _STEP) + 1)


def _noise_limit(noise: Noise, shape: tuple[int, int]) -> float:
    """The least light that can be shown as mid-grey, in stops, before noise takes over."""
    on_screen = noise.colour * min(math.sqrt(_SCREEN_PIXELS / (shape[0] * shape[1])), 1)
    excess = (on_screen - _TOLERABLE_NOISE) * np.exp2(STOPS)
    return math.log2(max(_SIGNAL_TO_NOISE * float(excess.max()), 1e-30))
