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
from ..files.read import open_image, probe
from ..files.tags.outputs import for_output
from ..files.write import write_picture, write_pq, write_radiance
from ..reports.previews import write_previews
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.workspace import Workspace
from .capture import Capture
from .job import Job, Outcome, Target
from .recipe import Recipe
from .shaping import Shaping


@dataclass(frozen=True)
class Rendering:
    """A picture's codes in the job's `rendered_form`, or an expansion's radiance."""

    image: Raster
    recipe: Recipe  # With the choices that were left to the image made.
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
    recipe = rendering.recipe if rendering else job.recipe
    shaping = Shaping.of(capture, recipe, workspace, job.sources[0])
    rendering = rendering and _framed(job, shaping, rendering)
    outcomes = []
    for number, target in enumerate(job.targets):
        space = workspace.apart(f"output {number}") if number else workspace
        own = replace(shaping, workspace=space, settings=target.export)
        outcomes.append(_write(job, target, own, _content(job, target, own, rendering)))
    # Last, so that a run that is cut off leaves nothing in the way of the same command.
    if capture.response and job.save_response:
        capture.response.save(job.save_response)
    if capture.response and job.plot_response:
        capture.response.plot(job.plot_response)
    return replace(outcomes[0], also=tuple(outcomes[1:]))


def _framed(job: Job, shaping: Shaping, rendering: Rendering) -> Rendering:
    """Resampled once for all who read it, among them the previews."""
    image, workspace = shaping.framed(rendering.image), shaping.workspace
    if job.has_several_readers and not shaping.framing.keeps_pixels:
        image = workspace.store("straightening", image)
    if job.previews:
        is_photo = not job.is_bracket and probe(job.sources[0]).kind != "hdr"
        before, gamut = shaping.for_preview(), job.rendered_form[1]
        write_previews(job.previews, before, image, is_photo, gamut, workspace)
    return replace(rendering, image=image)


def _content(job: Job, target: Target, shaping: Shaping, rendering: Rendering | None) -> _Content:
    """The rendering is framed already."""
    radiance, workspace = shaping.capture.radiance, shaping.workspace
    own = target.settings.as_dict() | target.export.as_dict()
    if rendering is None or job.gets_radiance(target):
        if job.is_bracket:
            return _merge(job, target, shaping)
        settings = job.recipe.settings | own
        if target.form.holds_radiance:  # The HDR that a photo's gain map gives.
            return _Content(shaping.applied("light", _real_hdr(job, radiance)), settings)
        photo = _encoded_for(target, shaping.applied("photo", radiance))
        return _Content(photo, settings, _kept_gains(job, target, photo, shaping))

    settings = rendering.recipe.settings | own
    if job.recipe.operator.gives_radiance:
        light = shaping.reduced("light", rendering.image)
        if target.form.holds_radiance:
            return _Content(light, settings)
        photo = _encoded_for(target, shaping.applied("photo", radiance))
        photo = workspace.store("rendering", photo)
        return _Content(photo, settings, with_highlights(photo, light, workspace))

    gamut = job.rendered_form[1]
    picture = shaping.reduced("picture", rendering.image, target.dtype)
    if (picture.dtype, gamut) != (target.dtype, target.settings.gamut):
        picture = _encoded_for(target, _decoded(picture, gamut))
    bright = _kept_gains(job, target, picture, shaping)
    if bright is None and target.wants_highlights:
        bright = with_highlights(picture, shaping.applied("light", radiance), workspace)
    return _Content(picture, settings, bright, {"scene_stops": rendering.scene_stops})


def _merge(job: Job, target: Target, shaping: Shaping) -> _Content:
    capture, record = shaping.capture, dict[str, Any]()
    radiance, camera = shaping.applied("light", capture.radiance), capture.camera
    if target.export.normalise or target.form.is_normalised:
        shared = job.look and job.look.base_exposure  # By a whole sequence.
        factor = record["normalised_by"] = float(shared or capture.base_exposure or 1)
        radiance = scaled(radiance, factor)
        camera = camera and replace(camera, greys=(camera.greys + np.log2(factor)).round(3))
    if camera:
        record["camera"] = camera.record()
    groups = job.recipe.merge, job.recipe.geometry, target.export
    settings = {name: value for group in groups for name, value in group.as_dict().items()}
    return _Content(radiance, settings, record=record)


def scaled(radiance: Raster, factor: float) -> Raster:
    channels = radiance.shape[2]
    gains: Array = np.array([factor, factor, factor, 1][:channels], np.float32)
    return pointwise(partial(np.multiply, gains), radiance, channels=channels)


def _encoded_for(target: Target, light: Raster) -> Raster:
    return encoded(in_gamut(light, target.settings.gamut), target.dtype)


def _decoded(picture: Raster, gamut: str) -> Raster:
    light = pointwise(linear_light, picture, channels=picture.shape[2])
    return pointwise(partial(transformed, to_rec709(GAMUTS[gamut])), light, channels=light.shape[2])


def _kept_gains(job: Job, target: Target, picture: Raster, shaping: Shaping) -> Raster | None:
    """The picture's bright rendition, if it was made from a photo that had one."""
    if not job.keeps_gain_map:
        return None
    if not (target.form.holds_gain_map or target.settings.hdr):
        warn_of_lost_gain_map(job.sources[0], target.form)
        return None
    photo = shaping.capture.radiance
    renditions = shaping.applied("photo", photo), shaping.applied("light", _real_hdr(job, photo))
    return with_gains(picture, *renditions, target.settings.gamut)


def _real_hdr(job: Job, photo: Raster) -> Raster:
    gains = open_image(job.sources[0], gain_map=False).gain_map
    return gains.applied(photo) if gains else photo


def _write(job: Job, target: Target, shaping: Shaping, content: _Content) -> Outcome:
    image, output = content.image, target.settings
    # Files go by name alone: their folders are nobody else's business.
    names = {name: os.path.basename(path) for name, path in job.recipe.files.items()}
    settings = {name: names.get(name, value) for name, value in content.settings.items()}
    record = settings | content.record
    shared: dict[str, Any] = {
        "metadata": for_output(shaping.metadata, output),
        "workspace": shaping.workspace,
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
