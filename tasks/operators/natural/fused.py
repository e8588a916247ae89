"""The picture of the small copy for every preset but `listing`: frames fused, and then joined."""

import math

import numpy as np

from ...solve.windows import Terms, stiffness_of
from ...tiles.raster import Array
from ..measure.copies import small_colours
from ..measure.noise import measure_noise
from ..scene import Scene
from ..settings import PRESETS, Natural
from ..tones.film import Film
from ..tones.planes import Filters
from ..tones.smoothing import anchored_solve
from .auto_exposure import auto_exposed, night_mean
from .backlight import backlight, face_light
from .blend import FusionParameters, blend
from .frames import frame_greys
from .lights import clip_level, clipped_to_white, flame_shading
from .small import SmallCopy, Tones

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
_NIGHT_MEANS, _OPENING_AT_NIGHT = (0.3, 0.4), 0.25
_BEYOND_FRAMES = 1.5  # Stops that any pixel may be lifted or held back past the end frames.


def fused(copy: SmallCopy, scene: Scene, settings: Natural, mask: Array | None) -> Tones:
    """`mask` is the factor on detail."""
    x, seen, size, filters = copy.x, copy.seen, copy.size, copy.filters
    colours = small_colours(scene, copy.shape, copy.turn)
    clip = clip_level(copy, colours)
    noise = measure_noise(scene)
    greys = frame_greys(x, seen, scene, noise, clip)
    taken = scene.camera.film if scene.camera else Film.of_contrast(_FILM_CONTRAST)
    film = taken if scene.camera else Film.of_contrast(_COLOUR_CONTRAST)
    shadows, highlights, clarity = settings.controls
    greys, fusion = _adjusted(greys, shadows, highlights, clarity)
    first = max(round(-math.log2(size)), 0)
    anchor, slope = blend(x, greys, taken, fusion, first, filters)
    slope = slope * f32(_SLOPE_GAIN * fusion.detail) + f32(_LEAST_SLOPE)
    if mask is not None:
        anchor += (mask - 1) * (anchor - filters.blur(anchor, _BUSY_REACH * size))
        slope *= mask
    levels = _within_range(_joined(x, seen, anchor, slope, size, filters, settings.solver))
    night = night_mean(copy, scene)
    levels = auto_exposed(levels, copy, scene.brightness, night, settings)

    plain = film.stops(levels)
    opening = min(1 + shadows, 1) * np.interp(night, _NIGHT_MEANS, (_OPENING_AT_NIGHT, 1))
    lift = plain - x + f32(opening) * backlight(copy, colours, plain, film, noise)
    usual = np.median(lift[seen])
    stops = x + lift.clip(
        min(-greys[-1], usual) - _BEYOND_FRAMES, max(-greys[0], usual) + _BEYOND_FRAMES
    )
    texture = slope / (film.slope(filters.mean((stops + plain) / 2)) + _LEAST_SLOPE)
    if scene.faces:
        stops += face_light(copy, stops, film, scene.faces)
    if clip is not None:
        stops += clipped_to_white(copy, stops, film, clip)
    stops += flame_shading(copy, colours)
    return Tones(film, stops, texture, PRESETS[settings.preset].colour)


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
    terms = Terms(x, slope, strictness, weight)
    return anchored_solve("overview", terms, pull, anchor, filters.wrap, _TOLERANCE, solver)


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
