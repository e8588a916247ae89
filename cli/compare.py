"""`evenlight compare`."""

import argparse

from ..tasks.pipeline.recipe import DISPLAY_OPTIONS, LAYOUT_OPTIONS
from .flags import Commands, add_command, add_options, given


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "compare",
        "show a scene through every operator, with scores, on one web page",
        "evenlight compare scene.exr operators.html",
        run,
    )
    parser.add_argument("input", metavar="IN", help="an image file, zarr store or s3:// URL")
    parser.add_argument("output", metavar="OUT.html", help="the page, which holds its pictures")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT.html if it exists")
    wrap = [option for option in LAYOUT_OPTIONS if option.name == "wrap"]
    add_options(parser, (*wrap, *DISPLAY_OPTIONS))


def run(args: argparse.Namespace) -> int:
    from ..tasks.pipeline.comparison import write_comparison

    entries = write_comparison(args.input, args.output, given(args), overwrite=args.overwrite)
    if not args.quiet:
        print(f"{'':10}{'tmqi':>6}{'fidelity':>10}{'naturalness':>13}")
        for entry in entries:
            print("{:10}{:6.3f}{:10.3f}{:13.3f}".format(entry.name, *entry.score))
    return 0
