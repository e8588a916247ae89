"""Exposure and contrast, for a local exposure map and for a finished tone."""

import numpy as np

from ...files.colour.colorspace import srgb_decode, srgb_encode
from ...tiles.raster import Array
from .film import STOPS, Film
from .planes import Filters, ramp
from .smoothing import Smoother

f32 = np.float32

CONTRAST = 1.4  # The factor on stops at a `contrast` of 1.

_HELD_LEVELS = (0.55, 0.98)  # Brightening fades out over these.
_BURNT_LEVELS, _BURNT_STOPS = (0.5, 0.9), 0.9  # What `highlights` at -1 takes back.
_LARGEST_DETAIL, _LARGEST_LAMP = 5, 4  # Radii in pixels.
_STEP, _MOST_STOPS = 0.125, 8.0
_MID_GREY = 0.18


class Highlights:
    """Changes the exposure by how bright the lights around a pixel are, so that detail survives.

    A curve that holds highlights flattens them, and takes their colour. Here the curve acts on
    their smooth upper envelope alone.
    """

    def __init__(self, stops: Array, film: Film, filters: Filters) -> None:
        self._stops, self._film = stops, film
        lights = filters.opened(filters.closed(stops, _LARGEST_DETAIL), _LARGEST_LAMP)
        edges = Smoother(filters.blur(stops, 0.7), 0.3, filters.wrap)
        self._envelope = edges(0.7 * lights + 0.3 * stops, 12)
        self._knots = STOPS.astype(f32)  # Where each envelope has been moved to.

    @property
    def stops(self) -> Array:
        return np.asarray(self._stops + self._moved(self._envelope), f32)

    def brighten(self, stops: float) -> None:
        for step in _steps(stops):
            self._knots += step * (1 - ramp(self._film.level(self._knots), *_HELD_LEVELS))

    def brighten_to(self, mean: float, seen: Array) -> None:
        """Until the picture has this mean level, or as nearly as it will go."""
        stops, envelope = self._stops[seen][::37], self._envelope[seen][::37]

        def shown() -> float:
            return float(self._film.level(stops + self._moved(envelope)).mean())

        for _ in _steps(_MOST_STOPS):
            if (before := shown()) >= mean:
                break
            knots = self._knots.copy()
            self.brighten(_STEP)
            if (after := shown()) > mean:
                self._knots = knots + (self._knots - knots) * f32(
                    (mean - before) / (after - before)
                )
                break

    def hold(self, amount: float) -> None:
        for step in _steps(_BURNT_STOPS * amount):
            self._knots -= step * ramp(self._film.level(self._knots), *_BURNT_LEVELS)

    def _moved(self, envelope: Array) -> Array:
        return np.interp(envelope, STOPS, self._knots - STOPS).astype(f32)


def _steps(stops: float) -> list[f32]:
    """Small steps cannot carry one tone past another."""
    count = int(np.ceil(stops / _STEP))
    return [f32(stops / count) for _ in range(count)]


def exposed(levels: Array, stops: Array | float) -> Array:
    """Display levels with mid-grey moved by about these stops. Black and white stay."""
    light, gain = srgb_decode(np.clip(levels, 0, 1)), np.exp2(1.12 * stops)
    return np.asarray(srgb_encode(gain * light / (1 + (gain - 1) * light)), levels.dtype)


def with_contrast(levels: Array, contrast: float) -> Array:
    """Display levels through an S-curve that keeps black, mid-grey and white."""
    light, power = srgb_decode(np.clip(levels, 0, 1)), CONTRAST**contrast
    above = _MID_GREY * (light / _MID_GREY) ** power
    below = (1 - _MID_GREY) * (np.maximum(1 - light, 0) / (1 - _MID_GREY)) ** power
    return np.asarray(srgb_encode(above / (above + below)), levels.dtype)
