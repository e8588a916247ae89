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
from .markers import Batch
from .pool import LOOK_SECONDS, WorkerPool
from .task import BatchTask, Reply, Unseen, culprit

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
class InFlight:
    """A batch, from its first start until a result is in."""

    batch: Batch
    futures: list["Future[Reply]"] = field(default_factory=list)
    failures: dict[str, BaseException] = field(default_factory=dict)  # By worker.
    started: float = 0.0
    in_graph: bool = False  # It depends on other tasks, so its failure may be theirs.


class Dispatch:
    def __init__(
        self,
        pool: WorkerPool,
        step: str,
        errand: BatchTask,
        items: Sequence[Any],
        marked: Mapping[int, range],
    ) -> None:
        self.pool, self.name, self.errand = pool, task_name(step), errand
        self.items, self.marked = items, marked
        self.cut = 0  # Pieces before this have been put in batches.
        self.in_flight: dict[int, InFlight] = {}
        self._ready: dict[int, bytes] = {}
        self._events: queue.SimpleQueue[tuple[InFlight, Future[Reply], Any]] = queue.SimpleQueue()
        self._seconds: deque[float] = deque(maxlen=15)  # For one piece, lately.
        self._bytes_each = 0.0
        self._client, self._watch = pool.client, Watch(pool.address)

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
            for flight in self.in_flight.values():
                _release(flight)

    def _supervise(self) -> None:
        pool = self.pool
        pool.look()
        if pool.client is not self._client:  # The old connection will never report.
            self._client = pool.client
            for flight in self.in_flight.values():
                _release(flight)
        if pool.threads:
            for flight in self.in_flight.values():
                if not flight.futures:
                    self.submit([flight], frozenset(flight.failures))
            self.start_more()
            self._copy_overdue()

    def start_more(self) -> None:
        in_flight = []
        while len(self.in_flight) < TASKS_PER_THREAD * self.pool.threads and self._has_room():
            in_flight.append(self.take(self.marked.get(self.cut) or self.unmarked(self._size())))
        if in_flight:
            self.submit(in_flight)

    def unmarked(self, most: int) -> range:
        """The next pieces, up to the first that has a marker."""
        end = min(self.cut + most, len(self.items))
        return range(self.cut, next((n for n in range(self.cut, end) if n in self.marked), end))

    def take(self, span: range) -> InFlight:
        batch = Batch(span, self.items[span.start : span.stop], span.start in self.marked)
        self.in_flight[span.start], self.cut = InFlight(batch), span.stop
        return self.in_flight[span.start]

    def submit(self, in_flight: list[InFlight], avoiding: frozenset[str] = frozenset()) -> None:
        batches = [pickle.dumps(flight.batch) for flight in in_flight]
        keys = [f"{self.name}-{uuid.uuid4().hex}" for _ in in_flight]
        placement = self.pool.placement(avoiding)
        self.start(
            in_flight, partial(self._client.map, self.errand, batches, key=keys, **placement)
        )

    def start(
        self,
        in_flight: list[InFlight],
        send: Callable[[], list["Future[Reply]"]],
        in_graph: bool = False,
    ) -> None:
        try:
            futures = send()
        except Exception:
            if self._client.status == "running":
                raise
            return  # They start again once the connection is back.
        for flight, future in zip(in_flight, futures, strict=True):
            flight.futures.append(future)
            flight.started, flight.in_graph = time.monotonic(), in_graph
            self.pool.when_done(future, partial(_post, self._events, flight, future))

    def _has_room(self) -> bool:
        expected = self._bytes_each * sum(len(f.batch.span) for f in self.in_flight.values())
        held = expected + sum(map(len, self._ready.values()))
        busy = len(self.in_flight) >= self.pool.threads or bool(self._ready)
        return self.cut < len(self.items) and (held < HELD_BYTES or not busy)

    def _size(self) -> int:
        if not self._seconds:
            return 1
        # A worker's first piece includes loading the code, which the lower median passes over.
        each = max(statistics.median_low(self._seconds), 1e-6)
        size = batch_size(each, len(self.items) - self.cut, self.pool.threads)
        room = min(_REPLY_BYTES, HELD_BYTES / (2 * TASKS_PER_THREAD * self.pool.threads))
        return max(min(size, int(room / self._bytes_each)), 1)

    def _copy_overdue(self) -> None:
        if self.pool.executing >= self.pool.threads or self.pool.threads < 2 or not self._seconds:
            return
        each, now = statistics.median_low(self._seconds), time.monotonic()
        copies = sum(len(flight.futures) > 1 for flight in self.in_flight.values())
        overdue = [
            flight
            for flight in self.in_flight.values()
            if len(flight.futures) == 1
            and now - flight.started
            > max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * each * len(flight.batch.span))
        ]
        for flight in overdue[: max(self.pool.threads - self.pool.executing - copies, 0)]:
            self.submit([flight], self.pool.holders(flight.futures[0]))

    def _collect(self, wait: bool) -> None:
        with suppress(queue.Empty):
            self._receive(*self._events.get(wait, LOOK_SECONDS / 2))
            while True:
                self._receive(*self._events.get_nowait())
        if wait:
            self._watch.poll(self.pool.present, self.pool.executing)

    def _receive(self, flight: InFlight, future: "Future[Reply]", outcome: Any) -> None:
        if not any(future is each for each in flight.futures):  # Another copy came first.
            return
        if isinstance(outcome, BaseException):
            flight.futures.remove(future)
            future.release()
            self._failed(flight, outcome)
            return
        _release(flight)
        span = flight.batch.span
        del self.in_flight[span.start]
        self._ready[span.start], self._bytes_each = (
            outcome.results,
            len(outcome.results) / len(span),
        )
        if not flight.batch.marked:
            self._seconds.append(outcome.seconds / len(span))
        for worker, error in flight.failures.items():
            if worker != outcome.worker:
                self.pool.strike(worker, cause(error))
        self._watch.progressed()

    def _failed(self, flight: InFlight, error: BaseException) -> None:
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
            self.pool.look(now=self.pool.reachable)
        elif worker is None:
            raise EvenlightError(f"the workers cannot run this: {cause(error)}") from error
        elif isinstance(error, Unseen):
            self.pool.lacks(worker, str(error))
        elif isinstance(error, GaveUp):  # It has waited for long enough.
            raise error
        else:
            flight.failures[worker] = error
            if len(flight.failures) >= _TRIES or flight.failures.keys() >= {*self.pool.usable}:
                raise error


def _post(events: "queue.SimpleQueue[Any]", *event: object) -> None:
    events.put(event)


def _release(flight: InFlight) -> None:
    """Dask drops a task that nobody wants any more."""
    while flight.futures:
        flight.futures.pop().release()
