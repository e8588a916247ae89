"""`evenlight status`: what an archive's ledger holds."""

import argparse
import json
import os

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
    from ..tasks.archive.catalog import open_catalog
    from ..tasks.archive.storage import absolute
    from ..tasks.archive.summary import status

    is_catalog = os.path.isfile(args.archive)
    found = status(
        open_catalog(args.archive, None, {}).output if is_catalog else absolute(args.archive)
    )
    if args.json:
        print(json.dumps(found))
        return 0
    counts = (f"{found[state]:,} {state}" for state in ("done", "failed", "waiting"))
    print(f"{found['output']}: {', '.join(counts)}")
    if found["retired"]:
        print(f"{found['retired']:,} more are kept from sources that are gone or regrouped")
    last = found["last_run"] or {}
    if "finished" in last:
        print(f"last run: finished {last['finished']}, {last['processed']:,} processed")
    elif last:
        print(f"last run: started {last['started']}; it is still going, or was stopped")
    for failure in found["failures"]:
        print(f"failed: {failure['cause']}")
    return 0
