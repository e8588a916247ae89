"""`evenlight status`: what an archive's ledger holds."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from ..tasks.base.text import printable
from .flags import Commands, add_command


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "status",
        "show what an archive has done and what failed",
        "evenlight status finished",
        run,
    )
    parser.add_argument("archive", metavar="CATALOG|OUTPUT", help="a catalog, or its output folder")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from ..tasks.archive.records.summary import status
    from ..tasks.archive.review import output_of

    found = status(output_of(args.archive))
    print(json.dumps(found) if args.json else "\n".join(map(printable, _lines(found))))
    return 0


def _lines(found: dict[str, Any]) -> Iterator[str]:
    from ..tasks.archive.records.summary import unsupported_count

    counts = (f"{found[state]:,} {state}" for state in ("done", "failed", "waiting"))
    yield f"{found['output']}: {', '.join(counts)}{unsupported_count(len(found['unsupported']))}"
    if found["retired"]:
        yield f"{found['retired']:,} more are kept from sources that are gone or regrouped"
    last = found["last_run"] or {}
    if "finished" in last:
        yield f"last run: finished {last['finished']}, {last['processed']:,} processed"
    elif last:
        yield f"last run: started {last['started']}; it is still going, or was stopped"
    yield from (f"failed: {failure['cause']}" for failure in found["failures"])
    yield from (f"unsupported: {file['cause']}" for file in found["unsupported"])
    yield from (f"note: {note}" for note in found["notes"])
