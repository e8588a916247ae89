"""Exposure from time, aperture and ISO together."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...tiles.raster import Array


class Setting(NamedTuple):
    """What is known of one frame's exposure."""

    time: float | None = None
    f_number: float | None = None
    iso: float | None = None

    def completed_by(self, other: "Setting") -> "Setting":
        return Setting(*(_usable(a) or _usable(b) for a, b in zip(self, other, strict=True)))


def log_exposures(settings: Sequence[Setting]) -> Array:
    """The log of each exposure, as seconds at f/1 and ISO 100; NaN where the time is unknown.

    A missing aperture or ISO is taken to be that of the other frames.
    """
    times = np.array([_usable(setting.time) or math.nan for setting in settings])
    f_numbers = _filled([setting.f_number for setting in settings], 1.0)
    isos = _filled([setting.iso for setting in settings], 100.0)
    return np.asarray(np.log(times * (isos / 100) / f_numbers**2))


def _usable(value: float | None) -> float | None:
    return value if value and 0 < value < math.inf else None


def _filled(values: Sequence[float | None], default: float) -> Array:
    usable = [_usable(value) for value in values]
    typical = statistics.median([value for value in usable if value] or [default])
    return np.array([value or typical for value in usable])
