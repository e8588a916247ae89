"""The second step: the choices that a recipe leaves to the image, and then its model."""

from ..display.look import Look
from ..operators.settings import Auto, Enhance
from ..operators.tones.exposure import night_level
from .analysis import Analysis
from .recipe import Recipe
from .tone import Model, guidance, solve


def fit(analysis: Analysis, recipe: Recipe, look: Look | None = None) -> Model:
    """For a local operator, this reads nothing at full size."""
    return solve(guidance(analysis, make_choices(analysis, recipe, look), look))


def make_choices(analysis: Analysis, recipe: Recipe, look: Look | None = None) -> Recipe:
    """Whether the edges meet, which operator, and how dark a night is."""
    capture = analysis.capture
    if recipe.layout.wrap is None:
        recipe = recipe.replacing(wrap=capture.metadata.equirectangular)
    if look:
        recipe = recipe.replacing(**look.settings)
    if isinstance(recipe.operator, Enhance) and recipe.operator.as_natural:
        recipe = recipe.replacing(**recipe.operator.as_natural)
    if isinstance(recipe.operator, Auto):
        from .auto import choose

        recipe = choose(analysis, recipe)
    operator = recipe.operator
    exempt = operator.knows_night or (operator.takes_frames and bool(capture.views))
    if (not look or look.is_timelapse) and not exempt and recipe.display.brightness is None:
        recipe = recipe.replacing(brightness=night_level(capture.metadata))
    return recipe
