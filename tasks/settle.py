"""The choices that a recipe leaves to the image: the operator, and how dark a night is."""

import math

import numpy as np

from .files.metadata import Metadata
from .look import Look
from .recipe import Recipe
from .tiles.raster import Raster
from .tiles.workspace import Workspace

# Exposure values at ISO 100, from a lit street to a dim room, and the mean levels that suit them.
_NIGHT_EV, _NIGHT_LEVELS = (1, 5), (0.27, 0.4)


def settle(
    radiance: Raster,
    recipe: Recipe,
    workspace: Workspace,
    look: Look | None = None,
    metadata: Metadata | None = None,
) -> Recipe:
    if look:
        return recipe.replacing(**look.settings)
    if metadata and recipe["brightness"] is None and recipe["operator"] != "enhance":
        recipe = recipe.replacing(brightness=_night_level(metadata))
    if recipe["operator"] == "auto":
        from .auto import choose

        recipe = workspace.stage("choose", lambda: choose(radiance, recipe, workspace))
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
