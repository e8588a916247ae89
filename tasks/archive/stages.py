"""The stages of an archive's run that need no cluster. `flows/archive/flow.py` has their order.

discover -> plan -> process -> report
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial

from ..base.machine import usable_cores
from ..base.patience import chosen_patience, patience
from ..base.processes import Helpers
from ..storage.locks import confirm_held, in_turn
from .config.catalog import Catalog
from .config.refusals import check_direction, prepare_output
from .config.requests import Requests
from .discover import discovery
from .discover.discovery import Discovery
from .discover.scan import File
from .making.orders import Order
from .making.small import SmallRun
from .planning.plan import Plan, make_plan
from .records import storage
from .records.item import Item
from .records.layout import LOCK, preview_prefix
from .records.ledger import Ledger
from .records.outputs import OutputStore, now
from .records.summary import Summary, summarise
from .report.page import write_report

log = logging.getLogger(__name__)

_COUNTS = ("processed", "skipped", "failed", "waiting")
_HELPERS = 8  # More would only wait for the disk.
_FEW_FILES = 16


@dataclass
class Run:
    """What the stages share. It finds and plans once, so a caller may look before the flow runs."""

    catalog: Catalog
    requests: Requests
    ledger: Ledger
    helpers: Helpers
    resources: ExitStack  # Closed when the run ends.
    started: float
    expect_work: Callable[[], None] = lambda: None  # Called as soon as new files are seen.
    head_start: SmallRun | None = None
    new_notes: list[str] = field(default_factory=list)

    @cached_property
    def shelf(self) -> OutputStore:
        return OutputStore(self.catalog.output, self.ledger)

    @cached_property
    def found(self) -> Discovery:
        found = discovery.discover(
            self.catalog, self.ledger, self.helpers, self.requests, self._on_new
        )
        known = set(self.ledger.notes.values())
        self.new_notes = [note for note in found.notes.values() if note not in known]
        for table, rows in (("notes", found.notes), ("unsupported", found.unsupported)):
            self.ledger.put(table, rows.items())
            self.ledger.keep_only(table, rows)
        return found

    @cached_property
    def planned(self) -> Plan:
        made = make_plan(self.catalog, self.found.groups, self.ledger, self.helpers, self.requests)
        if self.ledger.writable:
            self.shelf.enter(made.items)
        return made

    def order(self, item: Item) -> Order:
        self.ledger.guard()
        return Order(
            item.sources,
            self.shelf.staged(item.name, item.key),
            item.recipe,
            item.source.evaluate,
            self.ledger.looks[item.sequence] if item.sequence else None,
            storage.join(self.catalog.output, preview_prefix(item.name)),
            item.reference,
            self.ledger.path,
            chosen_patience(),
        )

    def _on_new(self, files: list[File]) -> None:
        rows = self.ledger.outputs.values()
        failed = {path for row in rows if row.state == "failed" for path in row.sources}
        if new := [file for file in files if file.path not in failed]:
            self.expect_work()
            if len(new) <= _FEW_FILES:  # The one that reads them can go on to make them.
                self.helpers.count = 1


@contextmanager
def opened(catalog: Catalog, requests: Requests, *, writing: bool) -> Iterator[Run]:
    """A run that is `writing` has the archive's lock, and stops if it loses it."""
    started, output = time.monotonic(), catalog.output
    with storage.reaching_s3(), patience(catalog.cluster.patience), ExitStack() as resources:
        check_direction(catalog)
        if writing:
            prepare_output(output)
            lock = storage.join(output, LOCK)
            note = f"waiting for another run to finish with {output}"
            resources.enter_context(in_turn(lock, note, guards=output))
            ledger = Ledger(output, writable=True, guard=partial(confirm_held, lock))
        else:
            ledger = Ledger(output)
        count = min(catalog.cluster.workers or _HELPERS, usable_cores())
        helpers = resources.enter_context(closing(Helpers(count)))
        run = Run(catalog, requests, ledger, helpers, resources, started)
        if writing:
            ledger.put("runs", [("last", {"started": now()})])
            run.shelf.recover()
        yield run


def discover(run: Run) -> Discovery:
    """List the sources, read the headers of new files, and group the frames of brackets."""
    found = run.found
    if run.ledger.damage:
        log.warning("%s", run.ledger.damage)
    if not found.groups:
        log.warning("no images in %s", ", ".join(source.path for source in run.catalog.sources))
    for note in run.new_notes if run.ledger.writable else ():  # The report keeps the old ones.
        log.warning("%s", note)
    return found


def plan(run: Run) -> Plan:
    """Name each item's picture, and hold it against the ledger to see what is still to do."""
    planned = run.planned
    for line in planned.news:
        log.warning("%s", line)
    for item in planned.items if run.ledger.writable else ():
        if item.cause:
            log.warning("%s", item.cause)
    return planned


def report(run: Run) -> Summary:
    """Close the ledger, and write the page that shows failures and pictures, worst first."""
    ledger, page = run.ledger, None
    if ledger.writable:
        if not run.planned.to_do:
            done = summarise(run.planned.items, run.found, None, 0)
            counts = {name: getattr(done, name) for name in _COUNTS}
            ledger.put("runs", [("last", ledger.runs["last"] | counts | {"finished": now()})])
        ledger.fold()
        page = write_report(run.catalog, ledger)
    return summarise(run.planned.items, run.found, page, time.monotonic() - run.started)
