"""The broad tones, settled on a small copy, so that they do not depend on the resolution."""

import math
from dataclasses import dataclass

import numpy as np

from ...solve.anchored import Anchored
from ...solve.tiled import solve
from ...solve.windows import Terms, WindowSystem, stiffness_of
from ...tiles.areas import small_plane
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, read_extended
from ...tiles.workspace import Workspace
from ..measure.copies import FRAME_PIXELS, copy_shape, small_luminance
from ..measure.holes import filled
from ..measure.noise import Noise, measure_noise
from ..scene import Scene
from ..settings import Natural
from ..tones.film import Film
from .auto_exposure import auto_exposed
from .blend import FusionParameters, blend
from .frames import frame_greys
from .planes import Filters

f32 = np.float32

_FILM_CONTRAST = 1.22  # Of an imagined frame.
_COLOUR_CONTRAST = 1.1  # Colour follows a gentler curve, or it would be garish.
_SLOPE_GAIN, _LEAST_SLOPE = 1.06, 0.01
_EPSILON = 0.003
# How far the anchor lets tones drift, in pixels: halos show only where the scene is calm.
_BUSY_REACH, _CALM_REACH = 12.0, 51.0
_CALM_STIFFNESS = 25.0
_BUSY_VARIANCE, _BUSY_BLUR = 0.04, 3.0
# Round a sun or a bright window, tones must keep rising, if slowly, or a dark ring shows.
_GLARE_SLOPE, _GLARE_EPSILON, _GLARE_STIFFNESS = 0.03, 3.0, 10.0
_GLARE_STEEPNESS, _FAINTEST_SHADING = 0.05, 0.004  # Stops a pixel.
_SHADING_BLUR, _ROUGHNESS = 1.5, 0.7
_TOLERANCE = 2e-3
_TOE, _SHOULDER = 0.04, 0.05
_BEYOND_FRAMES = 1.5  # Stops that any pixel may be lifted or held back past the end frames.
_FIT_EPSILON = 0.01
_SLOPES = (0.1, 1.8)  # Of the picture's stops against the scene's.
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
    noise: Noise

    @property
    def stops(self) -> Array:
        """The picture's stops at the pixels that are seen."""
        return np.asarray((self.gain * self.x + self.offset)[~np.isnan(self.x)])


def overview(
    scene: Scene, settings: Natural, turn: int = 0, mask: Raster | None = None
) -> Overview:
    """Of the scene turned by `turn` columns, as `mask` is already."""
    shape = copy_shape(scene.shape, settings.zoom, scene.wrap)
    copy = np.log2(small_luminance(scene, shape, turn))
    seen = ~np.isnan(copy)
    if not seen.any():
        seen[:], copy[:] = True, 0
    noise = measure_noise(scene)
    x, filters = filled(copy, scene.wrap), Filters(scene.wrap)
    greys = frame_greys(x, seen, scene, noise)
    taken = scene.camera.film if scene.camera else Film.of_contrast(_FILM_CONTRAST)
    film = taken if scene.camera else Film.of_contrast(_COLOUR_CONTRAST)
    size = math.sqrt(x.size / FRAME_PIXELS) / settings.zoom  # Below 1 for a small image.

    shadows, highlights, clarity = settings.controls
    greys, fusion = _adjusted(greys, shadows, highlights, clarity)
    first = max(round(-math.log2(size)), 0)
    anchor, slope = blend(x, greys, taken, fusion, first, filters)
    slope = slope * f32(_SLOPE_GAIN * fusion.detail) + f32(_LEAST_SLOPE)
    if mask is not None:
        factor = small_plane("overview of the mask", mask, shape, scene.workspace)
        anchor += (factor - 1) * (anchor - filters.blur(anchor, _BUSY_REACH * size))
        slope *= factor
    levels = _within_range(_joined(x, seen, anchor, slope, size, filters, settings.solver))
    levels = auto_exposed(levels, x, seen, scene, shadows, highlights)

    lift = film.stops(levels) - x
    usual = np.median(lift[seen])
    lift = lift.clip(
        min(-greys[-1], usual) - _BEYOND_FRAMES, max(-greys[0], usual) + _BEYOND_FRAMES
    )
    stops = x + lift
    if scene.wrap and abs(scene.shape[1] - 2 * scene.shape[0]) <= 2:
        stops = _even_at_poles(x, stops)
    around = filters.mean(stops)
    steepest = np.interp(film.level(around), _SHADOW_LEVELS, _STEEPEST).astype(f32)
    texture = (slope / (film.slope(around) + _LEAST_SLOPE)).clip(_SLOPES[0], steepest)
    gain, offset = _lines(x, stops, texture, steepest, filters)
    return Overview(film, gain, offset, filters.mean(texture), copy, noise)


def _adjusted(
    greys: Array, shadows: float, highlights: float, clarity: float
) -> tuple[Array, FusionParameters]:
    """The frames and the fusion that the user's controls, each from -1 to 1, ask for."""
    usual = FusionParameters()
    low, high = greys[0] - 1.5 * shadows, greys[-1] - 1.5 * min(highlights, 0) - max(highlights, 0)
    if len(greys) > 1 and low < high:
        greys = np.linspace(low, high, len(greys))
    return greys, FusionParameters(
        usual.detail * 1.5**clarity,
        usual.breadth * (1 - 0.2 * shadows) * (1 + 0.2 * highlights),
        usual.dark_margin * (1 + 0.6 * shadows),
        usual.light_margin * (1 - 0.8 * highlights),
    )


def _joined(
    x: Array, seen: Array, anchor: Array, slope: Array, size: float, filters: Filters, solver: str
) -> Array:
    """Shan's energy with an anchor. Strong edges absorb what would show as halos elsewhere."""
    if min(x.shape) < 3:
        return anchor
    variance = filters.variance(x, max(_BUSY_BLUR * size, 1))
    busy = variance**2 / (variance**2 + _BUSY_VARIANCE**2)
    weight = (1 + _CALM_STIFFNESS * (1 - busy)) * np.where(seen, f32(1), f32(0.01))
    pull = stiffness_of(3) / size**2 * (busy / _BUSY_REACH**2 + _CALM_REACH**-2)
    pull *= np.where(seen, f32(1), f32(0.01))
    slope, backwards = _following_shading(x, anchor, slope, filters)
    strictness = _EPSILON + backwards * _GLARE_EPSILON
    weight *= 1 + _GLARE_STIFFNESS * backwards

    def read(plane: Array, box: Box) -> Array:
        return read_extended(plane, box, filters.wrap)

    windows = WindowSystem(
        x.shape,
        lambda box: Terms(read(x, box), read(slope, box), read(strictness, box), read(weight, box)),
        wrap=filters.wrap,
    )
    system = Anchored(windows, lambda box: (read(pull, box), read(anchor, box)), faint=False)
    return solve(
        "overview", system, Workspace(1), tolerance=_TOLERANCE, tile=max(x.shape), solver=solver
    )[:, :]


def _following_shading(
    x: Array, anchor: Array, slope: Array, filters: Filters
) -> tuple[Array, Array]:
    """The slope, eased to the anchor's over smooth shading; and where the anchor runs backwards.

    Shading on a wall, or glare round the sun, can span many stops, and is not detail to be kept.
    """
    scene, shown = (filters.gradient(filters.blur(plane, _SHADING_BLUR)) for plane in (x, anchor))
    steepness = filters.blur((scene * scene).sum(axis=0), _SHADING_BLUR)
    followed = filters.blur((scene * shown).sum(axis=0), _SHADING_BLUR) / (steepness + 1e-9)
    rough = filters.blur(((filters.gradient(x) - scene) ** 2).sum(axis=0), _SHADING_BLUR)
    smooth = steepness / (steepness + _ROUGHNESS * rough + _FAINTEST_SHADING**2)
    slope = slope + smooth * (np.minimum(np.maximum(followed, _GLARE_SLOPE), slope) - slope)
    lagging = np.clip(1.5 - followed / _GLARE_SLOPE, 0, 1)
    backwards = lagging * steepness / (steepness + _GLARE_STEEPNESS**2)
    return slope + backwards * (_GLARE_SLOPE - slope), backwards


def _within_range(levels: Array) -> Array:
    """What passes black or white approaches it instead."""
    dark = _TOE * np.exp(np.minimum(levels / _TOE - 1, 0))
    light = 1 - _SHOULDER * np.exp(np.minimum((1 - levels) / _SHOULDER - 1, 0))
    return np.where(levels < _TOE, dark, np.where(levels > 1 - _SHOULDER, light, levels))


def _even_at_poles(x: Array, stops: Array) -> Array:
    """A row near a pole is one small circle, so a single line must serve all of it."""
    latitude = np.abs((np.arange(len(x)) + 0.5) / len(x) - 0.5) * 180
    share = np.interp(latitude, _POLE_LATITUDES, (0, 1))[:, None]
    dx, du = (plane - plane.mean(axis=1, keepdims=True) for plane in (x, stops))
    gain = ((dx * du).mean(axis=1) + _FIT_EPSILON) / ((dx * dx).mean(axis=1) + _FIT_EPSILON)
    departure = du - gain.clip(*_SLOPES)[:, None] * dx
    return np.asarray(stops - share * share * (3 - 2 * share) * departure, f32)


def _lines(
    x: Array, stops: Array, usual: Array, steepest: Array, filters: Filters
) -> tuple[Array, Array]:
    """The straight line that fits each window, averaged as in a guided filter."""
    x, stops = x.astype(float), stops.astype(float)
    mean_x, mean_stops = filters.mean(x), filters.mean(stops)
    variance = filters.mean(x * x) - mean_x * mean_x
    covariance = filters.mean(x * stops) - mean_x * mean_stops
    gain = ((covariance + _FIT_EPSILON * usual) / (variance + _FIT_EPSILON)).clip(
        _SLOPES[0], steepest
    )
    gain = filters.mean(gain)
    # Each line passes through its own pixel, so the copy's picture is kept as it is.
    return gain.astype(f32), (stops - gain * x).astype(f32)
