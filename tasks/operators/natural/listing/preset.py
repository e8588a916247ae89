"""A shoot has gardens, dusks and panelled studies too, which must not be made into white rooms."""

import logging
from dataclasses import replace

import numpy as np

from ....files.colour.colorspace import REC709_WEIGHTS, srgb_decode
from ....tiles.raster import Array
from ...measure.copies import small_colours
from ...measure.noise import STOPS, measure_noise
from ...scene import Scene
from ...settings import Natural
from ...tones.film import Camera
from ...tones.illuminant import LocalWhite, estimate_light, log_chroma
from ...tones.planes import ramp, resized
from ..auto_exposure import night_mean
from ..fused import fused
from ..lights import clip_level, clipped_to_white
from ..small import SmallCopy, Tones
from .exposure import interior

log = logging.getLogger(__name__)

f32 = np.float32

_LEAST_RATIO, _MOST_GAMMA = 0.02, 1.27
_EXTERIOR = (0.5, 0.0, 0.2)  # Added to the user's shadows, highlights and clarity.
# Each runs from a room to something else.
_BLUE_SKY_SHARES, _SKY_STOPS, _EMPTY_SKY_SHARES = (0.18, 0.35), (2.7, 3.3), (0.89, 0.94)
_BUSY_SHARES, _NIGHT_MEANS = (0.76, 0.94), (0.3, 0.27)
_CALM_STOPS = 0.06
_GRAINS, _SMOOTHING = (0.005, 0.03), 0.55


def listing(copy: SmallCopy, scene: Scene, settings: Natural, mask: Array | None) -> Tones:
    """`mask` is the factor on detail."""
    rgb = small_colours(scene, copy.shape, copy.turn)
    with np.errstate(all="ignore"):
        colours = rgb / (rgb @ np.array(REC709_WEIGHTS, f32))[..., None]
    colours = np.where(np.isfinite(colours), colours, f32(1)).clip(_LEAST_RATIO, 20)
    share = _unlike_a_room(copy, colours, scene)
    if share > 0.5:
        log.info("listing: this is no light-walled room, so it keeps more of its own light")
    if share == 1:
        tones = _exterior(copy, rgb, scene, settings, mask)
    else:
        tones = interior(copy, colours, _gamma_of(scene.camera), settings, mask)
        tones = tones._replace(texture=tones.texture * _smoothing(copy, tones, scene))
        if (clip := clip_level(copy, rgb)) is not None:
            stops = tones.stops + clipped_to_white(copy, tones.stops, tones.film, clip)
            tones = tones._replace(stops=stops)
        if share:
            tones = _mixed(tones, _exterior(copy, rgb, scene, settings, mask), f32(share))
    assert tones.white
    return tones._replace(white=tones.white._replace(turn=copy.turn / scene.shape[1]))


def _smoothing(copy: SmallCopy, tones: Tones, scene: Scene) -> Array:
    """The factor on fine detail. Grain that a dim wall hid would show once the wall is white."""
    x = copy.filters.mean(copy.x)
    grainy = ramp(np.interp(x, STOPS, measure_noise(scene).grain), *_GRAINS)
    return np.asarray(1 - _SMOOTHING * grainy * ramp(tones.film.level(tones.stops), 0.45, 0.7))


def _gamma_of(camera: Camera | None) -> float:
    """A photo has been through its camera's curve, and a bracket's radiance has not."""
    if camera is None:
        return 1.0
    dark, light = srgb_decode(camera.film.level(np.array([-1.5, 1], f32)))
    return float(np.clip((np.log2(light / dark) / 2.5) ** 0.7, 1, _MOST_GAMMA))


def _unlike_a_room(copy: SmallCopy, colours: Array, scene: Scene) -> float:
    """From 0 to 1: there is sky overhead, or it is night, or there are hardly any bare walls."""
    shape = [(side + 1) // 2 for side in copy.shape]
    x, filters, rows = resized(copy.x, shape), copy.filters, shape[0]
    above = np.s_[: rows // 5 + 1]
    warmth, _ = log_chroma(resized(colours, shape)[above])
    usual, brightest = np.quantile(x, [0.6, 0.99])
    blue = ramp(-warmth, 0.3, 0.7) * ramp(x[above], usual - 0.7, usual)
    # A ceiling is lighter than the floor too, but a window is far lighter still.
    top = np.quantile(x[above], 0.7)
    sky = top - np.median(x[3 * rows // 5 :]) - (brightest - top) / 2
    calm = filters.blur(np.abs(x - filters.blur(x, 1)), 2) < _CALM_STOPS
    edges = np.abs(filters.gradient(filters.blur(x, 1))[0][: rows // 3 + 1]) > _CALM_STOPS
    signs = (
        ramp(blue.mean(), *_BLUE_SKY_SHARES),
        ramp(sky, *_SKY_STOPS),
        ramp(calm[: rows // 2 + 1].mean(), *_EMPTY_SKY_SHARES)
        * (1 - ramp(edges.mean(), 0.03, 0.06)),
        ramp(1 - calm.mean(), *_BUSY_SHARES),
        ramp(np.array(night_mean(copy, scene)), *_NIGHT_MEANS),
    )
    return float(np.max(signs))


def _exterior(
    copy: SmallCopy, rgb: Array, scene: Scene, settings: Natural, mask: Array | None
) -> Tones:
    """The usual picture, more open, with one white for all of it."""
    shadows, highlights, clarity = np.clip(np.add(settings.controls, _EXTERIOR), -1, 1).tolist()
    opened = replace(settings, shadows=shadows, highlights=highlights, clarity=clarity)
    warmth, green = (np.full(copy.shape, own, f32) for own in log_chroma(estimate_light(rgb)))
    white = LocalWhite(warmth, green, np.zeros_like(green))
    return fused(copy, scene, opened, mask)._replace(white=white)


def _mixed(room: Tones, other: Tones, share: f32) -> Tones:
    assert room.white
    assert other.white
    film = room.film

    def mix(first: Array, second: Array) -> Array:
        return np.asarray(first + share * (second - first), f32)

    stops = film.stops(mix(room.film.level(room.stops), other.film.level(other.stops)))
    warmth, green, whitening = map(mix, room.white[:3], other.white[:3])
    texture = mix(room.texture, other.texture)
    return Tones(film, stops, texture, 1.0, LocalWhite(warmth, green, whitening))
