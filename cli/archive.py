"""`evenlight archive`: finish what is new in folders of pictures."""

import argparse
import dataclasses
import json
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..tasks.archive.config.options import BRACKETS, EXCLUDE_HELP, SETTLE, SOURCE_OPTIONS
from ..tasks.archive.config.requests import EVERYTHING
from ..tasks.base.text import printable
from .flags import Commands, add_cluster, add_command, add_options, add_recipe, given

if TYPE_CHECKING:
    from ..tasks.archive.records.summary import Summary


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "archive",
        "finish every new or changed HDR file, bracket and photo in an archive",
        "evenlight archive photos finished\nevenlight archive nightly.yaml --dry-run",
        run,
    )
    parser.add_argument(
        "source", metavar="CATALOG|SOURCE", help="a catalog; or a folder, glob or s3:// URL"
    )
    parser.add_argument(
        "output", nargs="?", metavar="OUTPUT", help="the folder for a source's pictures"
    )
    parser.add_argument("--dry-run", action="store_true", help="show the plan, and write nothing")
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.add_argument(
        "--redo",
        nargs="?",
        const=EVERYTHING,
        action="append",
        metavar="PATTERN",
        help="remake pictures that are up to date: all, or those that match a glob pattern",
    )
    parser.add_argument(
        "--allow-empty",
        action="store_true",
        help="confirm that a source which held originals was emptied on purpose",
    )
    group = parser.add_argument_group("archive (flags override a catalog)")
    group.add_argument("--exclude", action="append", metavar="GLOB", help=EXCLUDE_HELP)
    add_options(group, (*SOURCE_OPTIONS, SETTLE))
    for action in group._group_actions:
        metavars = {BRACKETS.flag: "MODE|N", "--reference": "DIR", SETTLE.flag: "SECONDS"}
        action.metavar = metavars.get(action.option_strings[0], action.metavar)
    add_recipe(parser)
    add_cluster(parser)


def run(args: argparse.Namespace) -> int:
    from ..flows.archive.run import archive

    cluster = ("scheduler", "workers", "memory", "scratch", "patience")
    names = ("dry_run", "redo", "allow_empty", "exclude", *cluster)
    settings = given(args) | {name: getattr(args, name) for name in names}
    summary = archive(args.source, args.output, **settings)
    if args.json:
        print(json.dumps(dataclasses.asdict(summary)))
    else:
        for line in _listing(summary) if args.dry_run else ():
            print(printable(line))
        print(printable(f"{summary}; see {summary.report}" if summary.report else str(summary)))
    return 1 if summary.failed else 0


def _listing(summary: "Summary") -> Iterator[str]:
    for item in summary.planned:
        first, *others = item["sources"]
        sources = ", ".join([first, *map(os.path.basename, others)])
        yield f"{item['reason']:8} {item['kind']:8} {item['output']} <- {sources}"
    yield from (f"{'fails':8} {failure['cause']}" for failure in summary.failures)
    yield from (f"unsupported {file['cause']}" for file in summary.unsupported)
    yield from (f"{'note':8} {note}" for note in summary.notes)
