"""The display curve: from an operator's tone to a level between black (0) and white (1)."""

from dataclasses import dataclass

import numpy as np

from .tiles.raster import Array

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


AS_IS = Curve(0.0, 1.0, np.linspace(0, 1, _KNOTS))


def quantiles(ordered: Array) -> Array:
    """Evenly spaced quantiles of sorted values, from the least to the greatest."""
    places = np.linspace(0, len(ordered) - 1, _FIT_POINTS)
    return np.asarray(ordered[np.rint(places).astype(int)], np.float64)


def fit_curve(tones: Array, luminances: Array, brightness: float | None = None) -> Curve:
    """Automatic exposure, from sorted samples of the tone and of the scene's luminance."""
    tone = quantiles(tones)
    black, white = np.quantile(tone, [0.005, 0.995])
    if white - black < 1e-6 * max(abs(white), 1):
        return Curve(0.0, 1.0, np.full(2, brightness or _TARGET_MEAN))
    stretched = np.clip((tone - black) / (white - black), 0, 1)
    powers = np.geomspace(0.2, 5, 200)
    means = (stretched ** powers[:, None]).mean(axis=1)
    power = np.interp(brightness or _TARGET_MEAN, means[::-1], powers[::-1])
    return Curve(black, white, np.linspace(0, 1, _KNOTS) ** power)
