"""Measuring a sequence's look, from a few of its pictures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..display.look import Look
from ..display.white_balance import light_of
from ..files.colour.colorspace import srgb_encode
from ..operators.measure.luminance import prepare
from ..operators.natural.overview import overview
from ..operators.scene import Scene
from ..operators.settings import Auto, Enhance, Natural
from ..operators.solving.enhance import needed_strength
from ..operators.tones.exposure import automatic_exposure, natural_saturation, quantiles
from ..tiles.raster import Array
from ..tiles.workspace import Workspace
from .analysis import Analysis
from .fitting import make_choices
from .recipe import Recipe
from .timelapse import analysed, detail_of, is_one_view, signature
from .tone import scene_for

_FRAMES = 12
_PIXELS_A_FRAME = 50_000
_GLOBAL_POWER = 0.15  # Close to the overall curve of the local operators.
_KNOTS = 129


def measure_look(items: Sequence[tuple[str, ...]], recipe: Recipe, kind: str | None = None) -> Look:
    """Each item is a file or a bracket. `kind` is timelapse or panorama; else their content tells.

    A time-lapse's frames then need `timelapse.measure_frame` and `timelapse.frame_looks`.
    """
    workspace, made = Workspace(), None
    samples, tones, details, frames, lights = [], [], {}, [], []
    exposures: list[float] = []
    for index in _spread(len(items)):
        analysis = analysed(items[index], made or recipe, workspace)
        if not made:
            made = make_choices(analysis, recipe).replacing(wrap=recipe.layout.wrap)
        assert analysis.scene.summary
        pixels = analysis.scene.summary.sample
        pixels = pixels[:, :3] if pixels.shape[1] == 3 else pixels[pixels[:, 3] > 0, :3]
        samples.append(pixels[:: len(pixels) // _PIXELS_A_FRAME | 1])
        details[index] = detail_of(analysis)
        exposures += filter(None, [analysis.capture.base_exposure])
        if recipe.grading.white_balance == "auto":
            lights.append(light_of(scene_for(analysis, recipe)))
        if kind != "timelapse" and isinstance(made.operator, Natural):
            tones.append(_natural_tones(analysis, made, made.operator))
        if kind != "panorama":
            frames.append(signature(items[index], analysis, _as_chosen(recipe, made), None))
    assert made
    pairs = [(details[index], details[index + 1]) for index in details if index + 1 in details]
    exposure = float(np.median(exposures)) if exposures else None
    if kind == "timelapse" or (kind is None and is_one_view(pairs)):
        brightest = max(frames, key=lambda frame: frame.stops)
        day = round(brightest.stops, 3), round(float(brightest.thumbnail.mean()), 4)
        return Look(1, [], [], _changes(recipe, _as_chosen(recipe, made)), exposure, day)
    scene = prepare(np.concatenate([*samples, np.zeros((1, 3), np.float32)])[None], workspace)
    light = quantiles(scene.sample)
    stops = np.linspace(np.log2(light[0]) - 1, np.log2(light[-1]) + 1, _KNOTS)
    if tones:
        levels = _pooled(np.concatenate(tones, axis=1), stops + np.log2(scene.key))
    else:
        power = scene.sample**_GLOBAL_POWER
        curve = automatic_exposure(power, scene.sample, made.display.brightness)
        levels = curve(2 ** (_GLOBAL_POWER * stops))
    settings = _settings(scene, recipe, made)
    if lights:
        settings["white_balance"] = ",".join(f"{x:.4f}" for x in np.median(lights, axis=0))
    return Look(scene.key, stops.round(4).tolist(), levels.round(5).tolist(), settings, exposure)


def _spread(count: int) -> list[int]:
    """Pairs of neighbours from all through a sequence. The middle one, which chooses, is first."""
    firsts = np.linspace(0, max(count - 2, 0), _FRAMES // 2).round().astype(int).tolist()
    chosen = sorted({min(first + step, count - 1) for first in firsts for step in (0, 1)})
    chosen = list(range(count)) if count <= _FRAMES else chosen
    return [chosen.pop(len(chosen) // 2), *chosen]


def _as_chosen(recipe: Recipe, made: Recipe) -> Recipe:
    """A time-lapse keeps the operator that `auto` chose. Every other choice follows the light."""
    if not isinstance(recipe.operator, Auto):
        return recipe
    return made.replacing(brightness=recipe.display.brightness)


def _changes(recipe: Recipe, made: Recipe) -> dict[str, Any]:
    given = recipe.settings
    return {name: value for name, value in made.settings.items() if value != given.get(name)}


def _natural_tones(analysis: Analysis, recipe: Recipe, settings: Natural) -> Array:
    """Quantiles of a frame's log2 radiance and of its picture's levels, as (2, n)."""
    scene = scene_for(analysis, recipe)
    broad = overview(replace(scene, grading=scene.grading.without_tones()), settings)
    stops = quantiles(np.sort(broad.x[~np.isnan(broad.x)])) + np.log2(scene.key)
    return np.stack([stops, broad.film.level(quantiles(np.sort(broad.stops)))])


def _pooled(tones: Array, stops: Array) -> Array:
    """One rising curve that gives the frames' light, taken together, their pictures' levels."""
    light, levels = np.sort(tones, axis=1)
    ends = [light[0] - 2, *light, light[-1] + 2], [levels[0] / 4, *levels, (3 + levels[-1]) / 4]
    return np.asarray(np.interp(stops, *ends))


def _settings(scene: Scene, recipe: Recipe, made: Recipe) -> dict[str, Any]:
    """The automatic choices, which then hold for every frame."""
    settings = _changes(recipe, made)
    if isinstance(made.operator, Enhance):
        if made.operator.strength is None:
            light = np.minimum(quantiles(scene.sample) * scene.key, 1)
            settings["strength"] = needed_strength(srgb_encode(light))
    elif made.display.saturation is None and not isinstance(made.operator, Natural):
        settings["saturation"] = natural_saturation(scene.sample)
    return settings
