"""Enhancement of ordinary photos: by `shadows`, or by Shan's section 5.1."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...files.colour.colorspace import srgb_encode
from ...tiles.raster import Array, Raster, pointwise
from ...tiles.statistics import sample
from ...tiles.workspace import Workspace
from ..measure.holes import filled_luminance, or_else
from ..measure.luminance import luminance
from ..results import OWN_COLOUR, Exposed
from ..scene import Scene
from ..settings import Enhance
from ..shadows import opening
from ..tones.curve import Curve
from ..tones.exposure import quantiles, sorted_sample, stretch
from .guidance import Guidance
from .shan import compression
from .windowed import solve_scene, window_system

f32 = np.float32

_ENDS = (0.005, 0.995)  # The quantiles that count as a photo's black and white.
_MID_GREY = 0.18
_CODES = 255  # The paper's parameters are meant for 8-bit code values.
_LIFT, _LIFT_ENDS = 0.25, 0.75  # What black would gain, and the level above which nothing does.
# Levels of the darkest quarter, and of the darker half, from a lost shadow to a natural one.
_NEED = {0.25: (0.08, 0.17), 0.5: (0.23, 0.32)}
_COLOUR_NOISE = 1.5e-3  # Linear light of about five code values, where JPEG colour is mostly noise.


class Guide(NamedTuple):
    original: Raster  # Display levels.
    levels: Array  # Their quantiles.
    strength: float
    planes: tuple[Raster, Raster] | None  # Code values and their guidance, if there is work to do.


def guide(scene: Scene, settings: Enhance) -> Guide | opening.Guide | None:
    if not settings.follows_paper:
        return opening.guide(scene, settings)
    original, ordered = photo_levels(scene)
    levels, strength = quantiles(ordered), settings.strength
    if strength is None:
        strength = 1.0 if scene.brightness else needed_strength(levels)
    if strength == 0 or np.ptp(np.quantile(levels, _ENDS)) < 1 / _CODES:
        return Guide(original, levels, strength, None)
    x = pointwise(partial(np.multiply, f32(_CODES)), original)
    guidance = scene.workspace.store("guidance", Guidance.set_by(settings).of(x, scene.wrap))
    scene.diagnose("guidance", pointwise(np.log, guidance))
    return Guide(original, levels, strength, (x, guidance))


def tone(scene: Scene, settings: Enhance, maps: Guide | opening.Guide | None) -> Exposed:
    if not isinstance(maps, Guide):
        return opening.tone(scene, maps)
    original, levels, strength, planes = maps
    if planes is None:
        return Exposed(original, 0.0, OWN_COLOUR)
    terms = partial(compression, settings.epsilon)
    system = window_system(scene, settings.window, terms, *planes)
    solution = solve_scene("solving", scene, system, settings)
    scene.workspace.release("guidance")

    black, white = np.quantile(levels, _ENDS)
    mean = scene.brightness or np.mean(levels + _LIFT * np.maximum(1 - levels / _LIFT_ENDS, 0) ** 2)
    tones = quantiles(sorted_sample("enhanced", solution, scene))
    curve = stretch(tones, mean, black, min(white**0.5, 3 * white))
    return Exposed(
        pointwise(partial(_mix, curve, f32(strength)), original, solution),
        strength * _COLOUR_NOISE / scene.key,
        OWN_COLOUR,
        strength,
    )


def needed_strength(levels: Array) -> float:
    dark = (np.interp(np.quantile(levels, share), span, (1, 0)) for share, span in _NEED.items())
    return float(max(dark))


def photo_levels(scene: Scene) -> tuple[Raster, Array]:
    """The display level of each pixel of a photo, holes filled, and sorted samples of them."""
    light: Raster = pointwise(partial(np.multiply, f32(scene.key)), filled_luminance(scene))
    if scene.measured is not None:  # Its blacks are still black.
        light = pointwise(or_else, scene.measured, light) if scene.has_holes else scene.measured
    return pointwise(_level, light), _level(scene.sample * f32(scene.key))


def _level(light: Array) -> Array:
    return srgb_encode(np.minimum(light, f32(1)))


def _mix(curve: Curve, strength: f32, original: Array, solution: Array) -> Array:
    change = curve(solution).astype(f32) - original
    # Lights that were white must not turn grey.
    change *= np.where(change < 0, 1 - original**4, f32(1))
    return np.asarray(original + strength * change)


def as_photo(radiance: Raster, workspace: Workspace) -> Raster:
    """A merged bracket, whose scale is arbitrary, as one exposure with a soft shoulder."""
    light = sample("exposing the merge", pointwise(luminance, radiance), workspace)
    usable = light[(light > 0) & np.isfinite(light)]
    gain = _MID_GREY / np.median(usable) if len(usable) else 1
    return pointwise(partial(_exposed, f32(gain)), radiance, channels=radiance.shape[2])


def _exposed(gain: f32, radiance: Array) -> Array:
    photo = np.array(radiance, f32)
    photo[..., :3] *= (gain / (1 + gain * np.nan_to_num(luminance(radiance))))[..., None]
    return photo
