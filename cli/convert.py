"""`evenlight convert`."""

import argparse

from ..tasks.base.options import resolve
from ..tasks.files.options import INPUT_OPTIONS, OUTPUT_OPTIONS
from .flags import Commands, add_command, add_options, given

_OPTIONS = (*INPUT_OPTIONS, *OUTPUT_OPTIONS)


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "convert",
        "change an image's format, without tone mapping",
        "evenlight convert photo.jpg photo.exr\nevenlight convert panorama.tif panorama.dzi",
        run,
    )
    parser.add_argument("input", metavar="IN", help="an image file, zarr store or s3:// URL")
    parser.add_argument("output", metavar="OUT", help="its suffix decides the format")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    add_options(parser, _OPTIONS)


def run(args: argparse.Namespace) -> int:
    settings = resolve(_OPTIONS, given(args), "convert")

    from ..tasks.files.convert import convert

    convert(args.input, args.output, overwrite=args.overwrite, **settings)
    return 0
