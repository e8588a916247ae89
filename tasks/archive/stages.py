"""The stages of an archive's run that need no cluster. `flows/archive/flow.py` has their order.

discover -> plan -> process -> report

The first three overlap: a thread walks the sources and plans, some way ahead of the making.
"""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from ..base.errors import EvenlightError
from ..base.machine import usable_cores
from ..base.patience import chosen_patience, patience
from ..base.processes import Helpers
from ..base.progress import report as show_progress
from ..storage.locks import confirm_held, in_turn
from ..storage.store import join
from .config.catalog import Catalog
from .config.refusals import check_direction, prepare_output
from .config.requests import Requests
from .discover.scan import Located
from .discover.watchdog import Watched, waited_for, watched_call
from .making.orders import Order, Result
from .making.previews import restore_previews
from .making.small import SmallRun
from .planning.walk import Batch, Walk
from .records.item import Item
from .records.layout import LOCK, REPLACED, preview_prefix
from .records.ledger import Ledger
from .records.ledger_files import reaching_s3
from .records.names import parent
from .records.outputs import OutputStore, now
from .records.summary import Summary, Tally
from .report import page

log = logging.getLogger(__name__)

FIRST_ITEMS = 200  # Making waits for this many, by which a local cluster is sized.
_FIRST_SECONDS = 20.0  # But no longer than this, once there is one.
_BATCHES_AHEAD = 4
_BRIEFLY = 0.02  # Seconds.
_HELPERS = 8  # More would only wait for the disk.
_HELPER_BYTES = 700_000_000  # One that measures a frame of a sequence.
_FEW_FILES = 16
_MOST_OUTAGES = 5


@dataclass
class Run:
    """What the stages share. It plans once, so a caller may look before the flow runs."""

    catalog: Catalog
    sources: list[Located]
    requests: Requests
    ledger: Ledger
    helpers: Helpers
    resources: ExitStack  # Closed when the run ends.
    started: float
    expect_work: Callable[[], None] = lambda: None  # Called as soon as new files are seen.
    head_start: SmallRun | None = None
    tally: Tally = field(default_factory=Tally)
    pending: dict[str, Item] = field(default_factory=dict)  # Planned, and not yet finished.
    most_helpers: int = 1
    _new_files: int = 0
    _finished: int = 0
    _unfinished: set[str] = field(default_factory=set)  # Staging folders that a retry resumes in.
    _said: set[str] = field(default_factory=set)

    @cached_property
    def output_store(self) -> OutputStore:
        return OutputStore(self.ledger)

    @cached_property
    def walk(self) -> Walk:
        return Walk(
            self.catalog, self.sources, self.requests, self.output_store, self.helpers, self._on_new
        )

    @cached_property
    def _batches(self) -> Watched[Batch]:
        batches = Watched(self.walk.__iter__, self.sources[0].root, self.helpers, _BATCHES_AHEAD)
        return self.resources.enter_context(closing(batches))

    @property
    def is_planned(self) -> bool:
        return self._batches.is_over

    @property
    def is_complete(self) -> bool:
        return self.is_planned and not (self.pending or self._batches.failure)

    def stop_planning(self) -> None:
        self._batches.close()

    def look_ahead(self, count: int = FIRST_ITEMS) -> None:
        """Until so many items are pending, or there are no more."""
        waiting_since = told = time.monotonic()
        while not self.is_planned and len(self.pending) < count:
            if not self.pending:
                waiting_since = time.monotonic()
            elif time.monotonic() - waiting_since > _FIRST_SECONDS:
                return
            self._draw(0.1)
            if time.monotonic() - told > _FIRST_SECONDS:
                told, count_so_far = time.monotonic(), self.tally.actions.total()
                log.info(
                    "%s pictures looked at; now at %s", f"{count_so_far:,}", self._batches.path
                )

    def to_do(self) -> Iterator[Item | None]:
        """What is pending, and then what the walk finds. None means that nothing is ready yet."""
        yield from list(self.pending.values())
        while not self.is_planned:
            yield from self._draw(_BRIEFLY)
            yield None
            if self.is_planned:
                self.helpers.close()

    def order(self, item: Item) -> Order:
        self.ledger.guard()
        is_main, record = not item.only_copies, self.ledger.outputs[item.name]
        has_merged = record.digests and record.kind == "bracket"
        outputs = [(item.name, dict[str, Any]())] * is_main
        outputs += ((copy.name, copy.output.settings) for copy in item.copies if copy.to_do)
        return Order(
            item.sources,
            item.stamps,
            item.sidecars.paths,
            item.recipe,
            tuple((self.output_store.staged(name, item.key), own) for name, own in outputs),
            item.source.evaluate and is_main,
            self.ledger.looks[item.look or item.sequence] if item.sequence else None,
            join(self.catalog.output, preview_prefix(item.name)) if is_main else None,
            item.reference if is_main else None,
            item.kind == "bracket" and item.group.is_guess and not has_merged,
            item.group.part.anchor,
            self.ledger.path,
            chosen_patience(),
        )

    def finish(self, item: Item, result: Result) -> None:
        """Give a result its place in the output and the ledger, or leave its item pending."""
        if result.away and item.outages < _MOST_OUTAGES:
            item.outages, anchor = item.outages + 1, item.group.part.anchor
            watched_call(partial(waited_for, anchor), anchor, Helpers(0))
            return
        if result.unmergeable and not result.changed:
            del self.pending[item.name]
            self._take(self.walk.split(item, result.cause))
            return
        for warning in (f"{item.name}: {text}" for text in result.warnings):
            self.tally.warn(warning)
            log.warning("%s", warning)
        if result.changed:
            item.action = "wait"
        elif result.cause:
            self.output_store.fail(item, result.cause)
            self._unfinished.add(parent(self.output_store.staged(item.name, item.key)))
        else:
            self.output_store.publish(item, result)
        self._count(self.pending.pop(item.name))
        self._finished += 1
        show_progress("archiving", self._finished, self._finished + len(self.pending))

    def tidy(self) -> None:
        """Once every item is finished."""
        self.output_store.tidy(self._unfinished if self.walk.has_met_all else None)
        if count := self.output_store.put_aside:
            self._say(
                f"{join(self.catalog.output, REPLACED)}: keeps {count:,} replaced "
                f"picture{'s' * (count > 1)}, which could not be made again"
            )
        if not self.requests.only_adjusted:
            restore_previews(self.ledger, self.helpers)

    def _draw(self, seconds: float) -> list[Item]:
        batches = self._batches.take(seconds)
        if self._new_files:
            self.expect_work()
        return [item for batch in batches for item in self._take(batch)]

    def _take(self, batch: Batch) -> list[Item]:
        """Gives those that are to be made."""
        self.tally.actions["skip"] += batch.settled
        for line in batch.news:
            log.warning("%s", line)
        for item in batch.items:
            if item.to_do and self.ledger.writable:
                self.pending[item.name] = item
            else:
                self._count(item)
            if item.action != "fail" and (idle := item.idle_settings):
                self._say(idle)
        return [item for item in batch.items if self.pending.get(item.name) is item]

    def _count(self, item: Item) -> None:
        for cause in self.tally.add(item):
            if self.ledger.writable:
                log.warning("%s", cause)

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.tally.warn(text)
            if self.ledger.writable:
                log.warning("%s", text)

    def _on_new(self, count: int) -> None:
        """It is called in the walk's thread."""
        self._new_files += count
        # The one that reads a few can go on to make them.
        most = 1 if 0 < self._new_files <= _FEW_FILES else self.most_helpers
        if most < self.helpers.count:
            self.helpers.close()
        self.helpers.count = most


def _helper_count(catalog: Catalog) -> int:
    cluster = catalog.cluster
    fitting = max(cluster.memory // _HELPER_BYTES, 1) if cluster.memory else _HELPERS
    return min(cluster.workers or _HELPERS, usable_cores(), fitting)


@contextmanager
def opened(catalog: Catalog, requests: Requests, *, writing: bool) -> Iterator[Run]:
    """A run that is `writing` has the archive's lock, and stops if it loses it."""
    started, output = time.monotonic(), catalog.output
    with reaching_s3(), patience(catalog.cluster.patience), ExitStack() as resources:
        helpers = resources.enter_context(closing(Helpers(_helper_count(catalog))))
        with _telling_the_report(output) if writing else nullcontext():
            sources = check_direction(catalog, helpers)
            if writing:
                prepare_output(output)
                lock = join(output, LOCK)
                note = f"waiting for another run to finish with {output}"
                resources.enter_context(in_turn(lock, note, guards=output))
                ledger = Ledger(output, writable=True, guard=partial(confirm_held, lock))
            else:
                ledger = Ledger(output, private=True)
        run = Run(
            catalog, sources, requests, resources.enter_context(ledger), helpers, resources, started
        )
        run.most_helpers = helpers.count
        if ledger.damage:
            log.warning("%s", ledger.damage)
        if writing:
            origin = json.loads(json.dumps(catalog.origin, default=os.fspath))
            ledger.put("runs", [("last", {"started": now()}), ("catalog", origin)])
            run.output_store.recover()
            ledger.commit()
        yield run


@contextmanager
def _telling_the_report(output: str) -> Iterator[None]:
    """Yesterday's report must not pass for today's, if a run cannot start."""
    try:
        yield
    except EvenlightError as error:
        with suppress(EvenlightError, OSError):
            watched_call(partial(page.note_refusal, output, str(error)), output, Helpers(0))
        raise


def discover(run: Run) -> None:
    """List the sources, read new files' headers and group frames, until there is work."""
    run.look_ahead(1)


def plan(run: Run) -> None:
    """Name the first pictures, and see what is to do. The rest follow while these are made."""
    run.look_ahead()
    if run.is_planned and not (
        run.pending or run.tally.actions.total() or run.requests.only_adjusted
    ):
        log.warning("no images in %s", ", ".join(source.path for source in run.catalog.sources))


def report(run: Run) -> Summary:
    """Close the ledger, and write the page that shows failures and pictures, worst first."""
    ledger, path = run.ledger, None
    if ledger.writable:
        if run.is_complete:
            run.tidy()
            ledger.put(
                "runs", [("last", ledger.runs["last"] | run.tally.counts | {"finished": now()})]
            )
        run.stop_planning()
        ledger.commit(urgent=False)
        try:
            path = page.write_report(run.catalog, ledger)
            ledger.mark_reported()
        finally:
            ledger.commit(last=True)
    return run.tally.summary(ledger, path, time.monotonic() - run.started)
