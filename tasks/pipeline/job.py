"""One picture to make, from files to file, and every refusal that can come before the work."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..base.errors import InputError
from ..brackets.calibration.plot import check_plot
from ..brackets.inputs.headers import merged_info
from ..display.look import Look
from ..files.read import open_image, probe
from ..files.source import ImageInfo
from ..files.write import check_output, check_parent, output_format
from ..operators.settings import Convex, Enhance, Expand
from ..storage.locations import exists, is_folder, is_remote
from ..storage.staging import refuse_existing
from ..tiles.statistics import sample
from ..tiles.workspace import Workspace
from .recipe import Recipe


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
    reference: str | None = None  # A file to score the output against.

    @property
    def inputs(self) -> list[str]:
        return [*self.sources, *self.recipe.files.values(), *filter(None, [self.reference])]

    @property
    def is_bracket(self) -> bool:
        return len(self.sources) > 1

    @cached_property
    def has_gain_map(self) -> bool:
        return not self.is_bracket and probe(self.sources[0]).has_gain_map

    @property
    def radiance_only(self) -> bool:
        """Whether no tone is mapped: the output is a bracket's merge, or a photo's own HDR."""
        if isinstance(self.recipe.operator, Expand):
            return self.has_gain_map
        form = output_format(self.output)
        as_radiance = form.is_hdr or (form.name == "zarr" and not self.zarr_holds_picture)
        return self.is_bracket and as_radiance

    @property
    def rereads_picture(self) -> bool:
        """Whether more than the writer reads the picture, so that it is worth keeping."""
        output = self.recipe.output
        keeps_gains = isinstance(self.recipe.operator, Enhance) and self.has_gain_map
        return bool(self.evaluate or self.previews or output.ultra_hdr or output.hdr or keeps_gains)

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
    """Make every refusal that the headers allow, and return them, the first at the full size."""
    infos = [
        probe(source, None if job.is_bracket else job.recipe.input.layer) for source in job.sources
    ]
    if job.is_bracket:
        infos[0] = merged_info(infos, job.sources)
    _refuse_original(job, infos[0])
    check_output(
        job.output,
        (infos[0].height, infos[0].width),
        inputs=job.inputs,
        overwrite=job.overwrite,
        ultra_hdr=job.recipe.output.ultra_hdr,
        hdr=job.recipe.output.hdr,
    )
    _check_side_files(job)
    _check_operator(job, infos[0])
    if job.reference:
        _check_reference(job, job.reference, infos[0])
    return infos


def _refuse_original(job: Job, source: ImageInfo) -> None:
    """A picture aimed at someone else's HDR or RAW file is a pair of swapped arguments."""
    makes_picture = not (job.radiance_only or isinstance(job.recipe.operator, Expand))
    if not makes_picture or not exists(job.output):
        return
    try:
        there = probe(job.output)
    except InputError:
        return
    if there.kind == "photo" or there.metadata.made_by_evenlight:
        return
    # PFM cannot say who made it, but a picture never passes white.
    unmarked = job.output.lower().endswith(".pfm") and source.kind != "photo"
    if unmarked and (sample("checking", open_image(job.output), Workspace()) <= 1).all():
        return
    kind = "a RAW" if there.kind == "raw" else "an HDR"
    raise InputError(
        f"{job.output}: is {kind} file that Evenlight did not make, and a picture never replaces "
        "one; the input comes first, then the output"
    )


def _check_side_files(job: Job) -> None:
    taken = {os.path.realpath(path) for path in (*job.inputs, job.output)}
    if job.plot_response:
        check_plot(job.plot_response)
    for path in filter(None, (job.save_response, job.plot_response)):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: is already an input or an output; choose another name")
        taken.add(os.path.realpath(path))
        check_parent(path)
        if is_folder(path):
            raise InputError(f"{path}: is a folder, and is never replaced")
        refuse_existing(path, job.overwrite)
    maps = job.diagnostics
    if maps and not is_remote(maps) and os.path.lexists(maps) and not os.path.isdir(maps):
        raise InputError(f"{maps}: is not a folder")


def _check_operator(job: Job, info: ImageInfo) -> None:
    operator, form = job.recipe.operator, output_format(job.output)
    if job.radiance_only and job.is_bracket:
        return
    if isinstance(operator, Expand | Enhance) and info.kind == "hdr" and not job.is_bracket:
        raise InputError(f"{job.sources[0]}: is an HDR image, not a photo; use evenlight tonemap")
    holds_hdr = form.holds_radiance or form.holds_gain_map or job.recipe.output.hdr
    if isinstance(operator, Expand) and not holds_hdr:
        way = "add --hdr" if form.holds_pq else "write .exr, or .jpg for Ultra HDR"
        raise InputError(f"{job.output}: {form.name} cannot hold HDR; {way}")
    if isinstance(operator, Convex):
        operator.check_size(info.width * info.height)


def _check_reference(job: Job, reference: str, info: ImageInfo) -> None:
    truth, form = probe(reference), output_format(job.output)
    if form.name == "DeepZoom":
        raise InputError(f"{job.output}: DeepZoom cannot be read back to be scored; write .tif")
    if (truth.width, truth.height) != (info.width, info.height):
        raise InputError(
            f"{reference}: is {truth.width}x{truth.height}, "
            f"but {job.sources[0]} is {info.width}x{info.height}"
        )
    expands = isinstance(job.recipe.operator, Expand) and form.holds_radiance
    if truth.kind == "photo" and (form.is_hdr or (job.radiance_only and job.is_bracket) or expands):
        raise InputError(f"{reference}: is not HDR, so it cannot score the HDR {job.output}")
