"""The stages between radiance and picture: measure, guidance, solve and restore colour."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ..display.colour import Picture
from ..display.look import Look
from ..files.metadata import Metadata
from ..operators import table
from ..operators.exposure import (
    AS_IS,
    automatic_exposure,
    colour_floor,
    natural_saturation,
    sorted_sample,
    stops_by_level,
)
from ..operators.luminance import NO_LIGHT, prepare
from ..operators.scene import Exposed, Scene
from ..operators.settings import Expand
from ..tiles.raster import Raster, pointwise
from ..tiles.workspace import Workspace
from .recipe import Recipe


@dataclass(frozen=True)
class Capture:
    """The light that was read or merged."""

    radiance: Raster  # (rows, columns, 3 or 4), float32, linear Rec.709 with straight alpha.
    metadata: Metadata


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
    tone: Raster | Exposed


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
    scene = replace(scene, diagnose=diagnose or scene.diagnose)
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
        from ..operators import expansion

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
    radiance, recipe = measured.capture.radiance, measured.recipe
    scene, look, curve, stops = measured.scene, measured.look, AS_IS, tuple[float, ...]()
    if isinstance(tone, Exposed):
        exposed = tone
    elif isinstance(recipe.operator, Expand):
        from ..operators.expansion import relight

        return Coloured(relight(radiance, scene, tone), recipe)
    else:
        samples = sorted_sample(recipe.operator.name, tone, scene), scene.sample
        curve = look.curve(*samples) if look else automatic_exposure(*samples, scene.brightness)
        stops = stops_by_level(curve, *samples)
        if look:
            tone, curve = look.steadied(tone, curve, scene), AS_IS
        exposed = Exposed(tone)
    saturations = (recipe.display.saturation, exposed.saturation, natural_saturation(scene.sample))
    picture = Picture(
        radiance,
        exposed.levels,
        curve,
        next(saturation for saturation in saturations if saturation is not None),
        scene.key,
        colour_floor(scene.sample) if exposed.colour_floor is None else exposed.colour_floor,
        recipe.output.gamut,
        np.dtype(dtype),
    )
    return Coloured(picture, recipe, stops)


def render(measured: Measured, dtype: DTypeLike = np.float32) -> Raster:
    """The last three stages at once, for callers that have no files and no flow."""
    return restore_colour(solve(guidance(measured)), dtype).image
