"""`evenlight serve`: run a catalog on its schedule."""

import argparse

from .flags import Commands, add_command, add_patience


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "serve",
        "run a catalog on its schedule, until stopped",
        "evenlight serve nightly.yaml",
        run,
    )
    parser.add_argument("catalog", metavar="CATALOG", help="a catalog with a schedule")
    parser.add_argument(
        "--scheduler",
        metavar="local|ADDRESS",
        help="the Dask cluster for its runs (default: the catalog's)",
    )
    add_patience(parser)


def run(args: argparse.Namespace) -> int:
    from ..flows.archive.schedule import serve

    serve(args.catalog, args.scheduler)
    return 0
