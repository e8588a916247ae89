"""One step's pieces on a cluster: kept flowing, tried elsewhere when they fail, given in order.

Results that come early wait here, so a slow piece holds up neither the workers nor the order of
sums. Quick pieces share a task, since each task costs the driver and scheduler some milliseconds.
"""

import asyncio
import concurrent.futures
import math
import pickle
import queue
import re
import statistics
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Future, KilledWorker

from ..base.errors import EvenlightError, GaveUp
from ..base.patience import KEPT, Watch
from ..storage.failures import cause
from .crew import LOOK_SECONDS, Crew
from .errand import Errand, Reply, Unseen, culprit
from .markers import Batch

TASKS_PER_THREAD = 2  # One runs while the next is on its way.
HELD_BYTES = 96 << 20  # Of results that are expected, or wait for their turn.

_TASK_SECONDS = 2.0  # What a kill loses on each thread, if pieces are shorter.
_TASKS_PER_SECOND = 40  # In all: on a large cluster, tasks grow instead.
_SHORTEST_SECONDS = 0.3
_REPLY_BYTES = 8 << 20
_TRIES = 3  # Different workers that must fail before the piece itself is blamed.
_OVERDUE_SECONDS, _OVERDUE_FACTOR = 10.0, 6  # Past both, an idle worker is given a copy.
_CONNECTION_FAULTS = (OSError, asyncio.CancelledError, concurrent.futures.CancelledError)


def batch_size(seconds_each: float, left: int, threads: int) -> int:
    """Pieces for the next task. Tasks shrink towards a step's end, so that all finish together."""
    longest = max(_TASK_SECONDS, threads / _TASKS_PER_SECOND) / seconds_each
    fair = max(left / (TASKS_PER_THREAD * threads), _SHORTEST_SECONDS / seconds_each)
    return max(math.floor(min(longest, fair, left)), 1)


def task_name(step: str) -> str:
    """Dask's pages group tasks by what comes before a key's first hyphen."""
    return re.sub(r"[^\w ,.]+", " ", step).strip() or "step"


@dataclass(eq=False)
class Flight:
    """A batch, from its first start until a result is in."""

    batch: Batch
    futures: list["Future[Reply]"] = field(default_factory=list)
    failures: dict[str, BaseException] = field(default_factory=dict)  # By worker.
    started: float = 0.0
    in_graph: bool = False  # It depends on other tasks, so its failure may be theirs.


class Dispatch:
    def __init__(
        self,
        crew: Crew,
        step: str,
        errand: Errand,
        items: Sequence[Any],
        marked: Mapping[int, range],
    ) -> None:
        self.crew, self.name, self.errand = crew, task_name(step), errand
        self.items, self.marked = items, marked
        self.cut = 0  # Pieces before this have been put in batches.
        self.flights: dict[int, Flight] = {}
        self._ready: dict[int, bytes] = {}
        self._events: queue.SimpleQueue[tuple[Flight, Future[Reply], Any]] = queue.SimpleQueue()
        self._seconds: deque[float] = deque(maxlen=15)  # For one piece, lately.
        self._bytes_each = 0.0
        self._client, self._watch = crew.client, Watch(crew.address)

    def __iter__(self) -> Iterator[Any]:
        given = 0
        try:
            while given < len(self.items):
                self._supervise()
                self._collect(wait=given not in self._ready)
                if given in self._ready:
                    self._supervise()
                    results = pickle.loads(self._ready.pop(given))
                    given += len(results)
                    yield from results
                    self._watch.progressed()  # The caller's own time is not the cluster's.
        finally:
            for flight in self.flights.values():
                _release(flight)

    def _supervise(self) -> None:
        crew = self.crew
        crew.look()
        if crew.client is not self._client:  # The old connection will never report.
            self._client = crew.client
            for flight in self.flights.values():
                _release(flight)
        if crew.threads:
            for flight in self.flights.values():
                if not flight.futures:
                    self.submit([flight], frozenset(flight.failures))
            self.start_more()
            self._copy_overdue()

    def start_more(self) -> None:
        flights = []
        while len(self.flights) < TASKS_PER_THREAD * self.crew.threads and self._has_room():
            flights.append(self.take(self.marked.get(self.cut) or self.unmarked(self._size())))
        if flights:
            self.submit(flights)

    def unmarked(self, most: int) -> range:
        """The next pieces, up to the first that has a marker."""
        end = min(self.cut + most, len(self.items))
        return range(self.cut, next((n for n in range(self.cut, end) if n in self.marked), end))

    def take(self, span: range) -> Flight:
        batch = Batch(span, self.items[span.start : span.stop], span.start in self.marked)
        self.flights[span.start], self.cut = Flight(batch), span.stop
        return self.flights[span.start]

    def submit(self, flights: list[Flight], avoiding: frozenset[str] = frozenset()) -> None:
        batches = [pickle.dumps(flight.batch) for flight in flights]
        keys = [f"{self.name}-{uuid.uuid4().hex}" for _ in flights]
        placement = self.crew.placement(avoiding)
        self.start(flights, partial(self._client.map, self.errand, batches, key=keys, **placement))

    def start(
        self,
        flights: list[Flight],
        send: Callable[[], list["Future[Reply]"]],
        in_graph: bool = False,
    ) -> None:
        try:
            futures = send()
        except Exception:
            if self._client.status == "running":
                raise
            return  # They start again once the connection is back.
        for flight, future in zip(flights, futures, strict=True):
            flight.futures.append(future)
            flight.started, flight.in_graph = time.monotonic(), in_graph
            self.crew.when_done(future, partial(_post, self._events, flight, future))

    def _has_room(self) -> bool:
        expected = self._bytes_each * sum(len(f.batch.span) for f in self.flights.values())
        held = expected + sum(map(len, self._ready.values()))
        busy = len(self.flights) >= self.crew.threads or bool(self._ready)
        return self.cut < len(self.items) and (held < HELD_BYTES or not busy)

    def _size(self) -> int:
        if not self._seconds:
            return 1
        # A worker's first piece includes loading the code, which the lower median passes over.
        each = max(statistics.median_low(self._seconds), 1e-6)
        size = batch_size(each, len(self.items) - self.cut, self.crew.threads)
        room = min(_REPLY_BYTES, HELD_BYTES / (2 * TASKS_PER_THREAD * self.crew.threads))
        return max(min(size, int(room / self._bytes_each)), 1)

    def _copy_overdue(self) -> None:
        if self.crew.executing >= self.crew.threads or self.crew.threads < 2 or not self._seconds:
            return
        each, now = statistics.median_low(self._seconds), time.monotonic()
        copies = sum(len(flight.futures) > 1 for flight in self.flights.values())
        overdue = [
            flight
            for flight in self.flights.values()
            if len(flight.futures) == 1
            and now - flight.started
            > max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * each * len(flight.batch.span))
        ]
        for flight in overdue[: max(self.crew.threads - self.crew.executing - copies, 0)]:
            self.submit([flight], self.crew.holders(flight.futures[0]))

    def _collect(self, wait: bool) -> None:
        with suppress(queue.Empty):
            self._receive(*self._events.get(wait, LOOK_SECONDS / 2))
            while True:
                self._receive(*self._events.get_nowait())
        if wait:
            self._watch.poll(self.crew.present, self.crew.executing)

    def _receive(self, flight: Flight, future: "Future[Reply]", outcome: Any) -> None:
        if not any(future is each for each in flight.futures):  # Another copy came first.
            return
        if isinstance(outcome, BaseException):
            flight.futures.remove(future)
            future.release()
            self._failed(flight, outcome)
            return
        _release(flight)
        span = flight.batch.span
        del self.flights[span.start]
        self._ready[span.start], self._bytes_each = (
            outcome.results,
            len(outcome.results) / len(span),
        )
        if not flight.batch.marked:
            self._seconds.append(outcome.seconds / len(span))
        for worker, error in flight.failures.items():
            if worker != outcome.worker:
                self.crew.strike(worker, cause(error))
        self._watch.progressed()

    def _failed(self, flight: Flight, error: BaseException) -> None:
        """Return if the batch is to be tried again."""
        worker = culprit(error)
        if flight.in_graph:
            return
        if isinstance(error, KilledWorker):
            raise EvenlightError(
                f"a piece of work killed every worker that took it; give them more memory; {KEPT}"
            ) from None
        if worker is None and isinstance(error, _CONNECTION_FAULTS):
            time.sleep(0.05)
            self.crew.look(now=self.crew.reachable)
        elif worker is None:
            raise EvenlightError(f"the workers cannot run this: {cause(error)}") from error
        elif isinstance(error, Unseen):
            self.crew.lacks(worker, str(error))
        elif isinstance(error, GaveUp):  # It has waited for long enough.
            raise error
        else:
            flight.failures[worker] = error
            if len(flight.failures) >= _TRIES or flight.failures.keys() >= {*self.crew.usable}:
                raise error


def _post(events: "queue.SimpleQueue[Any]", *event: object) -> None:
    events.put(event)


def _release(flight: Flight) -> None:
    """Dask drops a task that nobody wants any more."""
    while flight.futures:
        flight.futures.pop().release()
