"""`evenlight adjust`: settings for single pictures of an archive."""

import argparse
import dataclasses
import json
from typing import Any

from ..tasks.base.errors import InputError
from ..tasks.base.text import printable
from .flags import Commands, add_command, add_patience, add_recipe, given

_LONGEST_SHOWN = 60  # Letters of a value. Brush strokes run to thousands.


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "adjust",
        "change single pictures of an archive for good, or list such changes",
        'evenlight adjust finished "kitchen*" --ev 0.7 --warmth 0.2\nevenlight adjust finished',
        run,
    )
    parser.add_argument("archive", metavar="CATALOG|OUTPUT", help="a catalog, or its output folder")
    parser.add_argument(
        "patterns", nargs="*", metavar="PATTERN", help="names of pictures, originals or folders"
    )
    parser.add_argument("--reset", action="store_true", help="remove their earlier adjustments")
    parser.add_argument(
        "--apply", action="store_true", help="remake adjusted pictures now, not in the next run"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_recipe(parser)
    add_patience(parser)


def run(args: argparse.Namespace) -> int:
    from ..tasks.archive.records.ledger_files import reaching_s3

    with reaching_s3():
        adjusted, pending = _adjust(args)
    if args.apply:
        from ..flows.archive.run import apply_adjustments

        summary = apply_adjustments(args.archive)
        print(json.dumps(dataclasses.asdict(summary)) if args.json else summary)
        return 1 if summary.failed else 0
    if args.json:
        print(json.dumps({"adjusted": adjusted, "pending": pending}))
        return 0
    for name, settings in adjusted.items():
        shown = ", ".join(f"{key} {str(x)[:_LONGEST_SHOWN]}" for key, x in settings.items())
        print(printable(f"{name}: {shown or 'not adjusted'}"))
    if pending:
        print(f"{len(pending):,} to be remade by the next run, or now with --apply")
    elif not adjusted:
        print("no picture is adjusted")
    return 0


def _adjust(args: argparse.Namespace) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Gives the adjustments that were asked about, and all the pictures that await one."""
    from ..tasks.archive import review
    from ..tasks.archive.adjustments import Adjustments
    from ..tasks.archive.config.recipes import with_full_paths

    settings = with_full_paths(given(args))
    if (settings or args.reset) and not args.patterns:
        raise InputError('name the pictures after the archive; "*" is all of them')
    with review.opened(args.archive) as ledger:
        names = list(review.matching(ledger, args.patterns))
        if args.patterns and not names:
            raise InputError(f"{ledger.output}: no picture matches {', '.join(args.patterns)}")
        if settings or args.reset:
            adjusted = review.adjust_all(ledger, names, lambda old: old | settings, anew=args.reset)
        else:
            files = Adjustments(ledger.output)
            listed = files.stamps().keys() & names if names else files.stamps()
            adjusted = {} if args.apply else {name: files.get(name) for name in sorted(listed)}
        return adjusted, review.pending(ledger)
