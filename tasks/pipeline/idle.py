"""Warnings for settings that were given and can have no effect. Released calls must still run."""

import logging
from collections.abc import Iterable

from ..files.write import output_format
from ..operators.settings import Solving
from .job import Job
from .recipe import OPERATOR, Recipe

log = logging.getLogger(__name__)

_LOSSLESS = ("PNG", "TIFF", "zarr", "EXR", "Radiance", "PFM")


def warn_of_recipe(recipe: Recipe) -> None:
    _warn(_idle_in_recipe(recipe), _given(recipe))


def warn_of_job(job: Job) -> None:
    recipe, form = job.recipe, output_format(job.output)
    extras = ("evaluate", "diagnostics", "save_response", "plot_response")
    given = [*_given(recipe), *(name for name in extras if getattr(job, name))]
    idle = _idle_in_recipe(recipe)
    if not job.is_bracket:
        names = [*recipe.merge.as_dict(), "save_response", "plot_response"]
        idle |= dict.fromkeys(names, "on a single image")
    else:
        idle["layer"] = "on a bracket"
    if not (job.is_bracket and any(map(job.gets_radiance, job.targets))):
        idle["normalise"] = "except on a bracket's radiance"
    if any(target.export.size for target in job.targets):
        idle.pop("sharpen", None)
    if all(target.form.name in _LOSSLESS for target in job.targets):
        idle["quality"] = f"on {form.name}, which is lossless"
    expands = recipe.operator.gives_radiance
    if all(t.form.is_hdr or (expands and t.form.holds_radiance) for t in job.targets):
        idle["gamut"] = "on radiance"
    if job.radiance_only and not job.is_bracket:
        names = [*recipe.operator.as_dict(), *recipe.layout.as_dict()]
        idle |= dict.fromkeys(names, "on a photo whose gain map gives its real HDR")
    elif job.radiance_only:
        toning = (recipe.operator, recipe.layout, recipe.display, recipe.grading)
        names = [name for group in toning for name in group.as_dict()]
        names += ["operator", "gamut", "evaluate", "diagnostics", "sharpen"]
        names.remove("wrap")  # It marks the radiance as a 360 degree view.
        idle |= dict.fromkeys(names, f"since {job.output} gets radiance, not a picture")
    _warn(idle, given)


def _given(recipe: Recipe) -> list[str]:
    named = ["operator"] if recipe.operator.name != OPERATOR.default else []
    return [*named, *(name for group in recipe.groups for name in group.changed())]


def _idle_in_recipe(recipe: Recipe) -> dict[str, str]:
    operator, idle = recipe.operator, recipe.operator.idle()
    if not isinstance(operator, Solving) and operator.name != "auto":
        idle["tile"] = f"on {operator.name}, which solves no tiles"
    if not recipe.export.size:
        idle["sharpen"] = "without a size"
    return idle


def _warn(idle: dict[str, str], given: Iterable[str]) -> None:
    for name in given:
        if name in idle:
            log.warning("%s has no effect %s", name, idle[name])
