"""The display curve: from an operator's tone to a level between black (0) and white (1)."""

from dataclasses import dataclass

import numpy as np

from ..tiles.raster import Array, Raster
from ..tiles.statistics import sample
from .scene import Scene

_KNOTS = 4096
_FIT_POINTS = 2001
_TARGET_MEAN = 0.44


@dataclass(frozen=True)
class Curve:
    """Levels for evenly spaced tones from `low` to `high`; tones beyond get the end levels."""

    low: float
    high: float
    levels: Array

    def __call__(self, tone: Array) -> Array:
        knots = np.linspace(self.low, self.high, len(self.levels))
        return np.asarray(np.interp(tone, knots, self.levels))

    def inverse(self, levels: Array) -> Array:
        knots = np.linspace(self.low, self.high, len(self.levels))
        return np.asarray(np.interp(levels, self.levels, knots))


AS_IS = Curve(0.0, 1.0, np.linspace(0, 1, _KNOTS))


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


def fit_curve(tones: Array, luminances: Array, brightness: float | None = None) -> Curve:
    """Automatic exposure, from sorted samples of the tone and of the scene's luminance."""
    return stretch(quantiles(tones), brightness or _TARGET_MEAN)


def stretch(tones: Array, mean: float, black: float = 0.0, white: float = 1.0) -> Curve:
    """Spread the 0.5th to 99.5th percentile from black to white, bent to give the wanted mean."""
    low, high = np.quantile(tones, [0.005, 0.995])
    if high - low < 1e-6 * max(abs(high), 1):
        return Curve(0.0, 1.0, np.full(2, mean))
    stretched = np.clip((tones - low) / (high - low), 0, 1)
    powers = np.geomspace(0.2, 5, 200)
    means = black + (white - black) * (stretched ** powers[:, None]).mean(axis=1)
    power = np.interp(mean, means[::-1], powers[::-1])
    return Curve(low, high, black + (white - black) * np.linspace(0, 1, _KNOTS) ** power)
