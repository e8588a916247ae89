"""Radiance in, picture out: measure the scene, run an operator, expose, restore the colour."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np
from numpy.typing import DTypeLike

from .color import Picture
from .exposure import fit_curve
from .luminance import prepare
from .operators.scene import Scene
from .operators.table import OPERATORS
from .options import pick
from .recipe import Recipe
from .tiles.raster import Array, Raster
from .tiles.statistics import sample
from .tiles.workspace import Workspace


@dataclass(frozen=True)
class Toned:
    """An operator's result, with sorted samples of it, ready to be shown at any exposure."""

    scene: Scene
    tone: Raster
    sample: Array


def tone_map(
    radiance: Raster,
    recipe: Recipe,
    workspace: Workspace,
    *,
    dtype: DTypeLike = np.float32,
    diagnose: Callable[[str, Raster], None] | None = None,
) -> Picture:
    """The picture of linear Rec.709 RGB or RGBA. It is rendered as it is read."""
    scene = workspace.stage("measure", lambda: prepare(radiance, workspace))
    scene = replace(scene, wrap=bool(recipe["wrap"]), tile=recipe["tile"])
    if diagnose:
        scene = replace(scene, diagnose=diagnose)
    return develop(radiance, apply_operator(scene, recipe), recipe, dtype)


def apply_operator(scene: Scene, recipe: Recipe) -> Toned:
    name, workspace = recipe["operator"], scene.workspace
    operator = import_module(f".operators.{name}", __package__).tone
    settings = pick(OPERATORS[name].options, recipe.settings)
    tone = workspace.stage(name, lambda: operator(scene, **settings))
    tones = workspace.stage("expose", lambda: sample("exposing", tone, workspace))
    if scene.has_holes:
        tones = tones[~np.isnan(sample("finding holes", scene.luminance, workspace))]
    return Toned(scene, tone, np.sort(tones) if len(tones) else np.zeros(1))


def develop(radiance: Raster, toned: Toned, recipe: Recipe, dtype: DTypeLike) -> Picture:
    scene, saturation = toned.scene, recipe["saturation"]
    return Picture(
        radiance,
        toned.tone,
        fit_curve(toned.sample, scene.sample, recipe["brightness"]),
        OPERATORS[recipe["operator"]].saturation if saturation is None else saturation,
        scene.key,
        float(scene.sample[0]),
        recipe["gamut"],
        np.dtype(dtype),
    )
