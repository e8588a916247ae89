"""Measuring the look that holds tone steady across a time-lapse or the views of a panorama."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..display.look import Look
from ..files.colorspace import srgb_encode
from ..files.metadata import Metadata
from ..files.read import open_image
from ..operators.enhance import needed_strength
from ..operators.exposure import automatic_exposure, natural_saturation, quantiles
from ..operators.luminance import prepare
from ..operators.settings import Enhance
from ..tiles.raster import Raster
from ..tiles.statistics import sample
from ..tiles.workspace import Workspace
from .choices import make_choices
from .recipe import Recipe
from .tone import Capture

_FRAMES = 12
_GLOBAL_POWER = 0.15  # Close to the overall curve of the local operators.


def measure_look(items: Sequence[tuple[str, ...]], recipe: Recipe) -> Look:
    """Each item is a file or a bracket. A few, evenly spread, stand for them all."""
    workspace = Workspace()
    chosen = np.unique(np.linspace(0, len(items) - 1, _FRAMES).round().astype(int))
    samples, settings = [], dict[str, Any]()
    for index in chosen:
        radiance = _radiance(items[index], recipe, workspace)
        pixels = sample("measuring the sequence", radiance, workspace)
        pixels = pixels[:, :3] if pixels.shape[1] == 3 else pixels[pixels[:, 3] > 0, :3]
        samples.append(pixels[:: len(pixels) // 50_000 | 1])
        if index == chosen[len(chosen) // 2]:
            made = make_choices(Capture(radiance, Metadata()), recipe, workspace).settings
            settings = {
                k: v for k, v in made.items() if v != recipe.settings.get(k) and k != "wrap"
            }
    scene = prepare(np.concatenate([*samples, np.zeros((1, 3), np.float32)])[None], workspace)
    light = quantiles(scene.sample)
    if isinstance(recipe.operator, Enhance):
        if recipe.operator.strength is None:
            settings["strength"] = needed_strength(srgb_encode(np.minimum(light * scene.key, 1)))
    elif recipe.display.saturation is None:
        settings.setdefault("saturation", natural_saturation(scene.sample))
    curve = automatic_exposure(scene.sample**_GLOBAL_POWER, scene.sample, recipe.display.brightness)
    stops = np.linspace(np.log2(light[0]) - 1, np.log2(light[-1]) + 1, 129)
    levels = curve(2 ** (_GLOBAL_POWER * stops))
    return Look(scene.key, stops.round(4).tolist(), levels.round(5).tolist(), settings)


def _radiance(sources: tuple[str, ...], recipe: Recipe, workspace: Workspace) -> Raster:
    if len(sources) == 1:
        return open_image(sources[0])
    from ..brackets.bracket import merge_files

    return merge_files(sources, recipe.merge, workspace).radiance
