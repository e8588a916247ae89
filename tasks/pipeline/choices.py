"""The choices that a recipe leaves to the image: the operator, and how dark a night is."""

import logging

from ..display.look import Look
from ..operators.settings import Auto, Enhance, Expand, Fusion, Natural
from ..operators.tones.exposure import night_level
from ..tiles.workspace import Workspace
from .capture import Capture
from .recipe import Recipe

log = logging.getLogger(__name__)


def make_choices(
    capture: Capture, recipe: Recipe, workspace: Workspace, look: Look | None = None
) -> Recipe:
    if recipe.layout.wrap is None:
        recipe = recipe.replacing(wrap=capture.metadata.equirectangular)
    if look:
        recipe = recipe.replacing(**look.settings)
    if capture.doubt:
        recipe = _despite(capture.doubt, recipe)
    if isinstance(recipe.operator, Auto):
        from .auto import choose

        recipe = choose(capture, recipe, workspace)
    # These know the night by themselves, or keep the levels that they were given.
    exempt = isinstance(recipe.operator, Natural | Enhance | Expand)
    exempt |= isinstance(recipe.operator, Fusion) and bool(capture.views)
    if not look and not exempt and recipe.display.brightness is None:
        recipe = recipe.replacing(brightness=night_level(capture.metadata))
    return recipe


def _despite(doubt: str, recipe: Recipe) -> Recipe:
    """Fusion needs no calibration. An operator that the user chose by name is kept."""
    if isinstance(recipe.operator, Fusion):
        return recipe
    if not isinstance(recipe.operator, Natural | Auto):
        log.warning("%s; --operator fusion may give a better picture", doubt.rstrip("."))
        return recipe
    unused = ", ".join(recipe.operator.changed())
    without = f", without {unused}" if unused else ""
    log.warning("%s; the picture is made by fusion%s", doubt.rstrip("."), without)
    return recipe.replacing(operator=Fusion.name)
