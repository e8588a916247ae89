"""Automatic exposure: fitting a display curve to samples of an operator's tone."""

import math

import numpy as np

from ...files.tags.metadata import Metadata
from ...tiles.raster import Array, Raster
from ...tiles.statistics import sample
from ..scene import Scene
from .curve import AS_IS, KNOTS, Curve

_FIT_POINTS = 2001
_MATCHED_SHARES = (0, 0.0005, 0.005, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.995, 0.9995, 1)
_LAMP_STOPS, _MEAN_LEVELS = (3.5, 7), (0.45, 0.35)
_SCENE_STOPS, _SATURATIONS = (7, 17), (0.5, 0.34)
# Exposure values at ISO 100, from a lit street to a dim room, and the mean levels that suit them.
_NIGHT_EV, _NIGHT_LEVELS = (1, 5), (0.27, 0.4)
_HEADROOM = 1.5  # Where white lies at most, with the 99.5th percentile at 1.
_KNEE, _SHOULDER = 0.92, 0.25
_EVEN, _SMOOTH = 0.4, 0.15  # The weight and the blur of the equalisation.
_NOISE_STOPS = 14  # Below the highlights, light this weak has more noise than colour.


def sorted_sample(name: str, plane: Raster, scene: Scene) -> Array:
    """The plane's values at the opaque pixels among those that stand for the scene."""
    values = sample(f"exposing {name}", plane, scene.workspace)
    if scene.has_holes:
        values = values[~np.isnan(sample("finding holes", scene.luminance, scene.workspace))]
    return np.sort(values) if len(values) else np.zeros(1, np.float32)


def quantiles(ordered: Array) -> Array:
    """Evenly spaced quantiles of sorted values, from the least to the greatest."""
    places = np.linspace(0, len(ordered) - 1, _FIT_POINTS)
    return np.asarray(ordered[np.rint(places).astype(int)], np.float64)


def automatic_exposure(tones: Array, luminances: Array, brightness: float | None = None) -> Curve:
    """Automatic exposure, from sorted samples of the tone and of the scene's luminance."""
    mean = brightness or natural_brightness(luminances)
    if luminances[-1] <= 1.00001 * luminances[0] and np.ptp(tones) < 1e-3 * abs(tones[0]):
        return Curve(0.0, 1.0, np.full(2, mean))  # A blank scene; the rest is a solver's rounding.
    return stretch(quantiles(tones), mean)


def natural_brightness(luminances: Array) -> float:
    """Mid-grey, or darker where a few lamps outshine everything else, as they do at night."""
    bright, lamps = (luminances[int(share * (len(luminances) - 1))] for share in (0.995, 0.9999))
    return float(np.interp(np.log2(lamps / bright), _LAMP_STOPS, _MEAN_LEVELS))


def natural_saturation(luminances: Array) -> float:
    """Colour looks stronger as contrast is taken away, so wide scenes get less of it."""
    dark, bright = (luminances[int(share * (len(luminances) - 1))] for share in (0.005, 0.995))
    return float(np.interp(np.log2(bright / dark), _SCENE_STOPS, _SATURATIONS))


def colour_floor(luminances: Array) -> float:
    """The luminance below which colour fades to grey."""
    bright = luminances[int(0.995 * (len(luminances) - 1))]
    return float(max(luminances[0], bright / 2**_NOISE_STOPS))


def stretch(tones: Array, mean: float, black: float = 0.0, white: float = 1.0) -> Curve:
    """A curve for these quantiles that runs from black to white and gives the wanted mean.

    The 0.5th to the 99.5th percentile take most of the range, and the brighter rest rolls off.
    """
    low, high = np.quantile(tones, [0.005, 0.995])
    if high - low < 1e-3 * (tones[-1] - tones[0]):  # Nearly all of the picture is one tone.
        low, high = tones[0], tones[-1]
    if high - low <= 1e-6 * max(abs(high), 1):
        return Curve(0.0, 1.0, np.full(2, mean))
    places = (tones - low) / (high - low)
    top = float(np.clip(places[-2], 1, _HEADROOM))
    knots = np.linspace(0, top, KNOTS)
    shape = knots + _EVEN * _evened(places, knots)
    shape /= np.interp(1, knots, shape)
    # Each unit of tone above the knee adds less than the one before, with no kink.
    over = np.maximum(shape - _KNEE, 0)
    shape += over / (1 + over / _SHOULDER) - over
    shape /= shape[-1]
    bend = bend_for_mean(np.interp(places, knots, shape), (mean - black) / (white - black))
    return Curve(low, low + top * (high - low), black + (white - black) * bent(shape, bend))


def bent_to_mean(levels: Array, mean: float) -> Curve:
    """A curve that keeps black and white, and gives these quantiles of levels the wanted mean."""
    return Curve(0.0, 1.0, bent(AS_IS.levels, bend_for_mean(levels, mean)))


def bend_for_mean(levels: Array, mean: float) -> float:
    bends = np.geomspace(0.02, 50, 100)
    return float(np.interp(mean, bent(levels, bends[:, None]).mean(axis=1), bends))


def matching(tones: Array, wanted: Array) -> Curve:
    """A smooth, rising curve that gives sorted samples of a tone the spread of `wanted`."""
    tone, level = (np.quantile(quantiles(values), _MATCHED_SHARES) for values in (tones, wanted))
    if tone[-1] - tone[0] <= 1e-6 * max(abs(tone[-1]), 1):
        return Curve(0.0, 1.0, np.full(2, level.mean()))
    levels = np.interp(np.linspace(tone[0], tone[-1], KNOTS), tone, level)
    margin = KNOTS // 128  # Rounds the corners, which would show in a sky.
    padded = np.pad(levels, margin, "reflect", reflect_type="odd")
    return Curve(
        tone[0], tone[-1], np.convolve(padded, np.ones(2 * margin + 1), "valid") / (2 * margin + 1)
    )


def stops_by_level(curve: Curve, tones: Array, luminances: Array) -> tuple[float, ...]:
    """The scene's luminance, in stops, at evenly spaced display levels of its picture."""
    stops = np.log2(quantiles(luminances)[1:-1])
    by_level = np.interp(np.linspace(0, 1, 33), curve(quantiles(tones)[1:-1]), stops)
    return tuple(by_level.round(1).tolist())


def _evened(places: Array, knots: Array) -> Array:
    """A smooth histogram equalisation: it gives contrast to the tones that fill the picture."""
    coarse = np.linspace(0, knots[-1], 129)
    spread = np.tanh((coarse[:, None] - places[::4]) / _SMOOTH).mean(axis=1)
    return np.asarray(np.interp(knots, coarse, (spread - spread[0]) / 2))


def bent(levels: Array, bend: Array | float) -> Array:
    """Schlick's rational curve. Unlike a power, it has a finite slope at black."""
    return np.asarray(bend * levels / (1 + (bend - 1) * levels))


def night_level(metadata: Metadata) -> float | None:
    """Radiance has no absolute scale, but the camera's settings tell when light was scarce."""
    time, aperture, iso = metadata.exposure_time, metadata.f_number, metadata.iso
    if not (time and aperture and iso):
        return None
    value = math.log2(aperture**2 / time * 100 / iso) + (metadata.exposure_bias or 0)
    if value >= _NIGHT_EV[1]:
        return None
    return round(float(np.interp(value, _NIGHT_EV, _NIGHT_LEVELS)), 3)
