"""The last step: every output of a job, from one rendering."""

import os
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..display.headroom import linear_light, with_gains, with_highlights
from ..files.colour.colorspace import GAMUTS, to_rec709
from ..files.colour.encoding import encoded, in_gamut, transformed
from ..files.convert import warn_of_lost_gain_map
from ..files.read import open_image
from ..files.tags.outputs import for_output
from ..files.write import write_picture, write_pq, write_radiance
from ..tiles.raster import Raster, pointwise
from ..tiles.workspace import Workspace
from .capture import Capture
from .job import Job, Outcome, Target


@dataclass(frozen=True)
class Rendering:
    """A picture's codes in the job's `rendered_form`, or an expansion's radiance."""

    image: Raster
    settings: dict[str, Any]  # Those that made it, by name.
    scene_stops: tuple[float, ...] = ()  # The light behind evenly spaced levels, for `expand`.


@dataclass(frozen=True)
class _Content:
    """What one output holds: float radiance, or a picture's codes."""

    image: Raster
    settings: dict[str, Any]
    bright: Raster | None = None  # The picture in linear light, with its highlights restored.
    record: dict[str, Any] = field(default_factory=dict)  # Measurements that the file keeps.


def export(
    job: Job, workspace: Workspace, capture: Capture, rendering: Rendering | None
) -> Outcome:
    """Write each output, whole or not at all. Without a rendering, no tone was mapped."""
    outcomes = []
    for number, target in enumerate(job.targets):
        space = workspace.apart(f"output {number}") if number else workspace
        content = _content(job, target, space, capture, rendering)
        outcomes.append(_write(job, target, space, capture, content))
    # Last, so that a run that is cut off leaves nothing in the way of the same command.
    if capture.response and job.save_response:
        capture.response.save(job.save_response)
    if capture.response and job.plot_response:
        capture.response.plot(job.plot_response)
    return replace(outcomes[0], also=tuple(outcomes[1:]))


def _content(
    job: Job, target: Target, workspace: Workspace, capture: Capture, rendering: Rendering | None
) -> _Content:
    if rendering is None or job.gets_radiance(target):
        return _untoned(job, target, capture)
    settings = rendering.settings | target.settings.as_dict()
    if job.recipe.operator.gives_radiance:
        if target.form.holds_radiance:
            return _Content(rendering.image, settings)
        photo = workspace.store("rendering", _encoded_for(target, capture.radiance))
        return _Content(photo, settings, with_highlights(photo, rendering.image, workspace))
    picture = rendering.image
    if (target.dtype, target.settings.gamut) != job.rendered_form:
        picture = _encoded_for(target, _decoded(picture, job.rendered_form[1]))
    bright = _kept_gains(job, target, picture, capture)
    if bright is None and target.wants_highlights:
        bright = with_highlights(picture, capture.radiance, workspace)
    return _Content(picture, settings, bright, {"scene_stops": rendering.scene_stops})


def _untoned(job: Job, target: Target, capture: Capture) -> _Content:
    """A merge that is written as it is, or the HDR that a photo's gain map gives."""
    if job.is_bracket:
        record = {"camera": capture.camera.record()} if capture.camera else {}
        return _Content(capture.radiance, job.recipe.merge.as_dict(), record=record)
    if target.form.holds_radiance:
        return _Content(_real_hdr(job, capture), job.recipe.settings)
    photo = _encoded_for(target, capture.radiance)
    return _Content(photo, job.recipe.settings, _kept_gains(job, target, photo, capture))


def _encoded_for(target: Target, light: Raster) -> Raster:
    return encoded(in_gamut(light, target.settings.gamut), target.dtype)


def _decoded(picture: Raster, gamut: str) -> Raster:
    light = pointwise(linear_light, picture, channels=picture.shape[2])
    return pointwise(partial(transformed, to_rec709(GAMUTS[gamut])), light, channels=light.shape[2])


def _kept_gains(job: Job, target: Target, picture: Raster, capture: Capture) -> Raster | None:
    """The picture's bright rendition, if it was made from a photo that had one."""
    if not job.keeps_gain_map:
        return None
    if not (target.form.holds_gain_map or target.settings.hdr):
        warn_of_lost_gain_map(job.sources[0], target.form)
        return None
    return with_gains(picture, capture.radiance, _real_hdr(job, capture), target.settings.gamut)


def _real_hdr(job: Job, capture: Capture) -> Raster:
    gains = open_image(job.sources[0], gain_map=False).gain_map
    return gains.applied(capture.radiance) if gains else capture.radiance


def _write(
    job: Job, target: Target, workspace: Workspace, capture: Capture, content: _Content
) -> Outcome:
    image, output = content.image, target.settings
    # Files go by name alone: their folders are nobody else's business.
    names = {name: os.path.basename(path) for name, path in job.recipe.files.items()}
    settings = {name: names.get(name, value) for name, value in content.settings.items()}
    record = settings | content.record
    shared: dict[str, Any] = {
        "metadata": for_output(capture.metadata, output),
        "workspace": workspace,
        "overwrite": job.overwrite,
    }
    encoding: dict[str, Any] = {"quality": output.quality, "gamut": output.gamut}
    if np.issubdtype(image.dtype, np.floating):
        write_radiance(target.path, image, recipe=record, **shared)
    elif output.hdr and content.bright is not None:
        write_pq(target.path, content.bright, recipe=settings, **shared, **encoding)
    else:
        write_picture(target.path, image, hdr=content.bright, recipe=record, **shared, **encoding)
    return Outcome(target.path, image.shape[1], image.shape[0], settings)
