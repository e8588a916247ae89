"""The choices that a recipe leaves to the image: the operator, and how dark a night is."""

from ..display.look import Look
from ..operators.exposure import night_level
from ..operators.settings import Auto, Enhance, Expand, Natural
from ..tiles.workspace import Workspace
from .capture import Capture
from .recipe import Recipe


def make_choices(
    capture: Capture, recipe: Recipe, workspace: Workspace, look: Look | None = None
) -> Recipe:
    if recipe.layout.wrap is None:
        recipe = recipe.replacing(wrap=capture.metadata.equirectangular)
    if look:
        return recipe.replacing(**look.settings)
    if recipe.display.brightness is None and not isinstance(
        recipe.operator, Natural | Enhance | Expand
    ):
        recipe = recipe.replacing(brightness=night_level(capture.metadata))
    if isinstance(recipe.operator, Auto):
        from .auto import choose

        recipe = choose(capture.radiance, recipe, workspace)
    return recipe
