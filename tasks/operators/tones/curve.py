"""A rising function from an operator's tone to a level between black (0) and white (1)."""

from dataclasses import dataclass

import numpy as np

from ...tiles.raster import Array

KNOTS = 4096


@dataclass(frozen=True)
class Curve:
    """Levels for evenly spaced tones from `low` to `high`; tones beyond get the end levels."""

    low: float
    high: float
    levels: Array

    def __call__(self, tone: Array) -> Array:
        knots = np.linspace(self.low, self.high, len(self.levels))
        return np.asarray(np.interp(tone, knots, self.levels))

    def levels_of(self, tone: Array) -> Array:
        """In float32, as rasters hold them."""
        return self(tone).astype(np.float32)

    def inverse(self, levels: Array) -> Array:
        knots = np.linspace(self.low, self.high, len(self.levels))
        return np.asarray(np.interp(levels, self.levels, knots))


AS_IS = Curve(0.0, 1.0, np.linspace(0, 1, KNOTS))
