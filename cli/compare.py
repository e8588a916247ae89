"""`evenlight compare`."""

import argparse

from ..tasks.pipeline.recipe import DISPLAY_OPTIONS, LAYOUT_OPTIONS
from .flags import Commands, add_command, add_options, given


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "compare",
        "show a scene through every preset and operator, on one web page",
        "evenlight compare scene.exr looks.html\nevenlight compare bracket/*.jpg looks.html",
        run,
    )
    parser.add_argument("input", metavar="IN", help="an image, or a bracket's frames or folder")
    parser.add_argument("output", metavar="OUT.html", help="the page, which holds its pictures")
    parser.add_argument("more", nargs="*", default=[], help=argparse.SUPPRESS)
    parser.usage = "%(prog)s IN... OUT.html [options]"
    parser.add_argument("--overwrite", action="store_true", help="replace OUT.html if it exists")
    wrap = [option for option in LAYOUT_OPTIONS if option.name == "wrap"]
    add_options(parser, (*wrap, *DISPLAY_OPTIONS))


def run(args: argparse.Namespace) -> int:
    from ..tasks.pipeline.comparison import write_comparison

    paths = [args.input, args.output, *args.more]
    entries = write_comparison(paths[:-1], paths[-1], given(args), overwrite=args.overwrite)
    if not args.quiet:
        print(f"{'':10}{'tmqi':>6}{'fidelity':>10}{'naturalness':>13}")
        for entry in entries:
            print("{:10}{:6.3f}{:10.3f}{:13.3f}".format(entry.name, *entry.score))
    return 0
