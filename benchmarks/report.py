"""The report of a large archive: writing it, updating it, and using it in headless Chromium.

python benchmarks/report.py FOLDER [--pictures 1000000] [--per-folder 500]

One picture is really made. The other records are copies of its record, under other names and with
other scores, and one in a thousand has failed. They have no files.
"""

import argparse
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import ROOT, hardware, row, table

from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.config.catalog import open_catalog
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.report.page import write_report
from evenlight.tasks.archive.report.parts import FOLDER

sys.path.insert(0, str(ROOT / "tests"))
from support import browser as browsers
from support.archives import save_hdr
from support.editor import editing

LISTED = "main[aria-busy=false]"
LOADED = "return performance.memory.usedJSHeapSize"


def copies(real, indices, per_folder, seed):
    random = np.random.default_rng(seed)
    for index in indices:
        name = f"{index // per_folder:05}/{index:07}"
        details = real.details | {"scores": {"tmqi": round(random.uniform(0.6, 1), 5)}}
        record = replace(real, sources=[f"/photos/{name}.hdr"], details=details)
        failed = replace(record, state="failed", cause=f"{name}.hdr: is cut short")
        yield f"{name}.jpg", failed if index % 1000 == 999 else record


def timed(what, work):
    start = time.perf_counter()
    work()
    row(what, f"{time.perf_counter() - start:.2f}")


def build(folder, count, per_folder):
    source, output = str(save_hdr(folder / "in/real.hdr").parent), str(folder / "out")
    archive(source, output, settle=0)
    catalog = open_catalog(source, output, {})
    with Ledger(output, writable=True) as ledger:
        real, some = ledger.outputs["real.jpg"], range(0, count, max(count // 20, 1))
        nights = {"writing all of it": range(count), "20 pictures changed": some, "no change": ()}
        for seed, (what, indices) in enumerate(nights.items()):
            ledger.put("outputs", copies(real, indices, per_folder, seed))
            ledger.commit()
            timed(what, lambda: write_report(catalog, ledger))
            ledger.mark_reported()
        ledger.commit(last=True)
    return Path(output)


def use(browser, output):
    def clicking(selector, awaited=LISTED):
        return lambda: (browser.one(selector).click(), browser.one(awaited))

    address = (output / "report.html").as_uri()
    timed("opening it", lambda: (browser.get(address), browser.one(LISTED)))
    timed("needs attention", clicking("#tabs [value=attention]"))
    timed("folders", clicking("#tabs [value=folders]"))
    timed("all pictures", clicking("#tabs [value=pictures]"))
    timed("worst first", clicking("#order [value=tmqi]"))
    heap = browser.execute_script(LOADED)
    search = browser.one("#search")
    timed("a search that finds nothing", lambda: (search.send_keys("?"), browser.one(LISTED)))
    with editing(output.parent, output) as server:
        timed("the editor's strip", lambda: (browser.get(server.address), browser.one(".entry")))
        timed("the same, worst first", clicking("#order [value=tmqi]", ".score"))
    return heap


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new one")
    parser.add_argument("--pictures", type=int, default=1_000_000)
    parser.add_argument("--per-folder", type=int, default=500)
    args = parser.parse_args()
    args.folder.mkdir()
    browsers.PATIENCE = 600
    print(hardware())
    table(f"{args.pictures:,} pictures", "s")
    made = build(args.folder.resolve(), args.pictures, args.per_folder)
    with browsers.Browser() as chromium:
        chromium.screen(1920, 1080)
        heap_bytes = use(chromium, made)
    data_bytes = sum(path.stat().st_size for path in (made / FOLDER).iterdir())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"\npage {(made / 'report.html').stat().st_size / 1e3:.0f} kB,", end=" ")
    print(f"data {data_bytes / 1e6:.0f} MB, script memory {heap_bytes / 1e6:.0f} MB,", end=" ")
    print(f"this process {peak:.0f} MB")
