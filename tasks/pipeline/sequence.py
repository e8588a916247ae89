"""Measuring the look that holds tone steady across a time-lapse or the views of a panorama."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..display.look import Look
from ..files.colour.colorspace import srgb_encode
from ..operators.measure.luminance import prepare
from ..operators.natural.overview import overview
from ..operators.scene import Scene
from ..operators.settings import Enhance, Natural
from ..operators.solving.enhance import needed_strength
from ..operators.tones.exposure import automatic_exposure, natural_saturation, quantiles
from ..tiles.raster import Array
from ..tiles.statistics import sample
from ..tiles.workspace import Workspace
from .analysis import Analysis, analyse
from .capture import open_capture
from .fitting import make_choices
from .recipe import Recipe
from .tone import scene_for

_FRAMES = 12
_PIXELS_A_FRAME = 50_000
_GLOBAL_POWER = 0.15  # Close to the overall curve of the local operators.
_KNOTS = 129


def measure_look(items: Sequence[tuple[str, ...]], recipe: Recipe) -> Look:
    """Each item is a file or a bracket. A few, evenly spread, stand for them all."""
    workspace = Workspace()
    chosen = np.unique(np.linspace(0, len(items) - 1, _FRAMES).round().astype(int)).tolist()
    chosen.insert(0, chosen.pop(len(chosen) // 2))  # The middle one makes the choices.
    samples, tones, made = [], [], None
    for index in chosen:
        capture = open_capture(items[index], recipe, workspace)
        analysis = analyse(capture, workspace, items[index][0])
        made = made or make_choices(analysis, recipe).replacing(wrap=recipe.layout.wrap)
        pixels = sample("measuring the sequence", capture.radiance, workspace)
        pixels = pixels[:, :3] if pixels.shape[1] == 3 else pixels[pixels[:, 3] > 0, :3]
        samples.append(pixels[:: len(pixels) // _PIXELS_A_FRAME | 1])
        if isinstance(made.operator, Natural):
            tones.append(_natural_tones(analysis, made, made.operator))
    assert made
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
    return Look(scene.key, stops.round(4).tolist(), levels.round(5).tolist(), settings)


def _natural_tones(analysis: Analysis, recipe: Recipe, settings: Natural) -> Array:
    """Quantiles of a frame's log2 radiance and of its picture's levels, as (2, n)."""
    scene = scene_for(analysis, recipe)
    broad = overview(scene, settings)
    stops = quantiles(np.sort(broad.x[~np.isnan(broad.x)])) + np.log2(scene.key)
    return np.stack([stops, broad.film.level(quantiles(np.sort(broad.stops)))])


def _pooled(tones: Array, stops: Array) -> Array:
    """One rising curve that gives the frames' light, taken together, their pictures' levels."""
    light, levels = np.sort(tones, axis=1)
    ends = [light[0] - 2, *light, light[-1] + 2], [levels[0] / 4, *levels, (3 + levels[-1]) / 4]
    return np.asarray(np.interp(stops, *ends))


def _settings(scene: Scene, recipe: Recipe, made: Recipe) -> dict[str, Any]:
    """The automatic choices, which then hold for every frame."""
    given = recipe.settings
    settings = {name: value for name, value in made.settings.items() if value != given.get(name)}
    if isinstance(made.operator, Enhance):
        if made.operator.strength is None:
            light = np.minimum(quantiles(scene.sample) * scene.key, 1)
            settings["strength"] = needed_strength(srgb_encode(light))
    elif made.display.saturation is None and not isinstance(made.operator, Natural):
        settings["saturation"] = natural_saturation(scene.sample)
    return settings
