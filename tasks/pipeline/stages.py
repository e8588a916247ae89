"""The stages of a job, and the job run as plain calls. `flows/picture.py` runs the same as tasks.

merge -> measure -> guidance -> solve -> restore colour -> evaluate -> write -> check
"""

import logging
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..display.headroom import with_highlights
from ..files.encoding import encoded, in_gamut
from ..files.read import open_image, probe
from ..files.write import output_format, write_picture, write_radiance
from ..operators.settings import Enhance, Expand
from ..reports.diagnostics import Diagnostics
from ..reports.previews import write_previews
from ..tiles.raster import Raster
from ..tiles.workspace import Workspace
from . import tone
from .capture import Capture, merge_bracket
from .choices import make_choices
from .job import Job, Outcome, check_job
from .tone import Measured, Toned, guidance, solve

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Finished:
    """What is to be written: float radiance, or a picture's codes."""

    image: Raster
    capture: Capture
    settings: dict[str, Any]  # Those that made it, by name.
    bright: Raster | None = None  # The picture in linear light, with its highlights restored.
    record: dict[str, Any] = field(default_factory=dict)  # Measurements that the file keeps.
    scores: dict[str, float] = field(default_factory=dict)


def run_job(job: Job, workspace: Workspace | None = None) -> Outcome:
    """Without Prefect, which takes longer to start than most pictures take to finish."""
    space = workspace or Workspace()
    check_job(job)
    capture = merge(job, space)
    if job.radiance_only:
        finished = as_radiance(job, capture)
    else:
        toned = solve(guidance(measure(job, space, capture)))
        finished = evaluate(job, space, restore_colour(job, space, toned))
    return check(job, space, write(job, space, finished))


def merge(job: Job, workspace: Workspace) -> Capture:
    """Align, deghost and merge a bracket, or open a single image."""
    if not job.is_bracket:
        source = open_image(job.sources[0])
        in_place = source.seekable and (source.quick or not workspace.in_memory)
        radiance = source if in_place else source.load(workspace, "reading")
        return Capture.of_file(radiance, source.info.metadata)

    merged, capture = merge_bracket(job.sources, job.recipe.merge, workspace)
    if job.save_response:
        merged.response.save(job.save_response)
    if job.plot_response:
        merged.response.plot(job.plot_response)
    if job.radiance_only:
        if capture.doubt:
            log.warning("%s: %s", job.output, capture.doubt)
        return capture
    return replace(capture, radiance=workspace.store("merging", capture.radiance))


def measure(job: Job, workspace: Workspace, capture: Capture) -> Measured:
    """Find the scene's range, and make the choices that the recipe leaves to it."""
    if job.is_bracket and isinstance(job.recipe.operator, Enhance):
        from ..operators.enhance import as_photo

        capture = replace(capture, radiance=as_photo(capture.radiance, workspace))
    recipe = make_choices(capture, job.recipe, workspace, job.look)
    maps = job.diagnostics and Diagnostics(job.diagnostics, job.inputs, job.overwrite, workspace)
    return tone.measure_scene(capture, recipe, workspace, job.look, maps or None)


def restore_colour(job: Job, workspace: Workspace, toned: Toned) -> Finished:
    """Expose the tone, and give it the scene's colours in the output's form."""
    form, capture = output_format(job.output), toned.measured.capture
    made = tone.restore_colour(toned, form.picture_dtype)
    picture, output, settings = made.image, made.recipe.output, made.recipe.settings
    if isinstance(made.recipe.operator, Expand):
        if form.holds_radiance:
            return Finished(made.image, capture, settings)
        photo = encoded(in_gamut(capture.radiance, output.gamut), np.dtype(np.uint8))
        picture = workspace.store("rendering", photo)
        return Finished(picture, capture, settings, with_highlights(picture, made.image, workspace))
    if job.rereads_picture:
        picture = workspace.store("rendering", picture)
    bright = with_highlights(picture, capture.radiance, workspace) if output.ultra_hdr else None
    return Finished(picture, capture, settings, bright, {"scene_stops": made.scene_stops})


def as_radiance(job: Job, capture: Capture) -> Finished:
    """A merge that is written as it is."""
    record = {"camera": capture.camera.record()} if capture.camera else {}
    return Finished(capture.radiance, capture, job.recipe.merge.as_dict(), record=record)


def evaluate(job: Job, workspace: Workspace, finished: Finished) -> Finished:
    """Score the picture against its radiance, and draw previews of both, if the job asks."""
    radiance, picture = finished.capture.radiance, finished.image
    if job.previews:
        is_photo = not job.is_bracket and probe(job.sources[0]).kind != "hdr"
        gamut = job.recipe.output.gamut
        write_previews(job.previews, radiance, picture, is_photo, gamut, workspace)
    if not job.evaluate:
        return finished

    from ..evaluate.score import score

    return replace(finished, scores=score(radiance, picture, workspace))


def write(job: Job, workspace: Workspace, finished: Finished) -> Outcome:
    """Render and write the output, whole or not at all."""
    image, output = finished.image, job.recipe.output
    # Files go by name alone: their folders are nobody else's business.
    names = {name: os.path.basename(path) for name, path in job.recipe.files.items()}
    settings = {name: names.get(name, value) for name, value in finished.settings.items()}
    metadata = None if output.strip_metadata else finished.capture.metadata
    if image.dtype.kind == "f":
        write_radiance(
            job.output,
            image,
            metadata=metadata,
            recipe=settings | finished.record,
            workspace=workspace,
            overwrite=job.overwrite,
        )
    else:
        write_picture(
            job.output,
            image,
            metadata=metadata,
            recipe=settings | finished.record,
            workspace=workspace,
            overwrite=job.overwrite,
            quality=output.quality,
            gamut=output.gamut,
            hdr=finished.bright,
        )
    return Outcome(job.output, image.shape[1], image.shape[0], settings, finished.scores)


def check(job: Job, workspace: Workspace, outcome: Outcome) -> Outcome:
    """Score the file as it was written against the job's reference, as `evaluate` would."""
    if not job.reference:
        return outcome

    from .scoring import score_in

    scores = score_in(workspace, job.reference, job.output)
    if scores.keys() & outcome.scores.keys():
        scores = {f"reference_{name}": value for name, value in scores.items()}
    return replace(outcome, scores=outcome.scores | scores)
