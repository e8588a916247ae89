"""The commands that make one picture: tonemap, merge, enhance and expand."""

import argparse
from typing import TYPE_CHECKING

from ..tasks.base.errors import InputError
from ..tasks.base.text import printable
from ..tasks.operators.settings import Enhance, Expand
from ..tasks.pipeline.recipe import Recipe
from .flags import (
    Commands,
    add_also,
    add_cluster,
    add_command,
    add_geometry_and_output,
    add_look,
    add_method,
    add_recipe,
    given,
)

if TYPE_CHECKING:
    from ..tasks.pipeline.job import Job, Outcome

_IMAGE = "an image file, zarr store or s3:// URL"
_PICTURE = "the picture: .jpg, .png, .tif, .dzi, .zarr and others, by its suffix"


def register(commands: Commands) -> None:
    tonemap = add_command(
        commands,
        "tonemap",
        "turn an HDR image into a picture",
        "evenlight tonemap scene.exr picture.jpg\n"
        "evenlight tonemap panorama.exr panorama.tif --wrap --memory 4GB",
        lambda args: _single(args, Recipe.of(**given(args))),
    )
    _add_files(tonemap, _PICTURE)
    add_recipe(tonemap, merging=False)

    merge = add_command(
        commands,
        "merge",
        "merge a bracket of exposures into radiance or a picture",
        "evenlight merge bracket/*.jpg -o picture.jpg\nevenlight merge bracket/*.jpg -o scene.exr",
        _merge,
    )
    merge.usage = "%(prog)s FRAME... -o OUT [options]"
    merge.add_argument(
        "sources", metavar="FRAME", nargs="+", help="the exposures in any order, or their folder"
    )
    merge.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help=".exr, .hdr, .pfm, .dng and .zarr get radiance; other suffixes a finished picture",
    )
    merge.add_argument("--save-response", metavar="FILE", help="save the camera's curve as JSON")
    merge.add_argument("--plot-response", metavar="FILE", help="draw that curve as .svg or .png")
    add_recipe(merge)

    enhance = add_command(
        commands,
        "enhance",
        "open the shadows of a dark or backlit photo",
        "evenlight enhance photo.jpg brighter.jpg",
        lambda args: _single(args, Recipe.of(**given(args, operator="enhance"))),
    )
    _add_files(enhance, _PICTURE)
    add_look(enhance, Enhance)
    add_geometry_and_output(enhance)
    add_method(enhance, Enhance, "strength", "method")

    expand = add_command(
        commands,
        "expand",
        "synthesise an HDR image from an ordinary picture",
        "evenlight expand photo.jpg scene.exr\nevenlight expand photo.jpg ultra-hdr.jpg",
        lambda args: _single(args, Recipe.expanding(**given(args))),
    )
    _add_files(
        expand, ".exr, .hdr, .pfm, .tif or .zarr for radiance, or .jpg or .avif with a gain map"
    )
    add_method(expand, Expand, "method", "stops")
    add_geometry_and_output(expand)

    for parser in (tonemap, merge, enhance, expand):
        parser.usage = parser.usage or "%(prog)s IN OUT [options]"
        add_also(parser)
        parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
        parser.add_argument(
            "--reference", metavar="FILE", help="score OUT against this file, as evaluate would"
        )
        add_cluster(parser)
    for parser in (tonemap, merge, enhance):
        parser.add_argument(
            "--diagnostics", metavar="DIR", help="save the method's intermediate maps there"
        )
    for parser in (tonemap, merge):
        parser.add_argument("--evaluate", action="store_true", help="print the picture's scores")


def _add_files(parser: argparse.ArgumentParser, output: str) -> None:
    parser.add_argument("sources", metavar="IN", nargs=1, help=_IMAGE)
    parser.add_argument("output", metavar="OUT", help=output).required = False
    parser.add_argument("surplus", nargs="*", default=[], help=argparse.SUPPRESS)
    parser.add_argument("-o", "--output", dest="named_output", metavar="OUT", help="the same")


def _single(args: argparse.Namespace, recipe: Recipe) -> int:
    if args.surplus or (args.output and args.named_output):
        raise InputError(
            "this command takes one image; for many, use evenlight archive FOLDER OUTPUT, "
            "and for a bracket, evenlight merge"
        )
    args.output = args.output or args.named_output
    if not args.output:
        raise InputError(f"{args.sources[0]}: name the output, OUT, after it or with -o")
    return _run(args, recipe)


def _merge(args: argparse.Namespace) -> int:
    from ..tasks.base.allocator import reuse_memory
    from ..tasks.brackets.inputs.prefetch import prefetching
    from ..tasks.pipeline.frames import frames_of

    args.sources = frames_of(args.sources, args.output)
    if len(args.sources) == 1:
        raise InputError(
            f"{args.sources[0]}: a single frame is not a bracket; "
            "give two or more exposures, or use evenlight enhance"
        )
    recipe = Recipe.of(**given(args))
    reuse_memory()  # Before any thread starts.
    with prefetching(() if args.scheduler or args.memory else args.sources):
        return _run(args, recipe)


def _run(args: argparse.Namespace, recipe: Recipe) -> int:
    from ..tasks.pipeline.job import Job, Target

    extras = ("overwrite", "evaluate", "diagnostics", "reference", "save_response", "plot_response")
    job = Job(
        tuple(args.sources),
        args.output,
        recipe,
        also=tuple(Target.beside(recipe, path, size=_side(path, size)) for path, size in args.also),
        **{name: value for name, value in vars(args).items() if name in extras},
    )
    if job.radiance_only and (job.evaluate or job.diagnostics):
        raise InputError(
            f"{job.output}: gets radiance, and --evaluate and --diagnostics need a picture"
        )
    report(_dispatch(job, args))
    return 0


def _side(path: str, text: str) -> int | None:
    if text.lower() == "full":
        return None
    if not (text.isascii() and text.isdecimal() and len(text) < 9):
        raise InputError(f"--also {path}: the size after it must be pixels or full, not {text!r}")
    return int(text)


def _dispatch(job: "Job", args: argparse.Namespace) -> "Outcome":
    """In memory if it fits, else as a flow; on disk alone if the flow itself would not fit."""
    from ..tasks.base.allocator import reuse_memory
    from ..tasks.base.machine import free_memory
    from ..tasks.pipeline import plan
    from ..tasks.pipeline.idle import warn_of_job
    from ..tasks.pipeline.job import check_job
    from ..tasks.pipeline.stages import chain
    from ..tasks.tiles.workspace import Workspace

    reuse_memory()
    info = check_job(job)[0]
    warn_of_job(job)
    if not args.scheduler and plan.fits_in_memory(job, info, args.memory, args.workers):
        return chain(job, Workspace(args.workers))
    memory = args.memory or free_memory()
    if not args.scheduler and not plan.flow_fits(job, info, memory, args.scratch):
        from ..tasks.pipeline.resume import run_on_disk

        return run_on_disk(job, info, memory, args.workers, args.scratch)

    from ..flows.launch import run_flow

    return run_flow(job, args.scheduler or "local", args.workers, memory, args.scratch)


def report(outcome: "Outcome") -> None:
    for each in (outcome, *outcome.also):
        print(f"{printable(each.output)}: {each.width} x {each.height}")
    for name, value in outcome.scores.items():
        print(f"{name}: {value:.4f}")
