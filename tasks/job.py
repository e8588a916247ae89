"""One picture, from files to file. The same steps run in any workspace."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .brackets.options import MERGE_OPTIONS
from .errors import InputError
from .files.encoding import encoded, in_gamut
from .files.metadata import Metadata
from .files.read import open_image, probe
from .files.source import ImageInfo
from .files.staging import refuse_existing
from .files.write import check_output, output_format, write_picture, write_radiance
from .highlights import with_highlights
from .look import Look
from .options import pick
from .previews import Diagnostics, write_previews
from .recipe import EXPAND, Recipe
from .settle import settle
from .tiles.raster import Raster
from .tiles.workspace import Workspace
from .tone import tone_map

_BASE_BYTES = 300_000_000  # The interpreter, its libraries and the solver's tiles.


@dataclass(frozen=True)
class Job:
    """Several sources are a bracket."""

    sources: tuple[str, ...]
    output: str
    recipe: Recipe
    overwrite: bool = False
    evaluate: bool = False
    look: Look | None = None
    previews: str | None = None  # A prefix for small before and after pictures.
    diagnostics: str | None = None  # A folder for the operator's intermediate maps.
    save_response: str | None = None
    plot_response: str | None = None
    zarr_holds_picture: bool = False  # Even a bracket's, which otherwise gets its radiance.

    @property
    def inputs(self) -> list[str]:
        return [*self.sources, *self.recipe.files]

    @property
    def radiance_only(self) -> bool:
        """Whether the output is a bracket's merge as it is, with no tone mapping."""
        form = output_format(self.output)
        as_radiance = form.is_hdr or (form.name == "zarr" and not self.zarr_holds_picture)
        return len(self.sources) > 1 and as_radiance

    def with_tile(self, tile: int | None) -> "Job":
        return replace(self, recipe=self.recipe.replacing(tile=tile))


@dataclass(frozen=True)
class Outcome:
    """What was made. `settings` holds the values used, automatic choices included."""

    output: str
    width: int
    height: int
    settings: dict[str, Any]
    scores: dict[str, float] = field(default_factory=dict)


def check_job(job: Job) -> list[ImageInfo]:
    """Make every refusal that the headers allow, and return them."""
    infos = [probe(source) for source in job.sources]
    check_output(
        job.output,
        (infos[0].height, infos[0].width),
        inputs=job.inputs,
        overwrite=job.overwrite,
        ultra_hdr=job.recipe["ultra_hdr"],
    )
    for path in filter(None, (job.save_response, job.plot_response)):
        if os.path.realpath(path) in map(os.path.realpath, (*job.inputs, job.output)):
            raise InputError(f"{path}: is already an input or the output; choose another name")
        refuse_existing(path, job.overwrite)
    if job.recipe["operator"] in (EXPAND, "enhance") and infos[0].kind == "hdr":
        raise InputError(f"{job.sources[0]}: is an HDR image, not a photo; use evenlight tonemap")
    form = output_format(job.output)
    if job.recipe["operator"] == EXPAND and not (form.holds_radiance or form.name == "JPEG"):
        raise InputError(
            f"{job.output}: {form.name} cannot hold HDR; write .exr, or .jpg for Ultra HDR"
        )
    return infos


def memory_needed(job: Job) -> int:
    """The peak in bytes when the job runs in memory, from its headers."""
    info = probe(job.sources[0])
    per_pixel = 40  # The source at up to 16 bytes, luminance, guidance and the solution.
    if len(job.sources) > 1:
        per_pixel += len(job.sources) * (16 if info.kind == "photo" else 20)
    if job.evaluate or job.previews or job.recipe["ultra_hdr"]:
        per_pixel += 8
    return _BASE_BYTES + per_pixel * info.width * info.height


def run_job(job: Job, workspace: Workspace | None = None) -> Outcome:
    space = workspace or Workspace()
    info = check_job(job)[0]
    radiance, metadata = space.stage("read", lambda: _load(job, space))
    recipe, form = job.recipe, output_format(job.output)
    if recipe["wrap"] is None:
        recipe = recipe.replacing(wrap=metadata.equirectangular)
    writer = _Writer(job, metadata, space)
    scores: dict[str, float] = {}

    if job.radiance_only:
        recipe = Recipe(pick(MERGE_OPTIONS, recipe.settings))
        writer.radiance(radiance, recipe)
    elif recipe["operator"] == EXPAND:
        _expand(radiance, recipe, writer, space)
    else:
        recipe = settle(radiance, recipe, space, job.look, metadata)
        maps = job.diagnostics and Diagnostics(job.diagnostics, job.inputs, job.overwrite, space)
        made = tone_map(
            radiance, recipe, space, dtype=form.picture_dtype, look=job.look, diagnose=maps or None
        )
        picture: Raster = made
        if job.evaluate or job.previews or recipe["ultra_hdr"]:  # Each reads it again.
            picture = space.store("rendering", picture)
        if job.evaluate:
            from .evaluate.score import score

            scores = space.stage("evaluate", lambda: score(radiance, picture, space))
        if job.previews:
            is_photo = len(job.sources) == 1 and info.kind != "hdr"
            write_previews(job.previews, radiance, picture, is_photo, recipe["gamut"], space)
        bright = with_highlights(picture, radiance, space) if recipe["ultra_hdr"] else None
        writer.picture(picture, recipe.replacing(scene_stops=made.scene_stops), bright)
    return Outcome(job.output, radiance.shape[1], radiance.shape[0], _recorded(recipe), scores)


def _load(job: Job, workspace: Workspace) -> tuple[Raster, Metadata]:
    if len(job.sources) == 1:
        source = open_image(job.sources[0])
        in_place = source.seekable and (source.quick or not workspace.in_memory)
        return source if in_place else source.load(workspace, "reading"), source.info.metadata

    from .brackets.bracket import merge_files

    merged = merge_files(
        job.sources, workspace=workspace, **pick(MERGE_OPTIONS, job.recipe.settings)
    )
    if job.save_response:
        merged.response.save(job.save_response)
    if job.plot_response:
        merged.response.plot(job.plot_response)
    if job.radiance_only:
        return merged.radiance, merged.metadata
    return workspace.store("merging", merged.radiance), merged.metadata


def _expand(photo: Raster, recipe: Recipe, writer: "_Writer", workspace: Workspace) -> None:
    from .expansion import expand_photo

    radiance = workspace.stage(
        EXPAND, lambda: expand_photo(photo, recipe, workspace, writer.metadata.xmp)
    )
    if output_format(writer.job.output).holds_radiance:
        writer.radiance(radiance, recipe)
        return
    picture = workspace.store(
        "rendering", encoded(in_gamut(photo, recipe["gamut"]), np.dtype(np.uint8))
    )
    writer.picture(picture, recipe, with_highlights(picture, radiance, workspace))


@dataclass(frozen=True)
class _Writer:
    job: Job
    metadata: Metadata
    workspace: Workspace

    def radiance(self, raster: Raster, recipe: Recipe) -> None:
        self._write(write_radiance, raster, recipe)

    def picture(self, raster: Raster, recipe: Recipe, bright: Raster | None) -> None:
        write = partial(write_picture, quality=recipe["quality"], gamut=recipe["gamut"], hdr=bright)
        self._write(write, raster, recipe)

    def _write(self, write: Callable[..., None], raster: Raster, recipe: Recipe) -> None:
        work = partial(
            write,
            self.job.output,
            raster,
            metadata=None if self.job.recipe["strip_metadata"] else self.metadata,
            recipe=_recorded(recipe),
            workspace=self.workspace,
            overwrite=self.job.overwrite,
        )
        self.workspace.stage("write", work)


def _recorded(recipe: Recipe) -> dict[str, Any]:
    """The settings, with files by name alone: their folders are nobody else's business."""
    files = recipe.files
    return {
        name: os.path.basename(value) if value in files else value
        for name, value in recipe.settings.items()
    }
