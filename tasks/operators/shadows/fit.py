"""How much each part of a photo is brightened. Everything here is in display levels, 0 to 1.

A dim photo gets one gain, as from a longer exposure. Large shadows get more, spread by the windowed
solve so that it stops at edges. Levels that hold no detail get none: there, a gain would show
nothing but the steps between codes and the blocks of a JPEG.
"""

import math
from typing import NamedTuple

import numpy as np

from ...files.colour.colorspace import REC709_WEIGHTS, srgb_encode
from ...solve.anchored import Anchored
from ...solve.tiled import solve
from ...solve.windows import Terms, WindowSystem, stiffness_of
from ...tiles.grid import Box
from ...tiles.raster import Array, read_extended
from ...tiles.workspace import Workspace
from ..measure.copies import copy_shape, small_colours
from ..measure.holes import filled
from ..scene import Scene
from ..tones.planes import Filters, ramp
from .render import PEDESTAL, brightened

f32 = np.float32

_ZOOM = 0.82  # Of the copy, beside that of `natural`.

# A photo is dim if this quantile of its brightest channel is low, and its mean level is too.
_LIGHT_TONES, _DIM, _WELL_LIT = 0.85, (0.60, 0.76), 0.78
_DIM_MEAN = (0.28, 0.40)
# Walls, which have little contrast, should be lighter than that mean.
_WALL_CONTRAST, _WALL_SHARE, _WALLS_LIGHTER = 0.02, (0.1, 0.35), 0.15
_MOST_EXPOSURE = 2.0
# Shadows lie below these levels. They are opened if they are this share of the picture.
_SHADOW, _SHADOW_SHARE = (0.16, 0.28), (0.13, 0.25)
_PIVOT, _POWER = 0.55, 0.32  # Below the pivot, a region's level goes to this power.
_MOST_GAIN = (1.5, 4.0)  # Where the shadows are mostly empty, and where they hold detail.
_GAIN_BY_CODE = (2 / 255, 16 / 255)  # Between these levels, the most gain rises from 1.
_REACH, _EPSILON = 0.07, 0.02  # Of the solve: a share of the copy's side; and stops squared.
_DETAIL_BLURS = 1.3, 4.0  # Detail lies between these scales, above that of noise.
_DETAIL = (0.5 / 255, 1.1 / 255)  # The contrast at which it begins, and is certain.
_DETAILED_SHARE = (0.25, 0.55)  # Of the area at one level, for that level to be lifted.
_BACKDROP = (0.17, 0.27)  # Above these levels, a smooth area is a wall in poor light.
_FIT_EPSILON = 0.02


class Gain(NamedTuple):
    """Near each pixel of the copy, log2 of the gain is slope * log2(level + PEDESTAL) + offset."""

    slope: Array
    offset: Array
    least: float
    most: float


def fit(scene: Scene, strength: float | None) -> Gain | None:
    """Without a `strength`, it follows from the photo. None means that it stays as it is."""
    (levels, peaks), wrap = _copies(scene), scene.wrap
    seen, filters = ~np.isnan(levels), Filters(wrap)
    if not seen.any() or np.ptp(levels[seen]) < 1 / 255:
        return None
    levels, peaks = filled(levels, wrap), np.nan_to_num(peaks)
    x = np.log2(levels + f32(PEDESTAL))
    # A deep blue is darker in luminance than it looks.
    tone = filters.blur((2 * levels + np.maximum(peaks, levels)) / 3, 1)
    fine, broad = (filters.blur(levels, sigma) for sigma in _DETAIL_BLURS)
    contrast = np.sqrt(np.maximum(filters.blur((fine - broad) ** 2, _DETAIL_BLURS[1]), 0))
    worth = _worth_lifting(fine, contrast, seen, filters)

    exposure = _exposure(fine, contrast, peaks, worth * seen)
    shadows = ramp(tone * exposure, *_SHADOW[::-1]) * worth
    amount = ramp(np.average(shadows, weights=seen * _centre(x.shape, wrap)), *_SHADOW_SHARE)
    for left, top, right, bottom in np.clip(scene.faces, 0, 1).reshape(-1, 4) * (x.shape[::-1] * 2):
        face = shadows[int(top) : math.ceil(bottom), int(left) : math.ceil(right)]
        amount = np.maximum(amount, face.mean() if face.size else 0)
    stops = np.full(x.shape, np.log2(exposure), f32)
    if share := float(amount) if strength is None else 1:
        region = np.exp2(_spread(x, np.log2(tone + f32(PEDESTAL)), seen, wrap)) - f32(PEDESTAL)
        short = np.log2(_PIVOT / np.maximum(region * exposure, 1e-3))
        stops += share * (1 - _POWER) * _soft_positive(short)
        deep = seen & (levels < _BACKDROP[0])
        held = (worth * ramp(levels, *_GAIN_BY_CODE))[deep].mean() if deep.any() else 1
        most = np.interp(held, _DETAILED_SHARE, _MOST_GAIN)
        stops = np.minimum(stops, np.log2(1 + f32(most - 1) * ramp(region, *_GAIN_BY_CODE)))
    stops *= worth * (1 if strength is None else strength)
    if scene.brightness:
        shifts = np.linspace(-4, 4, 65)
        some = levels[seen][::7], stops[seen][::7]
        means = brightened(some[0], np.exp2(some[1] + shifts[:, None])).mean(axis=1)
        stops += np.interp(scene.brightness, means, shifts)
    return _lines(x, stops, filters) if np.abs(stops).max() > 0.01 else None


def _copies(scene: Scene) -> tuple[Array, Array]:
    """Levels of the luminance and of the brightest channel, NaN where nothing is seen."""
    light = small_colours(scene, copy_shape(scene.shape, _ZOOM)) * f32(scene.key)
    planes = light @ REC709_WEIGHTS, np.maximum(np.maximum(*light.T[:2]), light.T[2]).T
    return srgb_encode(planes[0].clip(0, 1)), srgb_encode(planes[1].clip(0, 1))


def _soft_positive(stops: Array) -> Array:
    return np.where(stops > 0.5, stops - 0.25, np.maximum(stops, 0) ** 2)


def _centre(shape: tuple[int, ...], wrap: bool) -> Array:
    """The subject is more often in the middle."""
    down, across = (1.2 - np.linspace(-1, 1, side) ** 2 for side in shape)
    return np.outer(down, np.ones_like(across) if wrap else across)


def _worth_lifting(levels: Array, contrast: Array, seen: Array, filters: Filters) -> Array:
    """From 0 at levels that belong to a smooth backdrop to 1 at those that hold detail.

    It goes by level and not by place, so that no glow surrounds a subject.
    """
    # The rim of something bright is no detail of the dark beside it.
    counts = seen & (filters.blur(levels, 2 * _DETAIL_BLURS[1]) < 1.6 * levels + 0.02)
    bins = np.rint(np.sqrt(levels.clip(0, 1)) * 63).astype(int)
    kernel = np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2)
    detailed, area = (
        np.convolve(np.bincount(bins[counts], weights, 64), kernel, "same")
        for weights in (ramp(contrast, *_DETAIL)[counts], None)
    )
    # A level that covers little of the picture is no backdrop.
    prior = 0.01 * seen.sum()
    worth = ramp((detailed + prior) / (area + prior), *_DETAILED_SHARE)
    steps = np.linspace(0, 1, 64) ** 2
    worth = np.maximum(worth, ramp(steps, *_BACKDROP))
    # What is brighter than a large backdrop is a lit subject, and needs no help either.
    backdrop = 1 - np.interp(levels, steps, worth)[seen].mean()
    return np.asarray(np.interp(levels, steps, worth) * ramp(backdrop, 0.6, 0.3), f32)


def _exposure(levels: Array, contrast: Array, peaks: Array, weights: Array) -> float:
    """The one gain that brings a dim photo's light tones up."""
    if not weights.any():
        return 1.0
    light = float(np.quantile(peaks, _LIGHT_TONES, weights=weights, method="inverted_cdf"))
    # The inverse of `brightened`.
    needed = _WELL_LIT / max(light, 0.01) * np.sqrt(max(1 - light**2, 0) / (1 - _WELL_LIT**2))
    calm = np.average(contrast < _WALL_CONTRAST * levels, weights=weights)
    walls = ramp(np.asarray(calm), *_WALL_SHARE)
    mean = np.average(levels, weights=weights) - _WALLS_LIGHTER * walls
    dim = ramp(np.asarray(light), *_DIM[::-1]) * ramp(mean, *_DIM_MEAN[::-1])
    return float(np.clip(needed, 1, _MOST_EXPOSURE) ** dim)


def _spread(x: Array, target: Array, seen: Array, wrap: bool) -> Array:
    """`target`, made even within the regions of `x`."""
    if min(x.shape) < 3:
        return target
    weight = np.where(seen, f32(1), f32(0.01))
    pull = weight * f32(stiffness_of(3) / max(_REACH**2 * x.size, 1))

    def terms(box: Box) -> Terms:
        plane = read_extended(x, box, wrap)
        return Terms(plane, np.zeros_like(plane), _EPSILON, read_extended(weight, box, wrap))

    def anchors(box: Box) -> tuple[Array, Array]:
        return read_extended(pull, box, wrap), read_extended(target, box, wrap)

    system = Anchored(WindowSystem(x.shape, terms, wrap=wrap), anchors, faint=False)
    return solve("shadows", system, Workspace(1), tolerance=2e-3, tile=max(x.shape))[:, :]


def _lines(x: Array, stops: Array, filters: Filters) -> Gain:
    """As in a guided filter, so that the gain follows edges at full size."""
    mean_x, mean_stops = filters.mean(x), filters.mean(stops)
    variance = np.maximum(filters.mean(x * x) - mean_x * mean_x, 0)
    slope = (filters.mean(x * stops) - mean_x * mean_stops) / (variance + f32(_FIT_EPSILON))
    slope = filters.mean(slope.clip(-0.9, 0.5))  # Beyond -1, tones would run backwards.
    return Gain(slope, stops - slope * x, float(stops.min()), float(stops.max()))
