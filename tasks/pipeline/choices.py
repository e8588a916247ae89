"""The choices that a recipe leaves to the image: the operator, and how dark a night is."""

import math

import numpy as np

from ..display.look import Look
from ..files.metadata import Metadata
from ..operators.settings import Auto, Enhance, Expand
from ..tiles.workspace import Workspace
from .recipe import Recipe
from .tone import Capture

# Exposure values at ISO 100, from a lit street to a dim room, and the mean levels that suit them.
_NIGHT_EV, _NIGHT_LEVELS = (1, 5), (0.27, 0.4)


def make_choices(
    capture: Capture, recipe: Recipe, workspace: Workspace, look: Look | None = None
) -> Recipe:
    if recipe.layout.wrap is None:
        recipe = recipe.replacing(wrap=capture.metadata.equirectangular)
    if look:
        return recipe.replacing(**look.settings)
    if recipe.display.brightness is None and not isinstance(recipe.operator, Enhance | Expand):
        recipe = recipe.replacing(brightness=_night_level(capture.metadata))
    if isinstance(recipe.operator, Auto):
        from .auto import choose

        recipe = choose(capture.radiance, recipe, workspace)
    return recipe


def _night_level(metadata: Metadata) -> float | None:
    """Radiance has no absolute scale, but the camera's settings tell when light was scarce."""
    time, aperture, iso = metadata.exposure_time, metadata.f_number, metadata.iso
    if not (time and aperture and iso):
        return None
    value = math.log2(aperture**2 / time * 100 / iso) + (metadata.exposure_bias or 0)
    if value >= _NIGHT_EV[1]:
        return None
    return round(float(np.interp(value, _NIGHT_EV, _NIGHT_LEVELS)), 3)
