"""From an analysis to a picture. Guidance and the solve fit a model, and colour renders it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..display.grade import Grade
from ..display.look import Look
from ..display.showing import Medium, Shown, show, with_black_surround
from ..files.tags.regions import face_boxes
from ..operators import table
from ..operators.measure.copies import copy_shape, small_colours
from ..operators.measure.luminance import NO_LIGHT, at_key, reduced_scene, with_stored_luminance
from ..operators.results import Exposed, ExposureMap
from ..operators.scene import Scene
from ..operators.tones.exposure import night_level
from ..tiles.cells import CELL, Buffered, InCells
from ..tiles.raster import Array, Raster, pointwise
from .analysis import Analysis
from .halving import halving
from .recipe import Recipe

# With fewer, the tone of a preview's pixel is no longer the mean of its parts' tones.
_FAITHFUL_PIXELS = 1_000_000


@dataclass(frozen=True)
class Guided:
    analysis: Analysis
    recipe: Recipe  # With the choices that were left to the image made.
    scene: Scene  # The analysis's, as the recipe sees it.
    look: Look | None
    solver: table.Solver
    grade: Grade


@dataclass(frozen=True)
class Model(Guided):
    """A recipe fitted to an analysis. A local operator's `tone` is worked out as it is read."""

    tone: Raster | Exposed | ExposureMap


def scene_for(analysis: Analysis, recipe: Recipe, look: Look | None = None) -> Scene:
    capture, scene = analysis.capture, analysis.scene
    return replace(
        at_key(scene, look.key) if look and not look.is_timelapse else scene,
        camera=capture.camera,
        views=capture.views,
        faces=_faces(capture.metadata.xmp, scene.shape),
        metadata=capture.metadata,
        night_level=night_level(capture.metadata),
        wrap=bool(recipe.layout.wrap),
        tile=recipe.layout.tile,
        brightness=recipe.display.brightness,
        grading=recipe.grading.in_shares(scene.shape),
    )


def _faces(xmp: bytes, shape: tuple[int, int]) -> list[tuple[float, float, float, float]]:
    (height, width), boxes = shape, face_boxes(xmp, shape)
    return [(b.left / width, b.top / height, b.right / width, b.bottom / height) for b in boxes]


def guidance(
    analysis: Analysis,
    recipe: Recipe,
    look: Look | None = None,
    diagnose: Callable[[str, Raster], None] | None = None,
) -> Guided:
    """Make the maps that the operator follows. The recipe's choices must have been made."""
    scene, operator = scene_for(analysis, recipe, look), recipe.operator
    scene = replace(scene, diagnose=diagnose or scene.diagnose)
    if not operator.is_local:
        scene = with_stored_luminance(scene)
    grade = Grade(scene)
    if look and not look.is_timelapse:  # Matching the look would undo them, so they follow it.
        scene = replace(scene, grading=scene.grading.without_tones())
    is_dark = scene.key < NO_LIGHT and not operator.gives_radiance
    solver = _black if is_dark else table.guide(scene, operator)
    return Guided(analysis, recipe, scene, look, solver, grade)


def _black(scene: Scene) -> Exposed:
    return Exposed(pointwise(np.zeros_like, scene.luminance))


def solve(guided: Guided) -> Model:
    """Find each pixel's tone: by multigrid on blended tiles, or as a local operator's is read."""
    model, look = Model(**vars(guided), tone=guided.solver(guided.scene)), guided.look
    if not look or look.is_timelapse or not model.recipe.operator.is_local:
        return model
    small = overview_of(model)  # So that a shared look, too, reads nothing at full size.
    if isinstance(tone := small.tone, ExposureMap):
        curve = look.curve(tone.sample, tone.luminances)
        look = replace(look, lift=look.broad_lift(tone.stops, curve, small.scene))
    return replace(model, look=look)


def render(
    model: Model, dtype: DTypeLike = np.float32, level: int = 0, *, draft: bool = False
) -> Raster:
    """A lazy picture. Above `level` 0, it is a local operator's preview, halved so many times.

    Unless it is a `draft`, a small preview is reduced from a larger one.
    """
    halvings, made = model.analysis.halvings, level
    while made and not draft and math.prod(halvings[made - 1].shape[:2]) < _FAITHFUL_PIXELS:
        made -= 1
    if made:
        model = on_copy(model, halvings[made - 1])
    if made == level:
        return restore_colour(model, dtype).picture
    picture = restore_colour(model, np.uint16).picture
    for _ in range(level - made):
        picture = halving(picture)
    return pointwise(
        partial(_as_type, np.dtype(dtype)), picture, channels=picture.shape[2], dtype=dtype
    )


def overview_of(model: Model) -> Model:
    """A local operator's model, as it renders the analysis's own small copy."""
    scene, shape = model.scene, copy_shape(model.scene.shape)
    if shape == scene.shape:
        return model
    colours = small_colours(scene, shape) * np.float32(scene.key)
    alpha = [~np.isnan(colours[..., 0])] if scene.radiance.shape[2] == 4 else []
    return on_copy(model, np.dstack([np.nan_to_num(colours), *alpha]))


def on_copy(model: Model, radiance: Raster) -> Model:
    """A local operator's model, as it renders a reduced copy of its radiance."""
    reduction = round(max(model.scene.shape) / max(radiance.shape[:2]))
    scene = reduced_scene(model.scene, radiance, reduction)
    return replace(model, scene=scene, tone=model.solver(scene))


def _as_type(dtype: np.dtype[Any], codes: Array) -> Array:
    if dtype.kind == "f":
        return np.asarray(codes / np.float32(65535), dtype)
    return np.asarray(np.rint(codes * np.float32(np.iinfo(dtype).max / 65535)), dtype)


def restore_colour(model: Model, dtype: DTypeLike = np.float32) -> Shown:
    """Expose the tone for a display, and give it the scene's colours."""
    scene, recipe, tone, look = model.scene, model.recipe, model.tone, model.look
    if recipe.operator.gives_radiance and not isinstance(tone, Exposed | ExposureMap):
        from ..operators.solving.expansion import relight

        shown = Shown(relight(scene.radiance, scene, tone))
    else:
        steadying = look and look.steadying
        depth = np.dtype(np.float32 if steadying else dtype)
        medium = Medium(recipe.display.saturation, recipe.output.gamut, depth, model.grade)
        shown = show(scene, tone, medium, None if look and look.is_timelapse else look)
        if steadying:
            shown = shown._replace(picture=steadying.applied(shown.picture, np.dtype(dtype)))
    picture = with_black_surround(shown.picture, scene)
    if recipe.operator.is_local and isinstance(scene.radiance, Buffered):
        cell = (scene.tile, scene.tile) if scene.tile else CELL
        picture = InCells(picture, scene.radiance, shown.halo, cell)
    return shown._replace(picture=picture)
