"""The stages between radiance and picture: measure, guidance, solve and restore colour."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ..display.look import Look
from ..display.showing import Medium, show, with_black_surround
from ..operators import table
from ..operators.measure.luminance import NO_LIGHT, prepare
from ..operators.results import Exposed, ExposureMap
from ..operators.scene import Scene
from ..operators.settings import Expand
from ..operators.tones.exposure import (
    night_level,
)
from ..tiles.raster import Raster, pointwise
from ..tiles.workspace import Workspace
from .capture import Capture
from .recipe import Recipe


@dataclass(frozen=True)
class Measured:
    capture: Capture
    recipe: Recipe  # With the choices that were left to the image made.
    scene: Scene
    look: Look | None = None


@dataclass(frozen=True)
class Guided:
    measured: Measured
    solver: table.Solver


@dataclass(frozen=True)
class Toned:
    measured: Measured
    tone: Raster | Exposed | ExposureMap


@dataclass(frozen=True)
class Coloured:
    """A picture's codes, or the radiance of an expansion. It is rendered as it is read."""

    image: Raster
    recipe: Recipe
    scene_stops: tuple[float, ...] = ()  # The light behind evenly spaced levels, for `expand`.


def measure_scene(
    capture: Capture,
    recipe: Recipe,
    workspace: Workspace,
    look: Look | None = None,
    diagnose: Callable[[str, Raster], None] | None = None,
) -> Measured:
    scene = prepare(capture.radiance, workspace, look.key if look else None)
    scene = replace(
        scene,
        camera=capture.camera,
        views=capture.views,
        night_level=night_level(capture.metadata),
        diagnose=diagnose or scene.diagnose,
    )
    return with_recipe(Measured(capture, recipe, scene, look), recipe)


def with_recipe(measured: Measured, recipe: Recipe) -> Measured:
    """The same measurements, for another recipe."""
    layout, brightness = recipe.layout, recipe.display.brightness
    scene = replace(measured.scene, wrap=bool(layout.wrap), tile=layout.tile, brightness=brightness)
    return replace(measured, recipe=recipe, scene=scene)


def guidance(measured: Measured) -> Guided:
    """Make the maps that the operator follows."""
    scene, operator = measured.scene, measured.recipe.operator
    if isinstance(operator, Expand):
        from ..operators.solving import expansion

        return Guided(measured, expansion.guide(scene, operator, measured.capture.metadata.xmp))
    if scene.key < NO_LIGHT:
        return Guided(measured, partial(Exposed, pointwise(np.zeros_like, scene.luminance)))
    return Guided(measured, table.guide(scene, operator))


def solve(guided: Guided) -> Toned:
    """Work out each pixel's tone: for the windowed operators, by multigrid on blended tiles."""
    return Toned(guided.measured, guided.solver())


def restore_colour(toned: Toned, dtype: DTypeLike = np.float32) -> Coloured:
    """Expose the tone for a display, and give it the scene's colours."""
    measured, tone = toned.measured, toned.tone
    scene, recipe, stops = measured.scene, measured.recipe, tuple[float, ...]()
    if isinstance(recipe.operator, Expand) and not isinstance(tone, Exposed | ExposureMap):
        from ..operators.solving.expansion import relight

        image = relight(scene.radiance, scene, tone)
    else:
        medium = Medium(recipe.display.saturation, recipe.output.gamut, np.dtype(dtype))
        image, stops = show(scene, tone, medium, measured.look)
    return Coloured(with_black_surround(image, scene), recipe, stops)


def render(measured: Measured, dtype: DTypeLike = np.float32) -> Raster:
    """The last three stages at once, for callers that have no files and no flow."""
    return restore_colour(solve(guidance(measured)), dtype).image
