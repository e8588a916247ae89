"""The chain of a job's stages. `flows/picture.py` runs each as a named Prefect task."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ParamSpec, Protocol, TypeVar

from ..operators.measure.turning import is_full_circle
from ..reports.diagnostics import Diagnostics
from ..tiles.workspace import Workspace
from . import tone
from .analysis import Analysis, analyse
from .capture import Capture, merge_bracket, open_single
from .export import Rendering, export
from .fitting import make_choices
from .job import Job, Outcome, check_job

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")


class AsTask(Protocol):
    def __call__(self, name: str, function: Callable[P, R], /) -> Callable[P, R]: ...


def _plainly(name: str, function: Callable[P, R], /) -> Callable[P, R]:
    return function


def chain(job: Job, workspace: Workspace, task: AsTask = _plainly) -> Outcome:
    """For a job that was checked."""
    # Analyse
    capture = task("merge", merge)(job, workspace)
    rendering, scores = None, {}
    if not job.radiance_only:
        analysis = task("measure", measure)(job, workspace, capture)
        # Fit
        guided = task("guidance", guidance)(job, analysis)
        model = task("solve", tone.solve)(guided)
        # Render
        rendering = task("restore colour", restore_colour)(job, model)
        scores = task("evaluate", evaluate)(job, workspace, analysis.capture, rendering)
    # Export
    outcome = replace(task("write", export)(job, workspace, capture, rendering), scores=scores)
    if job.reference:
        outcome = task("check against the reference", check)(job.reference, workspace, outcome)
    return outcome


def run_job(job: Job, workspace: Workspace | None = None) -> Outcome:
    """The chain as plain calls. Prefect takes longer to start than most pictures to finish."""
    check_job(job)
    return chain(job, workspace or Workspace())


def merge(job: Job, workspace: Workspace) -> Capture:
    """Align, deghost and merge a bracket, or open a single image."""
    if not job.is_bracket:
        source = workspace.call("opening", partial(open_single, job.sources[0], job.recipe))
        in_place = source.seekable and (source.quick or not workspace.in_memory)
        radiance = source if in_place else source.load(workspace, "reading")
        return Capture.of_file(radiance, source.info.metadata).corrected(job.recipe)

    capture = merge_bracket(job.sources, job.recipe.merge, workspace).corrected(job.recipe)
    if capture.inconsistency and job.radiance_only:
        log.warning("%s: %s", job.output, capture.inconsistency)
    elif capture.inconsistency and not job.recipe.operator.takes_frames:
        hint = "check the picture, and try --operator fusion if it looks wrong"
        log.warning("%s; %s", capture.inconsistency.rstrip("."), hint)
    if job.only_merges:
        return capture
    return replace(capture, radiance=workspace.store("merging", capture.radiance))


def measure(job: Job, workspace: Workspace, capture: Capture) -> Analysis:
    """Take the scene's statistics, its noise and a small copy, in one pass."""
    return analyse(capture.as_taken_by(job.recipe, workspace), workspace, job.sources[0])


def guidance(job: Job, analysis: Analysis) -> tone.Guided:
    """Make the choices that the recipe leaves to the scene, and the operator's maps."""
    recipe, workspace = make_choices(analysis, job.recipe, job.look), analysis.scene.workspace
    if job.recipe.layout.wrap is None and not recipe.layout.wrap and is_full_circle(analysis.scene):
        log.warning("%s: looks like a 360 degree view; --wrap joins its edges", job.sources[0])
    maps = job.diagnostics and Diagnostics(job.diagnostics, job.inputs, job.overwrite, workspace)
    return tone.guidance(analysis, recipe, job.look, maps or None)


def restore_colour(job: Job, model: tone.Model) -> Rendering:
    """Give the tone the scene's colours. A local operator solves as this is read."""
    (dtype, gamut), recipe = job.rendered_form, model.recipe
    shown = tone.restore_colour(replace(model, recipe=recipe.replacing(gamut=gamut)), dtype)
    image, workspace = shown.picture, model.scene.workspace
    if recipe.operator.is_local:
        is_kept = workspace.in_memory or not job.renders_as_it_writes
    else:
        is_kept = job.rereads_picture and not recipe.operator.gives_radiance
    if is_kept:
        image = workspace.store("rendering", image)
    return Rendering(image, recipe, shown.scene_stops)


def evaluate(
    job: Job, workspace: Workspace, capture: Capture, rendering: Rendering
) -> dict[str, float]:
    """Score the picture against its radiance and frames, if the job asks."""
    radiance, picture = capture.radiance, rendering.image
    if not job.evaluate:
        return {}

    from ..evaluate.score import score

    scores = score(radiance, picture, workspace)
    if capture.views:
        from ..evaluate.fusion_quality import mef_ssim

        if (likeness := mef_ssim(capture.views, picture, workspace)) is not None:
            scores["mef_ssim"] = likeness
    return scores


def check(reference: str, workspace: Workspace, outcome: Outcome) -> Outcome:
    """Score the file as it was written against the job's reference, as `evaluate` would."""
    from .scoring import score_in

    scores = score_in(workspace, reference, outcome.output)
    if scores.keys() & outcome.scores.keys():
        scores = {f"reference_{name}": value for name, value in scores.items()}
    return replace(outcome, scores=outcome.scores | scores)
