"""An evenly lit room with its whites at one level, and the view at an exposure of its own."""

import numpy as np

from ....files.colour.colorspace import REC709_WEIGHTS, srgb_decode
from ....tiles.raster import Array
from ...measure.copies import small_colours
from ...scene import Scene
from ...settings import Natural
from ...tones.film import Camera, Film
from ...tones.illuminant import LocalWhite
from ...tones.planes import ramp, resized, weighted_quantile
from ...tones.smoothing import Smoother
from ..small import SmallCopy, Tones
from .colour import Whites, whites
from .room import Room, survey
from .view import find_view

f32 = np.float32

# A short shoulder, or the channels of bright paint would be bent apart, and peach turn yellow.
_FILM = Film.of_contrast(1.0, shoulder=3.5)

_WHITE_LEVEL, _WHITE_SHARE = 0.81, 0.7  # Of the room's neutral surfaces.
_SHADING_TAKEN, _LIGHT_TAKEN = 0.6, 0.62
_DAYLIGHT = (-0.08, 0.3)  # The warmths that the view is balanced for, at most.
_BLACK, _SLOPES = -5.3, (0.92, 1.15)  # The darkest 1% in stops below white, and how it gets there.
_SHOULDER = 3.0
_DETAIL = 1.1
_WHITENING, _CEILING_WHITENING = 0.45, 0.35
_LEAST_RATIO = 0.02


def listing(copy: SmallCopy, scene: Scene, settings: Natural, mask: Array | None) -> Tones:
    """`mask` is the factor on detail."""
    x, seen, filters = copy.x, copy.seen, copy.filters
    shadows, highlights, clarity = settings.controls
    contrast = _contrast_of(scene.camera)
    x = (x - f32(np.median(x[seen]))) * f32(contrast**0.6)
    colour = contrast**0.7
    colours = _ratios(small_colours(scene, copy.shape, copy.turn)) ** f32(colour)
    room = survey(x, seen, filters)
    white = whites(colours, room)

    stops = x - resized(_light(room, white, _LIGHT_TAKEN * (1 + 0.3 * shadows)), x.shape)
    edges = Smoother(filters.blur(x, 0.6), 0.25, filters.wrap)
    view = find_view(stops, colours, room, white, edges)
    stops -= f32(1 - 0.5 * max(highlights, 0)) * view.pull

    warmth, green = (resized(plane, x.shape) for plane in (white.warmth, white.green))
    warmth += view.share * (f32(np.clip(white.daylight, *_DAYLIGHT)) - warmth)
    green *= 1 - 0.6 * view.share  # Glass is green too.
    ceiling = resized(room.ceiling * (1 - room.busy), x.shape)
    whitening = (_WHITENING + _CEILING_WHITENING * ceiling) * ramp(stops, -1.5, 0)
    whitening *= 1 - 0.7 * resized(white.painted, x.shape)
    blacks, lights = 0.6 * (1 - ramp(stops, -5, -2.5)), 0.8 * ramp(stops, 0.1, 0.6)
    whitening = np.maximum(np.maximum(whitening, blacks) * (1 - view.share), lights)

    detail = np.full_like(x, _DETAIL * 1.4**clarity) * (1 if mask is None else mask)
    base = edges(stops, 5)
    black = float(np.quantile(stops[seen], 0.01))
    stops = _toned(base, black, shadows) + detail * (stops - base)
    local = LocalWhite(
        warmth / f32(colour), green / f32(colour), whitening, copy.turn / scene.shape[1]
    )
    return Tones(_FILM, stops, detail * f32(contrast**0.6), colour, local)


def _contrast_of(camera: Camera | None) -> float:
    """A photo has been through its camera's curve, and a bracket's radiance has not."""
    if camera is None:
        return 1.0
    dark, light = srgb_decode(camera.film.level(np.array([-1.5, 1], f32)))
    return float(np.clip(np.log2(light / dark) / 2.5, 1, 1.4))


def _ratios(rgb: Array) -> Array:
    with np.errstate(all="ignore"):
        ratios = rgb / (rgb @ np.array(REC709_WEIGHTS, f32))[..., None]
    return np.asarray(np.where(np.isfinite(ratios), ratios, f32(1)).clip(_LEAST_RATIO, 20))


def _light(room: Room, white: Whites, taken: float) -> Array:
    """The stops at which white lies in each place, as far as the light is to be evened."""
    filters = room.filters
    shading = f32(_SHADING_TAKEN) * room.shading
    x = room.x - shading
    # Dark or coloured things say little about the light, and take it from the walls around.
    say = (ramp(room.lit, -2.6, 0) + 0.03) * room.inside * (0.15 + white.neutral)
    say *= 1 - 0.7 * room.floor * (1 - ramp(room.lit, -0.3, 0.5))
    surfaces, around = Smoother(room.x, 0.3, filters.wrap), room.broadly.mean(x, say, 30)
    light: Array = (surfaces(say * x, 25) + 0.03 * around) / (surfaces(say, 25) + 0.03)
    light = f32(taken) * room.broadly(light, 3) + shading
    # Where little is white, as in a panelled room, the rest must not be as light as white would.
    shown = room.x - light + 0.9 * (1 - white.neutral)
    weights = room.inside * (0.1 + white.neutral)
    return np.asarray(light + f32(weighted_quantile(shown, weights, _WHITE_SHARE)))


def _toned(stops: Array, black: float, shadows: float) -> Array:
    """Walls stay close to white, blacks are solid, and what is above white rolls off."""
    steepest = np.clip(_BLACK / min(black, -1), *_SLOPES) * (1 - 0.2 * shadows)
    slope = _SLOPES[0] + f32(steepest - _SLOPES[0]) * ramp(-stops, 0.5, 4)
    toned = np.where(stops > 0, stops / (1 + np.abs(stops) / _SHOULDER), stops * slope)
    return np.asarray(toned + _FILM.stops(np.array(_WHITE_LEVEL)), f32)
