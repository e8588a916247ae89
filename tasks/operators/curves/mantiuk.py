"""Display-adaptive tone mapping (Mantiuk, Daly and Kerofsky, 2008).

One rising curve, in steps of a tenth of a decade, makes the contrasts that a viewer would see on
the display as like those of the scene as it can. The contrasts are counted on a copy of a screen's
size, since that is how a large picture is seen whole.
"""

from functools import partial

import cv2
import numpy as np
from scipy.optimize import nnls

from ...files.colour.colorspace import srgb_encode
from ...tiles.raster import Array, pointwise
from ...tiles.statistics import reduced
from ..measure.holes import filled
from ..results import OWN_COLOUR, Exposed
from ..scene import Scene
from ..settings import Mantiuk
from ..tones.curve import Curve
from ..tones.exposure import quantiles

_SCREEN_SIDE = 1920
_STEP, _MOST_STEPS = 0.1, 7  # Decades; and the largest contrast that counts, in steps.
_FINEST_FREQUENCY, _OCTAVES = 15.0, 4  # Cycles per degree, at 30 pixels a degree.
_LEAST_CONTRAST = 0.0043  # Decades: one per cent.
_SCENE_ADAPTATION = 1000.0  # cd/m2. The scene is taken to be seen in good light.
_BLACK_SHARE, _REFLECTANCE = 0.004, 0.01  # Of the display.
_ROUNDS = 30
_PLAIN_LEVEL = 0.45
_COLOUR_GAIN, _COLOUR_POWER = 1.48, 0.82  # Mantiuk and others' colour correction (2009).


def tone(scene: Scene, settings: Mantiuk) -> Exposed:
    logs = np.log10(reduced("reducing", scene.luminance, _SCREEN_SIDE, scene.workspace))
    sample = np.log10(quantiles(scene.sample))
    low = sample[0] - _STEP
    count = int((sample[-1] - low) / _STEP) + 2
    black = settings.display_white * _BLACK_SHARE + settings.ambient * _REFLECTANCE / np.pi
    white = settings.display_white + black
    steps = _steps(_contrasts(logs - low, count, scene.wrap), settings.enhancement, black, white)

    def levels(top: float) -> Array:
        shown = 10 ** (top - np.append(np.cumsum(steps[::-1])[::-1], 0))
        return srgb_encode(((shown - black) / (white - black)).clip(0, 1))

    # A scene that needs less than the display's range is placed about mid-grey.
    knots = low + _STEP * np.arange(count + 1)
    tops = np.linspace(np.log10(black) + steps.sum(), np.log10(white), 65)
    means = [np.interp(sample, knots, levels(top)).mean() for top in tops]
    curve = Curve(knots[0], knots[-1], levels(float(np.interp(_PLAIN_LEVEL, means, tops))))
    slope = np.interp(sample, knots[:-1] + _STEP / 2, steps / _STEP).mean() ** _COLOUR_POWER
    colour = (1 + _COLOUR_GAIN) * slope / (1 + _COLOUR_GAIN * slope) if steps.any() else 1
    shown = pointwise(partial(_shown, curve), scene.luminance)
    return Exposed(shown, saturation=float(OWN_COLOUR * colour), adjustable=True)


def _shown(curve: Curve, luminance: Array) -> Array:
    return curve.levels_of(np.log10(luminance))


def _contrasts(logs: Array, count: int, wrap: bool) -> Array:
    """How often each contrast occurs, as (octave, first step, steps spanned - 1)."""
    seen, logs = ~np.isnan(logs), filled(logs, wrap)
    found = np.zeros((_OCTAVES, count, _MOST_STEPS))
    for octave in range(_OCTAVES):
        broad = cv2.GaussianBlur(logs, (0, 0), 2**octave)
        contrast = (logs - broad)[seen]
        visible = np.abs(contrast) > _LEAST_CONTRAST
        contrast, start = contrast[visible], np.rint(broad[seen][visible] / _STEP).astype(int)
        spans = np.maximum(np.rint(np.abs(contrast) / _STEP).astype(int), 1)
        first = np.where(contrast < 0, start - spans, start)
        inside = (spans <= _MOST_STEPS) & (first >= 0) & (first + spans <= count)
        places = (first * _MOST_STEPS + spans - 1)[inside]
        found[octave].flat = np.bincount(places, minlength=count * _MOST_STEPS)
        logs = broad
    return found


def _steps(counts: Array, enhancement: float, black: float, white: float) -> Array:
    """The curve's rise over each step, by least squares with the eye's response linearised."""
    octave, first, span = np.nonzero(counts)
    count, available = counts.shape[1], np.log10(white / black)
    if not len(first):
        return np.full(count, min(_STEP * enhancement, available / count))
    covers = (np.arange(count) >= first[:, None]) & (np.arange(count) <= (first + span)[:, None])
    frequency, weight = _FINEST_FREQUENCY / 2.0**octave, np.sqrt(counts[counts > 0] / counts.sum())
    sensitivity = _sensitivity(frequency, np.array(_SCENE_ADAPTATION))
    wanted = _response(enhancement * _STEP * (span + 1), sensitivity) * weight
    steps = np.full(count, min(_STEP, available / count))
    for _ in range(_ROUNDS):
        contrast = np.maximum(covers @ steps, 1e-3)
        shown = white / 10 ** (np.cumsum(steps[::-1])[::-1][first] - contrast / 2)
        gain = _response(contrast, _sensitivity(frequency, shown)) / contrast * weight
        # The last unknown is the range left unused. A heavy row makes them all sum to the whole.
        heavy = 100 * np.linalg.norm(gain)
        rows = np.column_stack([covers * gain[:, None], np.zeros(len(gain))])
        square, right = np.linalg.qr(np.vstack([rows, np.full(count + 1, heavy)]))[::-1]
        solved = nnls(square, right.T @ np.append(wanted, heavy * available), maxiter=50 * count)[0]
        change = (solved[:count] - steps) / 2
        steps += change
        if np.abs(change).max() < 1e-3:
            break
    return np.asarray(steps * min(available / max(steps.sum(), 1e-9), 1))


def _response(contrast: Array, sensitivity: Array) -> Array:
    """Wilson's transducer, in just noticeable differences, for a contrast in decades."""
    seen = sensitivity * (10**contrast - 1)
    return np.asarray(3.291 * (np.cbrt(1 + seen**3) - 1) / (0.2599 * (3.433 + seen) ** 0.8))


def _sensitivity(frequency: Array, adaptation: Array) -> Array:
    """Daly's contrast sensitivity, at cycles per degree and cd/m2."""
    gain, decay = 0.801 * (1 + 0.7 / adaptation) ** -0.2, 0.3 * (1 + 100 / adaptation) ** 0.15

    def at(cycles: Array) -> Array:
        size = ((3.23 * (1000 * cycles**2) ** -0.3) ** 5 + 1) ** -0.2
        falling = np.exp(-0.9 * decay * cycles)
        return np.asarray(size * gain * 0.9 * cycles * falling * np.sqrt(1 + 0.06 / falling))

    return np.asarray(250 * np.minimum(at(frequency), at(frequency / (0.856 * 0.5**0.14))))
