"""Curves from light to display level: a film's, and the one that a bracket's camera had."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files.colorspace import srgb_encode
from ..tiles.raster import Array
from .curve import Curve

f32 = np.float32

MID_GREY = 0.46  # The level at zero stops.
LOWEST, HIGHEST, PER_STOP = -14, 10, 32
STOPS = np.linspace(LOWEST, HIGHEST, (HIGHEST - LOWEST) * PER_STOP + 1)

_RECORDED_STOPS = np.arange(-10, 6.1, 0.25)
_KNEE = 0.86  # A camera clips. Above this level its curve is replaced by one that never does.
_SMOOTHING = 0.15  # Stops. A recovered curve has kinks, which would show as bands.
_RECORD_VERSION = 1


@dataclass(frozen=True, eq=False)
class Film:
    """The level, from 0 to 1, at each of `STOPS` above mid-grey. It always rises."""

    levels: Array

    @classmethod
    def of_contrast(cls, gamma: float) -> "Film":
        """An S-curve whose light rises as the scene's to the power `gamma` in the shadows."""
        light = np.exp2(gamma * STOPS)
        return cls(np.asarray(srgb_encode(light / (light + 4.56)), np.float64))

    def level(self, stops: Array) -> Array:
        return _looked_up(self.levels, stops)

    def slope(self, stops: Array) -> Array:
        """In levels per stop."""
        return _looked_up(np.gradient(self.levels, STOPS), stops)

    def stops(self, levels: Array) -> Array:
        return np.interp(levels, self.levels, STOPS).astype(f32)

    @property
    def curve(self) -> Curve:
        return Curve(LOWEST, HIGHEST, self.levels)


def _looked_up(table: Array, stops: Array) -> Array:
    place = np.clip((stops - f32(LOWEST)) * f32(PER_STOP), 0, f32(len(table) - 1.001))
    knot, values = place.astype(np.intp), table.astype(f32)
    return np.asarray(values[knot] + (place - knot.astype(f32)) * np.diff(values)[knot], f32)


@dataclass(frozen=True)
class Camera:
    """How a bracket's frames showed the scene. A merge records it, for tone mapping later."""

    levels: tuple[float, ...]  # At `_RECORDED_STOPS`.
    greys: tuple[float, ...]  # log2 of the radiance that each frame shows as mid-grey, rising.

    @classmethod
    def of(cls, codes: Array, light: Array, exposures: tuple[float, ...]) -> "Camera":
        """From a response, with `light` of shape (codes, 3), and each frame's exposure."""
        light = light.mean(axis=1)
        black = max(int(np.argmax(light > 1e-6 * light[-1])) - 1, 0)
        light, levels = light[black:], (codes[black:] - codes[black]) / (codes[-1] - codes[black])
        grey = np.interp(MID_GREY, levels, light)
        shown = np.interp(grey * np.exp2(_RECORDED_STOPS), light, levels)
        greys = np.sort(np.log2(grey / np.array(exposures)))
        return cls(tuple(shown.round(4).tolist()), tuple(greys.round(3).tolist()))

    def record(self) -> dict[str, Any]:
        return {"version": _RECORD_VERSION, "levels": self.levels, "greys": self.greys}

    @classmethod
    def recorded(cls, record: object) -> "Camera | None":
        """None for anything but a sound record of this version."""
        if isinstance(record, Mapping) and record.get("version") == _RECORD_VERSION:
            with suppress(KeyError, TypeError, ValueError):
                levels, greys = (np.array(record[name], float) for name in ("levels", "greys"))
                rises = levels.shape == _RECORDED_STOPS.shape and (np.diff(levels) >= 0).all()
                spans = rises and 0 <= levels[0] < 0.2 and 0.7 < levels[-1] <= 1
                if spans and greys.ndim == 1 and len(greys) and (np.abs(greys) < 200).all():
                    return cls(tuple(levels.tolist()), tuple(np.sort(greys).tolist()))
        return None

    @property
    def film(self) -> Film:
        levels = np.interp(STOPS, _RECORDED_STOPS, self.levels)
        levels *= np.exp2(np.minimum(STOPS - _RECORDED_STOPS[0], 0))
        knee = int(np.argmax(levels >= min(_KNEE, levels[-1])))
        slope = max(2 * (levels[knee] - levels[max(knee - PER_STOP // 2, 0)]), 0.05)
        room = 1 - levels[knee]
        levels[knee:] = 1 - room * np.exp((STOPS[knee] - STOPS[knee:]) * slope / room)
        reach = int(3 * _SMOOTHING * PER_STOP)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (_SMOOTHING * PER_STOP)) ** 2)
        smooth = np.convolve(np.pad(levels, reach, "edge"), taps / taps.sum(), "valid")
        return Film(0.98 * smooth + 0.02 * Film.of_contrast(1).levels)  # So that it always rises.
