"""From an ordinary picture to HDR radiance (Shan's section 5.2).

The paper's eq. 10 is kept as the method "paper". The default undoes the compression instead, in the
logarithm, where shadows count as much as lights: first a global curve from display levels to stops,
then a window solve that gives strong edges back the contrast that eq. 6 takes from them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...files.tags.record import recorded
from ...solve.windows import Terms
from ...tiles.raster import Array, Raster, pointwise
from ...tiles.statistics import reduced
from ..measure.luminance import luminance
from ..scene import Scene
from ..settings import STRONGEST_INVERSE, Expand
from ..tones.curve import Curve
from ..tones.exposure import matching, quantiles, sorted_sample
from .enhance import photo_levels
from .guidance import Guidance
from .shan import compression
from .windowed import solve_scene, window_system

f32 = np.float32

# Stops above mid-grey at each display level: typical of a diffusely lit scene, and of one with
# lamps or windows in view.
_LEVELS = (0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.96, 1)
_DIFFUSE = np.array([-4.4, -2.8, -1.6, -0.8, 0, 0.45, 0.75, 1.1, 1.45, 1.75, 2.1])
_WITH_LIGHTS = np.array([-5.0, -3.7, -2.3, -1.15, 0, 1.0, 1.8, 2.9, 4.2, 5.3, 6.5])
# Two signs of lights. The bright areas are small: the level of the 90th percentile is low. Or they
# are a view through a window, with more texture than the rest, where sky and paint have less.
_BRIGHT_LEVEL = (0.73, 0.78)
_BRIGHT_TEXTURE = (1.0, 2.0)

_HIDDEN_ERROR = 8  # Eq. 10's weights span four decades, and the solver underrates its error.
_GRAIN = 0.03  # Stops of contrast that 8-bit rounding alone can cause.


def guide(scene: Scene, settings: Expand, xmp: bytes = b"") -> Callable[[], Raster]:
    """Make the guidance map. The result solves for the luminance, at any scale.

    A picture of our own says in its `xmp` what light its levels stood for. Else it is guessed.
    """
    method = _literal if settings.method == "paper" else partial(_inverse, _recorded_curve(xmp))
    return method(scene, *photo_levels(scene), settings)


def relight(photo: Raster, scene: Scene, expanded: Raster) -> Raster:
    """Radiance with the linear photo's colours, and its median luminance unchanged."""
    scene.workspace.release("guidance")
    middle = float(np.median(sorted_sample("expanded", expanded, scene)))
    scale = scene.key * np.median(scene.sample) / middle if middle > 0 else 0
    return pointwise(partial(_relit, f32(scale)), photo, expanded, channels=photo.shape[2])


def _inverse(
    known: Curve | None, scene: Scene, levels: Raster, sample: Array, settings: Expand
) -> Callable[[], Raster]:
    curve = known or _guess(reduced("judging the light", levels, 1024, scene.workspace))
    span = np.ptp(curve(np.quantile(quantiles(sample), [0.005, 0.995])))
    if settings.stops and span > 0:
        curve = replace(curve, levels=curve.levels * settings.stops / span)
    stops = scene.workspace.store("stops", pointwise(curve.levels_of, levels))
    # Eq. 6 scales contrast s to s^(1 - beta2); this is the factor that inverts it.
    beta2 = min(settings.beta2, STRONGEST_INVERSE)
    power = beta2 / (1 - beta2)
    flatness = Guidance(0, power, 0, _GRAIN**power, settings.smoothing, settings.window)
    guidance = scene.workspace.store("guidance", flatness.of(stops, scene.wrap))
    terms = partial(_steepening, settings.epsilon)
    system = window_system(scene, settings.window, terms, stops, guidance)

    def solve() -> Raster:
        solution = solve_scene("solving", scene, system, settings)
        # The solve decides which pixels are brighter; the curve still decides by how much.
        matched = matching(sorted_sample("stops", solution, scene), curve(sample))
        return pointwise(partial(_from_stops, matched), solution)

    return solve


def _recorded_curve(xmp: bytes) -> Curve | None:
    with suppress(TypeError, ValueError):
        stops = np.array(recorded(xmp).get("scene_stops", []), float).ravel()
        if len(stops) > 1 and 0 < np.ptp(stops) < 60 and (np.diff(stops) >= 0).all():
            return Curve(0, 1, stops - np.median(stops))
    return None


def _guess(levels: Array) -> Curve:
    bright = np.quantile(levels, 0.9)
    texture = np.abs(np.diff(levels, axis=1, prepend=levels[:, :1])) + 1e-6
    lights = max(
        np.interp(bright, _BRIGHT_LEVEL, (1, 0)),
        np.interp(texture[levels >= bright].mean() / texture.mean(), _BRIGHT_TEXTURE, (0, 1)),
    )
    knots = np.interp(
        np.linspace(0, 1, 256), _LEVELS, _DIFFUSE + lights * (_WITH_LIGHTS - _DIFFUSE)
    )
    smooth = np.convolve(np.pad(knots, 8, "reflect", reflect_type="odd"), np.ones(17) / 17, "valid")
    return Curve(0, 1, smooth)


def _literal(scene: Scene, levels: Raster, sample: Array, settings: Expand) -> Callable[[], Raster]:
    x = pointwise(partial(np.multiply, f32(255)), levels)
    stored = scene.workspace.store("guidance", Guidance.set_by(settings).of(x, scene.wrap))
    terms = partial(_equation_10, settings.epsilon)
    system = window_system(scene, settings.window, terms, x, stored)
    stricter = replace(settings, tolerance=max(settings.tolerance / _HIDDEN_ERROR, 1e-6))

    def solve() -> Raster:
        solution = solve_scene("solving", scene, system, stricter)
        # The energy leaves the offset free: the darkest tones keep their input level.
        darkest = max(255 * np.quantile(sample, 0.001), 1)
        offset = darkest - np.quantile(sorted_sample("literal", solution, scene), 0.001)
        return pointwise(partial(_shifted, f32(offset), f32(darkest / 2)), solution)

    return solve


def _equation_10(epsilon: float, x: Array, inverse_guidance: Array) -> Terms:
    return Terms(x, 1 / inverse_guidance, epsilon, inverse_guidance**2)


def _steepening(epsilon: float, stops: Array, flatness: Array) -> Terms:
    return compression(epsilon, stops, 1 / flatness)


def _from_stops(matched: Curve, solution: Array) -> Array:
    return np.asarray(np.exp2(matched(solution)), f32)


def _shifted(offset: f32, floor: f32, solution: Array) -> Array:
    return np.asarray(np.maximum(solution + offset, floor))


def _relit(scale: f32, photo: Array, light: Array) -> Array:
    """The photo's colours at the new luminance. Black, which has none, becomes grey."""
    tiny = f32(1e-4)
    out = np.array(photo, f32)
    out[..., :3] += tiny
    out[..., :3] *= np.nan_to_num(scale * light / (luminance(photo) + tiny))[..., None]
    return out
