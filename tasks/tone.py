"""Radiance in, picture out: measure the scene, run an operator, expose, restore the colour."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np
from numpy.typing import DTypeLike

from .color import Picture
from .look import Look
from .luminance import NO_LIGHT, prepare
from .operators.exposure import (
    AS_IS,
    colour_floor,
    fit_curve,
    natural_saturation,
    sorted_sample,
    stops_by_level,
)
from .operators.scene import Exposed, Scene
from .operators.table import OPERATORS
from .options import pick
from .recipe import Recipe
from .tiles.raster import Array, Raster, pointwise
from .tiles.workspace import Workspace


@dataclass(frozen=True)
class Toned:
    """An operator's result, with sorted samples of it, ready to be shown at any exposure."""

    scene: Scene
    tone: Raster
    sample: Array | None  # None if the tone is already in display levels.
    colour_floor: float | None = None
    saturation: float | None = None


def tone_map(
    radiance: Raster,
    recipe: Recipe,
    workspace: Workspace,
    *,
    dtype: DTypeLike = np.float32,
    look: Look | None = None,
    diagnose: Callable[[str, Raster], None] | None = None,
) -> Picture:
    """The picture of linear Rec.709 RGB or RGBA. It is rendered as it is read."""
    scene = workspace.stage(
        "measure", lambda: prepare(radiance, workspace, look.key if look else None)
    )
    scene = replace(
        scene, wrap=bool(recipe["wrap"]), tile=recipe["tile"], brightness=recipe["brightness"]
    )
    if diagnose:
        scene = replace(scene, diagnose=diagnose)
    return develop(radiance, apply_operator(scene, recipe), recipe, dtype, look)


def apply_operator(scene: Scene, recipe: Recipe) -> Toned:
    name, workspace = recipe["operator"], scene.workspace
    if scene.key < NO_LIGHT:
        return Toned(scene, pointwise(np.zeros_like, scene.luminance), None)
    operator = import_module(f".operators.{name}", __package__).tone
    settings = pick(OPERATORS[name].options, recipe.settings)
    tone = workspace.stage(name, lambda: operator(scene, **settings))
    if isinstance(tone, Exposed):
        return Toned(scene, tone.levels, None, tone.colour_floor, tone.saturation)
    return Toned(scene, tone, workspace.stage("expose", lambda: sorted_sample(name, tone, scene)))


def develop(
    radiance: Raster, toned: Toned, recipe: Recipe, dtype: DTypeLike, look: Look | None = None
) -> Picture:
    scene, tone, curve, stops = toned.scene, toned.tone, AS_IS, tuple[float, ...]()
    if toned.sample is not None:
        samples = toned.sample, scene.sample
        curve = look.curve(*samples) if look else fit_curve(*samples, recipe["brightness"])
        stops = stops_by_level(curve, *samples)
        if look:
            tone, curve = look.steadied(tone, curve, scene), AS_IS
    saturations = (recipe["saturation"], toned.saturation, natural_saturation(scene.sample))
    return Picture(
        radiance,
        tone,
        curve,
        next(saturation for saturation in saturations if saturation is not None),
        scene.key,
        colour_floor(scene.sample) if toned.colour_floor is None else toned.colour_floor,
        recipe["gamut"],
        np.dtype(dtype),
        stops,
    )
