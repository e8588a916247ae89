"""What a large archive costs on a night with little or nothing to do.

    python benchmarks/archive_scale.py [--files 100000] [--flat] [--older EXECUTABLE] [--keep DIR]

The originals are links to one tiny file, 500 to a folder or all in one. One picture is really made;
the other pictures and previews are links to its files, and their records are copies of its record.
Discovery and planning are real. `--older` is a release with ledger 2, which gets the same archive,
and whose ledger is then migrated. `--keep` keeps the archive for the next time, and `--prepare`
only builds it.
"""

import argparse
import json
import os
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import islice
from pathlib import Path

from archive import small_scene
from common import EVENLIGHT, hardware, measure, median, row, table

from evenlight.flows import run_archive
from evenlight.tasks.archive import stages
from evenlight.tasks.archive.config.catalog import open_catalog
from evenlight.tasks.archive.config.recipes import keyed
from evenlight.tasks.archive.config.requests import Requests
from evenlight.tasks.archive.discover.discovery import Group
from evenlight.tasks.archive.discover.reading import keep_headers
from evenlight.tasks.archive.discover.scan import Scan
from evenlight.tasks.archive.groups.frames import Frame
from evenlight.tasks.archive.groups.headers import Header
from evenlight.tasks.archive.records.item import Item
from evenlight.tasks.archive.records.layout import PREVIEW_ENDINGS, PREVIEWS, preview_prefix
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.names import leaf
from evenlight.tasks.archive.records.record import Record

FOLDER_FILES = 500
MOST_LINKS = 30_000  # To one file. Some file systems allow few more.
NEW_FILES, CAP = 20, "1300MB"
OF_VERSION_2 = Record.__slots__[: Record.__slots__.index("part")]


def link_all(model, paths):
    paths = iter(paths)
    for first in paths:
        shutil.copy2(model, first)
        for path in islice(paths, MOST_LINKS):
            os.link(first, path)


def build(root, count, flat):
    (root / "one").mkdir(parents=True)
    (root / "one/0.hdr").write_bytes(small_scene(0))
    run_archive(root / "one", root / "one-out", settle=0)
    with Ledger(str(root / "one-out")) as ledger:
        model = ledger.outputs["0.jpg"]

    source, output = root / "in", root / "out"
    stems = [f"{0 if flat else n // FOLDER_FILES}/{n}" for n in range(count)]
    for folder in {stem.partition("/")[0] for stem in stems}:
        (source / folder).mkdir(parents=True)
        (output / folder).mkdir(parents=True)
    for number in range(256):
        (output / PREVIEWS / f"{number:02x}").mkdir(parents=True)
    link_all(root / "one/0.hdr", (f"{source}/{stem}.hdr" for stem in stems))
    with ProcessPoolExecutor(1) as pool:
        linked = pool.submit(link_pictures, root, stems)
        with opened(root) as run:
            enter_copies(run, model)
        linked.result()


def link_pictures(root, stems):
    output = root / "out"
    link_all(root / "one-out/0.jpg", (f"{output}/{stem}.jpg" for stem in stems))
    prefixes = sorted(preview_prefix(f"{stem}.jpg") for stem in stems)
    previews = (f"{output}/{each}{ending}" for each in prefixes for ending in PREVIEW_ENDINGS)
    link_all(root / "one-out" / (preview_prefix("0.jpg") + PREVIEW_ENDINGS[1]), previews)


def opened(root):
    catalog = open_catalog(str(root / "in"), str(root / "out"), {"settle": 0})
    return stages.opened(catalog, Requests(), writing=True)


def enter_copies(run, model):
    ledger, settings = run.ledger, keyed(run.catalog.sources[0].recipe, False, None)
    ledger.database.query("PRAGMA cache_size = -500000")
    for part in Scan(run.sources[0], ledger.output):
        files = [file for file in part.files if file.path not in part.borrowed]
        frames = [Frame(file.path, file.stamp, Header("hdr")) for file in files]
        keep_headers(part, frames, set(), ledger)
        for frame in frames:
            item = Item(Group(part, [frame]), *zip(frame[:2]), "hdr", settings, part.within)
            own = {"sources": [frame.path], "stamps": [frame.stamp], "part": part.key}
            name = f"{part.within}/{leaf(frame.path).removesuffix('.hdr')}.jpg"
            ledger.put("outputs", [(name, replace(model, key=item.key, **own))])
        run.walk.sign(part)
    ledger.commit()


def as_version_2(root):
    """The same pictures in another output, under the ledger that the older release would have."""
    output = root / "older"
    shutil.rmtree(output, ignore_errors=True)
    skipped = shutil.ignore_patterns(".evenlight", "report.html")
    shutil.copytree(root / "out", output, ignore=skipped, copy_function=os.link)
    (output / ".evenlight").mkdir()
    (output / PREVIEWS).symlink_to(root / "out" / PREVIEWS)
    with Ledger(str(root / "out")) as ledger, open(output / ".evenlight/ledger.jsonl", "w") as file:
        print(json.dumps({"version": 2, "segments": 0, "release": "1.0.0"}), file=file)
        for name, record in ledger.outputs.items():
            fields = {field: getattr(record, field) for field in OF_VERSION_2}
            header = [record.stamps[0], "hdr", "", None, 0.0, 0.0, None]
            print(json.dumps(["outputs", name, fields]), file=file)
            print(json.dumps(["files", record.sources[0], header]), file=file)
        print(json.dumps(["runs", "last", ledger.runs["last"]]), file=file)


def night(executable, root, output="out", *more):
    return measure(executable, "archive", root / "in", root / output, "--settle", 0, *more)


def processed(output):
    with Ledger(str(output)) as ledger:
        return ledger.runs["last"]["processed"]


def compare(root, older, rounds):
    def show(what, run, times=rounds):
        cost = median([run() for _ in range(times)])
        row(what, f"{cost.seconds:.2f}", f"{cost.megabytes:.0f}")
        return cost.seconds

    table("", "seconds", "peak MB")
    ours = show("an unchanged night", lambda: night(EVENLIGHT, root))
    assert processed(root / "out") == 0
    ratios = {}
    if shutil.which("rsync"):
        trees = "--exclude", ".evenlight", root / "in", root / "out", root
        ratios["rsync's"] = ours / show("`rsync -an`", lambda: measure("rsync", "-an", *trees))
    show("`status`", lambda: measure(EVENLIGHT, "status", root / "out"))
    if older:
        as_version_2(root)
        theirs = show("an unchanged night, older", lambda: night(older, root, "older"), 1)
        ratios["the older release's"] = ours / theirs
        show("`status`, older", lambda: measure(older, "status", root / "older"), 1)
        show("the first night after it", lambda: night(EVENLIGHT, root, "older"), 1)
        assert processed(root / "older") == 0
    for number in range(NEW_FILES):
        (root / f"in/0/{number * 1000}-{time.time_ns()}.hdr").write_bytes(small_scene(number))
    capped = "out", "--memory", CAP
    show(f"{NEW_FILES} new files under {CAP}", lambda: night(EVENLIGHT, root, *capped), 1)
    assert processed(root / "out") == NEW_FILES
    print()
    for peer, ratio in ratios.items():
        print(f"an unchanged night takes {ratio:.2f} times {peer} time")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100_000)
    parser.add_argument("--flat", action="store_true", help="all the files in one folder")
    parser.add_argument("--older", metavar="EXECUTABLE")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--keep", metavar="DIR")
    parser.add_argument("--prepare", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        place = Path(args.keep or folder).resolve()
        os.environ.pop("PREFECT_API_URL", None)
        os.environ["PREFECT_HOME"] = str(place / "prefect")
        root = place / f"{args.files}{'-flat' * args.flat}"
        if not (root / "out/report.html").exists():
            shutil.rmtree(root, ignore_errors=True)
            build(root, args.files, args.flat)
        night(EVENLIGHT, root)  # It writes the report, or catches up with another release.
        if not args.prepare:
            print(f"{args.files:,} pictures{', in one folder' * args.flat}; {hardware()}")
            compare(root, args.older, args.rounds)


if __name__ == "__main__":
    main()
