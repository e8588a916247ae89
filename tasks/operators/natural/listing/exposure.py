"""An evenly lit room with its whites at one level, and the view at an exposure of its own."""

import numpy as np

from ....tiles.raster import Array
from ...settings import Natural
from ...tones.film import Film
from ...tones.illuminant import LocalWhite
from ...tones.planes import ramp, resized, weighted_quantile
from ...tones.smoothing import Smoother
from ..small import SmallCopy, Tones
from .colour import Whites, whites
from .room import Room, survey
from .view import View, find_view

f32 = np.float32

# A short shoulder, or the channels of bright paint would be bent apart, and peach turn yellow.
_FILM_SHOULDER = 3.5
_PLAIN_FILM = Film.of_contrast(1, _FILM_SHOULDER)

_WHITE_LEVEL, _WHITE_SHARE = 0.805, 0.7  # Of the room's neutral surfaces.
_SHADING_TAKEN, _LIGHT_TAKEN = 0.6, 0.62
_DAYLIGHT = (-0.08, 0.3)  # The warmths that the view is balanced for, at most.
_BLACK, _SLOPES = -5.3, (0.92, 1.15)  # The darkest 1% in stops below white, and how it gets there.
_FOGGY_BLACK, _SLOPE_IN_FOG = -4.4, 1.5
_SHOULDER = 3.0
_MEANS, _MATCHING_STOPS = (0.55, 0.66, 0.72, 0.8), (0.3, 0, 0, -0.1)
_CEILING_EVENING, _VIEW_COLOUR = 0.4, 0.9
_DETAIL = 1.1
_WHITENING, _CEILING_WHITENING = 0.45, 0.35
_GAMMA_OF_TONE = 0.85


def interior(
    copy: SmallCopy, colours: Array, gamma: float, settings: Natural, mask: Array | None
) -> Tones:
    """`colours` are ratios to the luminance, and `gamma` is what the camera would raise them to."""
    seen, filters = copy.seen, copy.filters
    shadows, highlights, clarity = settings.controls
    x = (copy.x - f32(np.median(copy.x[seen]))) * f32(gamma**_GAMMA_OF_TONE)
    colours = colours ** f32(gamma)
    room = survey(x, seen, filters)
    white = whites(colours, room)

    stops = x - resized(_light(room, white, _LIGHT_TAKEN * (1 + 0.3 * shadows)), x.shape)
    edges = Smoother(filters.blur(x, 0.6), 0.25, filters.wrap)
    view = find_view(stops, colours, room, white, edges)
    stops -= f32(1 - 0.5 * max(highlights, 0)) * view.pull

    warmth, green, whitening = _balance(stops, room, white, view)

    detail = np.full_like(x, _DETAIL * 1.4**clarity) * (1 if mask is None else mask)
    base = edges(stops, 5)
    white_ceiling = resized(room.broadly(room.bare_ceiling * white.neutral, 8), x.shape)
    evening = _CEILING_EVENING * white_ceiling * np.clip(-base, 0, 1.5) * ramp(base, -3, -1.5)
    black = float(np.quantile(stops[seen], 0.01))
    stops = _toned(base, black, shadows) + detail * (stops - base) + evening
    # Rooms of one house should match, though one has more white in it than another.
    mean = _PLAIN_FILM.level(stops[seen][::7]).mean()
    stops += f32(np.interp(mean, _MEANS, _MATCHING_STOPS))
    # The film raises the channels to `gamma` by itself, so everything else is divided by it.
    local = LocalWhite(warmth / f32(gamma), green / f32(gamma), whitening)
    texture = detail * f32(gamma ** (_GAMMA_OF_TONE - 1))
    return Tones(Film.of_contrast(gamma, _FILM_SHOULDER), stops / f32(gamma), texture, 1.0, local)


def _balance(stops: Array, room: Room, white: Whites, view: View) -> tuple[Array, Array, Array]:
    """The planes of a `LocalWhite`. The view keeps its own white."""
    warmth, green = (resized(plane, stops.shape) for plane in (white.warmth, white.green))
    warmth += view.share * (f32(np.clip(white.daylight, *_DAYLIGHT)) - warmth)
    green *= 1 - 0.6 * view.share  # Glass is green too.
    ceiling = resized(room.bare_ceiling, stops.shape)
    whitening = (_WHITENING + _CEILING_WHITENING * ceiling) * ramp(stops, -1.5, 0)
    whitening *= 1 - 0.7 * resized(white.painted, stops.shape)
    blacks, lights = 0.6 * (1 - ramp(stops, -5, -2.5)), 0.8 * ramp(stops, 0.1, 0.6)
    whitening = np.maximum(np.maximum(whitening, blacks) * (1 - view.share), lights)
    whitening -= (whitening + _VIEW_COLOUR) * view.leaves
    return warmth, green, whitening


def _light(room: Room, white: Whites, taken: float) -> Array:
    """The stops at which white lies in each place, as far as the light is to be evened."""
    shading = f32(_SHADING_TAKEN) * room.shading
    x = room.x - shading
    # Dark or coloured things say little about the light, and take it from the walls around.
    say = (ramp(room.lit, -2.6, 0) + 0.03) * room.inside * (0.15 + white.neutral)
    say *= 1 - 0.8 * room.floor * (1 - ramp(room.lit, -0.3, 0.5))
    surfaces, around = Smoother(room.x, 0.3, room.filters.wrap), room.broadly.mean(x, say, 30)
    light: Array = (surfaces(say * x, 25) + 0.03 * around) / (surfaces(say, 25) + 0.03)
    light = f32(taken) * room.broadly(light, 3) + shading
    # Where little is white, as in a panelled room, the rest must not be as light as white would.
    shown = room.x - light + 0.9 * (1 - white.neutral)
    weights = room.inside * (0.1 + white.neutral)
    return np.asarray(light + f32(weighted_quantile(shown, weights, _WHITE_SHARE)))


def _toned(stops: Array, black: float, shadows: float) -> Array:
    """Walls stay close to white, blacks are solid, and what is above white rolls off."""
    black = min(black, -1)
    steepest = max(np.clip(_BLACK / black, *_SLOPES), min(_FOGGY_BLACK / black, _SLOPE_IN_FOG))
    darkness = ramp(-stops, 0.5, float(np.clip(-black, 2.5, 4)))
    slope = _SLOPES[0] + f32(steepest * (1 - 0.2 * shadows) - _SLOPES[0]) * darkness
    toned = np.where(stops > 0, stops / (1 + np.abs(stops) / _SHOULDER), stops * slope)
    return np.asarray(toned + _PLAIN_FILM.stops(np.array(_WHITE_LEVEL)), f32)
