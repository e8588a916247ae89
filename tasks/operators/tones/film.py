"""Curves from light to display level: a film's, and the one that a bracket's camera had."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...files.colour.colorspace import REC709_WEIGHTS, srgb_encode
from ...tiles.raster import Array
from .curve import Curve

f32 = np.float32

MID_GREY = 0.46  # The level at zero stops.
LOWEST, HIGHEST, PER_STOP = -14, 10, 32
STOPS = np.linspace(LOWEST, HIGHEST, (HIGHEST - LOWEST) * PER_STOP + 1)

_GREY_LIGHT = 0.185
_SHOULDER = 1.6  # The higher, the shorter the film's shoulder, and the more colour highlights keep.
_RECORDED_STOPS = np.arange(-10, 6.1, 0.25)
_KNEE = 0.9  # A camera clips. Above this level its curve is replaced by one that never does.
_SMOOTHING = 0.15  # Stops. A recovered curve has kinks, which would show as bands.
_RECORD_VERSION = 1


@dataclass(frozen=True, eq=False)
class Film:
    """The level, from 0 to 1, at each of `STOPS` above mid-grey. It always rises."""

    levels: Array
    channels: Array | None = None  # (3, stops), where red, green and blue have curves of their own.

    @classmethod
    def of_contrast(cls, gamma: float, shoulder: float = _SHOULDER) -> "Film":
        """An S-curve whose light rises as the scene's to the power `gamma` in the shadows."""
        light = _GREY_LIGHT * np.exp2(gamma * STOPS)
        shown = light / (1 + light**shoulder) ** (1 / shoulder)
        return cls(np.asarray(srgb_encode(shown), np.float64))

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


@dataclass(frozen=True, eq=False)
class Camera:
    """How a bracket's frames showed the scene. A merge records it, for tone mapping later."""

    levels: Array  # (3, stops): each channel's at `_RECORDED_STOPS`.
    greys: Array  # log2 of the radiance that each frame shows as mid-grey, rising.

    @classmethod
    def of(cls, codes: Array, light: Array, exposures: Sequence[float]) -> "Camera":
        """From a response, with `light` of shape (codes, 3), and each frame's exposure."""
        curves = []
        for own in light.T:  # A scan's or a camera's black may lie above zero.
            black = max(int(np.argmax(own > 1e-6 * own[-1])) - 1, 0)
            curves.append(
                (own[black:], (codes[black:] - codes[black]) / (codes[-1] - codes[black]))
            )
        grey = np.mean([np.interp(MID_GREY, levels, own) for own, levels in curves])
        shown = np.array([np.interp(grey * np.exp2(_RECORDED_STOPS), *curve) for curve in curves])
        return cls(shown.round(4), np.sort(np.log2(grey / np.array(exposures))).round(3))

    def record(self) -> dict[str, Any]:
        fields = {"levels": self.levels.tolist(), "greys": self.greys.tolist()}
        return {"version": _RECORD_VERSION, **fields}

    @classmethod
    def recorded(cls, record: object) -> "Camera | None":
        """None for anything but a sound record of this version."""
        if isinstance(record, Mapping) and record.get("version") == _RECORD_VERSION:
            with suppress(KeyError, TypeError, ValueError):
                levels, greys = (np.array(record[name], float) for name in ("levels", "greys"))
                rises = levels.shape == (3, len(_RECORDED_STOPS)) and np.diff(levels).min() >= 0
                spans = rises and 0 <= levels.min() < MID_GREY < levels.max() <= 1
                if spans and greys.ndim == 1 and len(greys) and (np.abs(greys) < 200).all():
                    return cls(levels, np.sort(greys))
        return None

    @property
    def film(self) -> Film:
        channels = np.array([_unclipped(levels) for levels in self.levels])
        return Film(np.asarray(REC709_WEIGHTS @ channels), channels)


def _unclipped(recorded: Array) -> Array:
    levels = np.interp(STOPS, _RECORDED_STOPS, recorded)
    levels *= np.exp2(np.minimum(STOPS - _RECORDED_STOPS[0], 0))
    knee = int(np.argmax(levels >= min(_KNEE, levels[-1])))
    slope = max(2 * (levels[knee] - levels[max(knee - PER_STOP // 2, 0)]), 0.05)
    room = max(1 - levels[knee], 1e-3)
    levels[knee:] = 1 - room * np.exp((STOPS[knee] - STOPS[knee:]) * slope / room)
    reach = int(3 * _SMOOTHING * PER_STOP)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (_SMOOTHING * PER_STOP)) ** 2)
    smooth = np.convolve(np.pad(levels, reach, "edge"), taps / taps.sum(), "valid")
    return np.asarray(0.99 * smooth + 0.01 * Film.of_contrast(1).levels)  # So that it always rises.
