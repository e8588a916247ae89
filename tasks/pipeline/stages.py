"""The stages of a job, and the job run as plain calls. `flows/picture.py` runs the same as tasks.

merge -> measure -> guidance -> solve -> restore colour -> evaluate -> write -> check
"""

import logging
import os
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..display.headroom import with_gains, with_highlights
from ..files.colour.encoding import encoded, in_gamut
from ..files.convert import warn_of_lost_gain_map
from ..files.read import open_image, probe
from ..files.write import output_format, write_picture, write_pq, write_radiance
from ..operators.measure.turning import is_full_circle
from ..operators.settings import Enhance, Expand
from ..reports.diagnostics import Diagnostics
from ..reports.previews import write_previews
from ..tiles.raster import Raster
from ..tiles.workspace import Workspace
from . import tone
from .capture import Capture, merge_bracket, open_single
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
        source = workspace.call("opening", partial(open_single, job.sources[0], job.recipe))
        in_place = source.seekable and (source.quick or not workspace.in_memory)
        radiance = source if in_place else source.load(workspace, "reading")
        return Capture.of_file(radiance, source.info.metadata)

    capture = merge_bracket(job.sources, job.recipe.merge, workspace)
    if job.radiance_only:
        if capture.doubt:
            log.warning("%s: %s", job.output, capture.doubt)
        return capture
    return replace(capture, radiance=workspace.store("merging", capture.radiance))


def measure(job: Job, workspace: Workspace, capture: Capture) -> Measured:
    """Find the scene's range, and make the choices that the recipe leaves to it."""
    if job.is_bracket and isinstance(job.recipe.operator, Enhance):
        from ..operators.solving.enhance import as_photo

        capture = replace(capture, radiance=as_photo(capture.radiance, workspace))
    recipe = make_choices(capture, job.recipe, workspace, job.look)
    maps = job.diagnostics and Diagnostics(job.diagnostics, job.inputs, job.overwrite, workspace)
    measured = tone.measure_scene(capture, recipe, workspace, job.look, maps or None)
    if job.recipe.layout.wrap is None and not recipe.layout.wrap and is_full_circle(measured.scene):
        log.warning("%s: looks like a 360 degree view; --wrap joins its edges", job.sources[0])
    return measured


def restore_colour(job: Job, workspace: Workspace, toned: Toned) -> Finished:
    """Expose the tone, and give it the scene's colours in the output's form."""
    form, capture = output_format(job.output), toned.measured.capture
    made = tone.restore_colour(toned, _picture_dtype(job))
    picture, output, settings = made.image, made.recipe.output, made.recipe.settings
    if isinstance(made.recipe.operator, Expand):
        if form.holds_radiance:
            return Finished(made.image, capture, settings)
        photo = encoded(in_gamut(capture.radiance, output.gamut), _picture_dtype(job))
        picture = workspace.store("rendering", photo)
        return Finished(picture, capture, settings, with_highlights(picture, made.image, workspace))
    if job.rereads_picture:
        picture = workspace.store("rendering", picture)
    bright = _kept_gains(job, picture, capture)
    if bright is None and (output.ultra_hdr or output.hdr):
        bright = with_highlights(picture, capture.radiance, workspace)
    return Finished(picture, capture, settings, bright, {"scene_stops": made.scene_stops})


def _picture_dtype(job: Job) -> np.dtype[Any]:
    return np.dtype(np.uint16) if job.recipe.output.hdr else output_format(job.output).picture_dtype


def _kept_gains(job: Job, picture: Raster, capture: Capture) -> Raster | None:
    """The picture's bright rendition, if it was made from a photo that had one."""
    form, output = output_format(job.output), job.recipe.output
    if not (isinstance(job.recipe.operator, Enhance | Expand) and job.has_gain_map):
        return None
    if not (form.holds_gain_map or output.hdr):
        warn_of_lost_gain_map(job.sources[0], form)
        return None
    return with_gains(picture, capture.radiance, _real_hdr(job, capture), output.gamut)


def _real_hdr(job: Job, capture: Capture) -> Raster:
    gains = open_image(job.sources[0], gain_map=False).gain_map
    return gains.applied(capture.radiance) if gains else capture.radiance


def as_radiance(job: Job, capture: Capture) -> Finished:
    """A merge that is written as it is, or the HDR that a photo's gain map gives."""
    if job.is_bracket:
        record = {"camera": capture.camera.record()} if capture.camera else {}
        return Finished(capture.radiance, capture, job.recipe.merge.as_dict(), record=record)
    if output_format(job.output).holds_radiance:
        return Finished(_real_hdr(job, capture), capture, job.recipe.settings)
    photo = encoded(in_gamut(capture.radiance, job.recipe.output.gamut), _picture_dtype(job))
    return Finished(photo, capture, job.recipe.settings, _kept_gains(job, photo, capture))


def evaluate(job: Job, workspace: Workspace, finished: Finished) -> Finished:
    """Score the picture against its radiance and frames, and draw previews, if the job asks."""
    radiance, picture = finished.capture.radiance, finished.image
    if job.previews:
        is_photo = not job.is_bracket and probe(job.sources[0]).kind != "hdr"
        gamut = job.recipe.output.gamut
        write_previews(job.previews, radiance, picture, is_photo, gamut, workspace)
    if not job.evaluate:
        return finished

    from ..evaluate.score import score

    scores = score(radiance, picture, workspace)
    if frames := finished.capture.views:
        from ..evaluate.fusion_quality import mef_ssim

        if (likeness := mef_ssim(frames, picture, workspace)) is not None:
            scores["mef_ssim"] = likeness
    return replace(finished, scores=scores)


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
    elif output.hdr and finished.bright is not None:
        write_pq(
            job.output,
            finished.bright,
            metadata=metadata,
            recipe=settings,
            workspace=workspace,
            overwrite=job.overwrite,
            quality=output.quality,
            gamut=output.gamut,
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
    # Last, so that a run that is cut off leaves nothing in the way of the same command.
    if (response := finished.capture.response) and job.save_response:
        response.save(job.save_response)
    if response and job.plot_response:
        response.plot(job.plot_response)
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
