"""The broad tones, settled on a small copy, so that they do not depend on the resolution."""

from dataclasses import dataclass

import numpy as np

from ...tiles.areas import small_plane
from ...tiles.raster import Array, Raster
from ..scene import Scene
from ..settings import Natural
from ..tones.film import Film
from ..tones.grading import CONTRAST, Highlights
from ..tones.illuminant import LocalWhite
from ..tones.planes import Filters
from .dodging import painted_stops
from .fused import fused
from .listing.preset import listing
from .small import SmallCopy, Tones, unless_same

f32 = np.float32

_FIT_EPSILON = 0.01
_SLOPES = (0.1, 1.8)  # Of the picture's stops against the scene's.
_LEAST_SLOPE_AT_WINDOWS = -0.3  # A listing's view may be darker than its frame.
# Detail finer than the copy is not strengthened in shadows, where it is mostly noise.
_SHADOW_LEVELS, _STEEPEST = (0.15, 0.45), (0.8, _SLOPES[1])
_POLE_LATITUDES = (62, 86)  # Degrees, between which a 360 degree view's exposure turns even.


@dataclass(frozen=True)
class Overview:
    """Near each pixel of the copy, the picture is `film` at gain * x + offset stops."""

    film: Film
    gain: Array
    offset: Array
    texture: Array  # The gain that fine detail should have.
    x: Array  # The copy itself, NaN where nothing is seen.
    colour: float  # The factor on the scene's own saturation.
    white: LocalWhite | None
    mean: float | None  # The level that the user asked for.

    @property
    def stops(self) -> Array:
        """The picture's stops at the pixels that are seen."""
        return np.asarray((self.gain * self.x + self.offset)[~np.isnan(self.x)])


def overview(
    scene: Scene, settings: Natural, turn: int = 0, mask: Raster | None = None
) -> Overview:
    """Of the scene turned by `turn` columns, as `mask` is already."""
    copy = SmallCopy.of(scene, settings.zoom, turn)
    x, filters, tones = copy.x, copy.filters, _tones(copy, scene, settings, mask)
    stops, mean = _graded(copy, tones, scene, settings.hold)
    if scene.wrap and abs(scene.shape[1] - 2 * scene.shape[0]) <= 2:
        stops = _even_at_poles(x, stops)
    levels = tones.film.level(filters.mean(stops))
    steepest = np.interp(levels, _SHADOW_LEVELS, _STEEPEST).astype(f32)
    texture = (tones.texture * f32(CONTRAST**scene.grading.contrast)).clip(_SLOPES[0], steepest)
    least = _SLOPES[0] if tones.white is None else _LEAST_SLOPE_AT_WINDOWS
    gain, offset = fitted_lines(x, stops, texture, (least, steepest), filters)
    shown = np.where(copy.seen, x, f32(np.nan))
    return Overview(
        tones.film, gain, offset, filters.mean(texture), shown, tones.colour, tones.white, mean
    )


def _tones(copy: SmallCopy, scene: Scene, settings: Natural, mask: Raster | None) -> Tones:
    make = listing if settings.preset == "listing" else fused
    if mask is not None:
        factor = small_plane("overview of the mask", mask, copy.shape, scene.workspace)
        return make(copy, scene, settings, factor)
    style = settings.preset, settings.controls, settings.zoom, settings.solver
    key = style, scene.wrap, scene.brightness, scene.night_level, scene.camera, tuple(scene.faces)
    return unless_same(scene, "tones", key, lambda: make(copy, scene, settings, None))


def _graded(copy: SmallCopy, tones: Tones, scene: Scene, hold: float) -> tuple[Array, float | None]:
    """The stops after the user's changes, and their mean level if `brightness` fixes it."""
    grading, film, stops, seen = scene.grading, tones.film, tones.stops, copy.seen
    if grading.contrast:
        middle = f32(np.median(stops[seen]))
        stops = middle + (stops - middle) * f32(CONTRAST**grading.contrast)
    change, mean = painted_stops(scene, copy) + f32(min(grading.ev, 0)), scene.brightness
    if hold or mean or grading.ev > 0:
        highlights = Highlights(stops, film, copy.filters)
        highlights.hold(hold)
        if mean:
            highlights.brighten_to(mean, seen)
        stops = highlights.stops
        highlights.brighten(max(grading.ev, 0))
        change += highlights.stops - stops
    if mean:  # Exposure and paint count from there.
        mean += float((film.level(stops + change) - film.level(stops))[seen].mean())
    return stops + change, mean


def _even_at_poles(x: Array, stops: Array) -> Array:
    """A row near a pole is one small circle, so a single line must serve all of it."""
    latitude = np.abs((np.arange(len(x)) + 0.5) / len(x) - 0.5) * 180
    share = np.interp(latitude, _POLE_LATITUDES, (0, 1))[:, None]
    dx, du = (plane - plane.mean(axis=1, keepdims=True) for plane in (x, stops))
    gain = ((dx * du).mean(axis=1) + _FIT_EPSILON) / ((dx * dx).mean(axis=1) + _FIT_EPSILON)
    departure = du - gain.clip(*_SLOPES)[:, None] * dx
    return np.asarray(stops - share * share * (3 - 2 * share) * departure, f32)


def fitted_lines(
    x: Array, stops: Array, usual: Array, limits: tuple[float, Array], filters: Filters
) -> tuple[Array, Array]:
    """The straight line that fits each window, averaged as in a guided filter."""
    x, stops = x.astype(float), stops.astype(float)
    mean_x, mean_stops = filters.mean(x), filters.mean(stops)
    variance = filters.mean(x * x) - mean_x * mean_x
    covariance = filters.mean(x * stops) - mean_x * mean_stops
    gain = ((covariance + _FIT_EPSILON * usual) / (variance + _FIT_EPSILON)).clip(*limits)
    gain = filters.mean(gain)
    # Each line passes through its own pixel, so the copy's picture is kept as it is.
    return gain.astype(f32), (stops - gain * x).astype(f32)
