"""Enhancement of ordinary photos: Shan's section 5.1, applied as far as the photo needs it."""

from functools import partial

import numpy as np

from ..files.colorspace import srgb_encode
from ..tiles.raster import Array, Raster, pointwise
from .exposure import Curve, quantiles, sorted_sample, stretch
from .guidance import Guidance
from .holes import filled_luminance, or_else
from .scene import Exposed, Scene
from .shan import compression
from .windowed import solve_scene, window_system

f32 = np.float32

_OWN_COLOUR = 1 / 2.2
_CODES = 255  # The paper's parameters are meant for 8-bit code values.
_LIFT, _LIFT_ENDS = 0.25, 0.75  # What black would gain, and the level above which nothing does.
# Levels of the darkest quarter, and of the darker half, from a lost shadow to a natural one.
_NEED = {0.25: (0.08, 0.17), 0.5: (0.23, 0.32)}
_COLOUR_NOISE = 1.5e-3  # Linear light of about five code values, where JPEG colour is mostly noise.


def tone(
    scene: Scene,
    *,
    strength: float | None,
    epsilon: float,
    window: int,
    tolerance: float,
    solver: str,
    **guided: float,
) -> Exposed:
    original, sample = photo_levels(scene)
    levels = quantiles(sample)
    if strength is None:
        strength = 1.0 if scene.brightness else needed_strength(levels)
    black, white = np.quantile(levels, [0.005, 0.995])
    if strength == 0 or white - black < 1 / _CODES:
        return Exposed(original, 0.0, _OWN_COLOUR)

    x = pointwise(partial(np.multiply, f32(_CODES)), original)
    guidance = scene.workspace.store(
        "guidance", Guidance(window=window, **guided).of(x, scene.wrap)
    )
    scene.diagnose("guidance", pointwise(np.log, guidance))
    system = window_system(scene, window, partial(compression, epsilon), x, guidance)
    solution = solve_scene("solving", scene, system, tolerance, solver)
    scene.workspace.release("guidance")

    mean = scene.brightness or np.mean(levels + _LIFT * np.maximum(1 - levels / _LIFT_ENDS, 0) ** 2)
    tones = quantiles(sorted_sample("enhanced", solution, scene))
    curve = stretch(tones, mean, black, min(white**0.5, 3 * white))
    return Exposed(
        pointwise(partial(_mix, curve, f32(strength)), original, solution),
        strength * _COLOUR_NOISE / scene.key,
        _OWN_COLOUR,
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
