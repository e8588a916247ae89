"""One picture to make, from files to file, and every refusal that can come before the work."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.options import options_of, refuse_unknown
from ..brackets.calibration.plot import check_plot
from ..brackets.inputs.headers import merged_info
from ..display.look import Look
from ..files.options import OutputSettings
from ..files.read import open_image, probe
from ..files.source import ImageInfo
from ..files.write import Format, check_output, check_parent, output_format
from ..geometry.framing import Framing, reduced_shape
from ..storage.locations import exists, is_folder, is_remote, is_within, trimmed
from ..storage.staging import refuse_existing
from ..tiles.statistics import sample
from ..tiles.workspace import Workspace
from .recipe import ExportSettings, Recipe


@dataclass(frozen=True)
class Target:
    """One output."""

    path: str
    settings: OutputSettings
    export: ExportSettings = field(default_factory=ExportSettings)

    @classmethod
    def beside(cls, recipe: Recipe, path: str, /, **own: object) -> "Target":
        """A further output. It has the recipe's settings, as far as its format can take them."""
        given, form = recipe.output.as_dict() | recipe.export.as_dict(), output_format(path)
        given["hdr"] &= form.holds_pq and not own.get("ultra_hdr")
        given["ultra_hdr"] &= form.holds_gain_map and not own.get("hdr")
        refuse_unknown(options_of(OutputSettings, ExportSettings), own, "an output")
        given |= own
        return cls(trimmed(path), OutputSettings.among(given), ExportSettings.among(given))

    @property
    def form(self) -> Format:
        return output_format(self.path)

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of a picture's codes."""
        return np.dtype(np.uint16) if self.settings.hdr else self.form.picture_dtype

    @property
    def is_made_in_pieces(self) -> bool:
        """By the workers, with checkpoints."""
        return self.form.name in ("TIFF", "zarr", "DeepZoom")

    @property
    def wants_highlights(self) -> bool:
        return self.settings.ultra_hdr or self.settings.hdr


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
    also: tuple[Target, ...] = ()  # Further outputs.

    def __post_init__(self) -> None:
        object.__setattr__(self, "sources", tuple(map(trimmed, self.sources)))
        object.__setattr__(self, "output", trimmed(self.output))

    @property
    def targets(self) -> tuple[Target, ...]:
        return Target(self.output, self.recipe.output, self.recipe.export), *self.also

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
    def keeps_gain_map(self) -> bool:
        return self.recipe.operator.takes_photo and self.has_gain_map

    def gets_radiance(self, target: Target) -> bool:
        """Whether no tone is mapped for it: it holds a bracket's merge, or a photo's own HDR."""
        if self.recipe.operator.gives_radiance:
            return self.has_gain_map
        is_store = target.form.name == "zarr" and not self.zarr_holds_picture
        return self.is_bracket and (target.form.is_hdr or is_store)

    @property
    def radiance_only(self) -> bool:
        return all(map(self.gets_radiance, self.targets))

    @property
    def resamples(self) -> bool:
        geometry = self.recipe.geometry
        return bool(geometry.lens or geometry.upright or geometry.rotate % 90)

    @property
    def only_merges(self) -> bool:
        """Whether a merge is read once, row by row, so that it need not be kept."""
        is_simple = not (self.also or self.resamples or self.recipe.geometry.rotate)
        return self.is_bracket and self.radiance_only and is_simple

    @property
    def rendered_form(self) -> tuple[np.dtype[Any], str]:
        """The depth and the gamut from which every output's picture can be made."""
        pictures = [t for t in self.targets if not self.gets_radiance(t)] or self.targets
        gamuts = sorted((target.settings.gamut for target in pictures), key=lambda g: g == "srgb")
        return np.result_type(*(target.dtype for target in pictures)), gamuts[0]

    @property
    def has_several_readers(self) -> bool:
        """Whether the picture is read more than once after it has been framed."""
        is_bright = self.keeps_gain_map or any(t.wants_highlights for t in self.targets)
        return bool(self.previews or self.also or is_bright)

    @property
    def rereads_picture(self) -> bool:
        """Whether the rendered picture is worth keeping. Turned, its rows cross the output's."""
        is_turned = self.resamples or self.recipe.geometry.rotate
        return bool(self.evaluate or self.has_several_readers or is_turned)

    @property
    def renders_as_it_writes(self) -> bool:
        """Whether the picture goes straight into one writer's pieces, and so need not be kept."""
        target = self.targets[0]
        is_reshaped = self.recipe.geometry.changed() or target.export.size
        return target.is_made_in_pieces and not (self.rereads_picture or is_reshaped)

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
    also: tuple["Outcome", ...] = ()  # The further outputs.


def check_job(job: Job) -> list[ImageInfo]:
    """Make every refusal that the headers allow, and return them, the first at the full size."""
    infos = [
        probe(source, None if job.is_bracket else job.recipe.input.layer) for source in job.sources
    ]
    if job.is_bracket:
        infos[0] = merged_info(infos, job.sources)
    for target in job.targets:
        _refuse_original(job, target, infos[0])
        check_output(
            target.path,
            output_shape(job, target, infos[0]),
            inputs=job.inputs,
            overwrite=job.overwrite,
            ultra_hdr=target.settings.ultra_hdr,
            hdr=target.settings.hdr,
        )
        _check_operator(job, target, infos[0])
    _check_side_files(job)
    if job.reference:
        _check_reference(job, job.reference, infos[0])
    return infos


def output_shape(job: Job, target: Target, info: ImageInfo) -> tuple[int, int]:
    """As far as headers tell: what `upright` leaves is known only from the pixels."""
    geometry, whole = job.recipe.geometry, Framing.whole((info.height, info.width))
    try:
        shape = whole.reframed(geometry.rotate, geometry.crop).shape
    except InputError as error:
        if not geometry.upright:
            raise InputError(f"{job.sources[0]}: {error}") from None
        shape = whole.shape
    return reduced_shape(shape, target.export.size)


def _refuse_original(job: Job, target: Target, source: ImageInfo) -> None:
    """A picture aimed at someone else's HDR or RAW file is a pair of swapped arguments."""
    makes_picture = not (job.gets_radiance(target) or job.recipe.operator.gives_radiance)
    if not makes_picture or not exists(target.path):
        return
    try:
        there = probe(target.path)
    except InputError:
        return
    if there.kind == "photo" or there.metadata.made_by_evenlight:
        return
    # PFM cannot say who made it, but a picture never passes white.
    unmarked = target.path.lower().endswith(".pfm") and source.kind != "photo"
    if unmarked and (sample("checking", open_image(target.path), Workspace()) <= 1).all():
        return
    kind = "a RAW" if there.kind == "raw" else "an HDR"
    raise InputError(
        f"{target.path}: is {kind} file that Evenlight did not make, and a picture never replaces "
        "one; the input comes first, then the output"
    )


def _check_side_files(job: Job) -> None:
    taken = [*job.inputs, job.output]
    if job.plot_response:
        check_plot(job.plot_response)
    sides = list(filter(None, (job.save_response, job.plot_response)))
    for path in (*(target.path for target in job.also), *sides):
        if any(is_within(path, other) or is_within(other, path) for other in taken):
            raise InputError(f"{path}: is already an input or an output; choose another name")
        taken.append(path)
    for path in sides:
        check_parent(path)
        if is_folder(path):
            raise InputError(f"{path}: is a folder, and is never replaced")
        refuse_existing(path, job.overwrite)
    maps = job.diagnostics
    if maps and not is_remote(maps) and os.path.lexists(maps) and not os.path.isdir(maps):
        raise InputError(f"{maps}: is not a folder")


def _check_operator(job: Job, target: Target, info: ImageInfo) -> None:
    operator, form = job.recipe.operator, target.form
    if job.gets_radiance(target) and job.is_bracket:
        return
    if operator.takes_photo and info.kind == "hdr" and not job.is_bracket:
        raise InputError(f"{job.sources[0]}: is an HDR image, not a photo; use evenlight tonemap")
    holds_hdr = form.holds_radiance or form.holds_gain_map or target.settings.hdr
    if operator.gives_radiance and not holds_hdr:
        way = "add --hdr" if form.holds_pq else "write .exr, or .jpg for Ultra HDR"
        raise InputError(f"{target.path}: {form.name} cannot hold HDR; {way}")
    operator.check_size(info.width * info.height)
    job.recipe.grading.in_shares((info.height, info.width))


def _check_reference(job: Job, reference: str, info: ImageInfo) -> None:
    truth, form = probe(reference), output_format(job.output)
    if form.name == "DeepZoom":
        raise InputError(f"{job.output}: DeepZoom cannot be read back to be scored; write .tif")
    height, width = output_shape(job, job.targets[0], info)
    if (truth.width, truth.height) != (width, height) and not job.recipe.geometry.upright:
        ours = job.sources[0] if (height, width) == (info.height, info.width) else job.output
        raise InputError(
            f"{reference}: is {truth.width}x{truth.height}, but {ours} is {width}x{height}"
        )
    merges = job.gets_radiance(job.targets[0])
    expands = job.recipe.operator.gives_radiance and form.holds_radiance
    if truth.kind == "photo" and (form.is_hdr or (merges and job.is_bracket) or expands):
        raise InputError(f"{reference}: is not HDR, so it cannot score the HDR {job.output}")
