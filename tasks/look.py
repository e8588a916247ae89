"""A look: one relation between light and display level, shared by the frames of a sequence."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .operators.exposure import Curve, quantiles
from .tiles.raster import Array

FORMAT_VERSION = 1

_SHARES = np.array([0.0005, 0.005, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 0.995, 0.9995])
_KNOTS = 2048
_SMOOTHING = 65  # Knots; rounds the curve's corners, which would show in a sky.


@dataclass(frozen=True)
class Look:
    key: float  # The geometric mean that every frame is divided by.
    stops: list[float]  # Luminances, as powers of two times the key.
    levels: list[float]  # Their display levels.
    settings: dict[str, Any]  # The automatic choices, made once for all frames.

    def curve(self, tones: Array, luminances: Array) -> Curve:
        """Give each share of a frame's tones the level that the same share of its light has."""
        tone = np.quantile(quantiles(tones), _SHARES)
        light = np.log2(np.quantile(quantiles(luminances), _SHARES))
        wanted = np.interp(light, self.stops, self.levels)
        if tone[-1] - tone[0] <= 1e-6 * max(abs(tone[-1]), 1):
            return Curve(0.0, 1.0, np.full(2, wanted.mean()))
        levels = np.interp(np.linspace(tone[0], tone[-1], _KNOTS), tone, wanted)
        padded = np.pad(levels, _SMOOTHING // 2, "reflect", reflect_type="odd")
        smooth = np.convolve(padded, np.full(_SMOOTHING, 1 / _SMOOTHING), "valid")
        return Curve(tone[0], tone[-1], smooth.clip(0, 1))

    def to_json(self) -> str:
        return json.dumps({"version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> "Look":
        fields = json.loads(text)
        if fields.pop("version") > FORMAT_VERSION:
            raise InputError("a sequence's look was stored by a newer Evenlight; upgrade to use it")
        return cls(**fields)
