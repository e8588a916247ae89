"""One step's pieces on a cluster, with their results in order.

Results that come early wait here, so a slow piece holds up neither the workers nor the order of
sums. Quick pieces share a task, since each task costs the driver and scheduler some milliseconds.
"""

import math
import pickle
import re
import statistics
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

from distributed import KilledWorker

from ..base.errors import EvenlightError
from ..base.patience import KEPT
from .dispatch import WAIT_SECONDS, Dispatcher, InFlight
from .markers import Batch
from .pool import WorkerPool
from .task import BatchTask, Reply

TASKS_PER_THREAD = 2  # One runs while the next is on its way.
HELD_BYTES = 96 << 20  # Of results that are expected, or wait for their turn.

_TASK_SECONDS = 2.0  # What a kill loses on each thread, if pieces are shorter.
_TASKS_PER_SECOND = 40  # In all: on a large cluster, tasks grow instead.
_SHORTEST_SECONDS = 0.3
_REPLY_BYTES = 8 << 20
_OVERDUE_SECONDS, _OVERDUE_FACTOR = 10.0, 6  # Past both, an idle worker is given a backup.


def batch_size(seconds_each: float, left: int, threads: int) -> int:
    """Pieces for the next task. Tasks shrink towards a step's end, so that all finish together."""
    longest = max(_TASK_SECONDS, threads / _TASKS_PER_SECOND) / seconds_each
    fair = max(left / (TASKS_PER_THREAD * threads), _SHORTEST_SECONDS / seconds_each)
    return max(math.floor(min(longest, fair, left)), 1)


def task_name(step: str) -> str:
    """Dask's pages group tasks by what comes before a key's first hyphen."""
    return re.sub(r"[^\w ,.]+", " ", step).strip() or "step"


class OrderedMap(Dispatcher):
    def __init__(
        self,
        pool: WorkerPool,
        step: str,
        call: BatchTask,
        items: Sequence[Any],
        marked: Mapping[int, range],
    ) -> None:
        super().__init__(pool)
        self.name, self.call, self.items, self.marked = task_name(step), call, items, marked
        self.taken = 0  # Pieces before this have been put in batches.
        self._ready: dict[int, bytes] = {}
        self._seconds: deque[float] = deque(maxlen=15)  # For one piece, lately.
        self._bytes_each = 0.0

    def __iter__(self) -> Iterator[Any]:
        given = 0
        with closing(self):
            while given < len(self.items):
                self._top_up()
                for task, outcome in self.collect(0 if given in self._ready else WAIT_SECONDS):
                    self._keep(task.batch, outcome)
                if given in self._ready:
                    self._top_up()
                    results = pickle.loads(self._ready.pop(given))
                    given += len(results)
                    yield from results
                    self._watch.progressed()  # The caller's own time is not the cluster's.

    def start_more(self) -> None:
        tasks = []
        while len(self.in_flight) < TASKS_PER_THREAD * self.pool.threads and self._within_budget():
            tasks.append(self.take(self.marked.get(self.taken) or self.unmarked(self._size())))
        if tasks:
            self.submit(tasks)

    def unmarked(self, most: int) -> range:
        """The next pieces, up to the first that has a marker."""
        end = min(self.taken + most, len(self.items))
        return range(self.taken, next((n for n in range(self.taken, end) if n in self.marked), end))

    def take(self, span: range) -> InFlight:
        batch = Batch(span, self.items[span.start : span.stop], span.start in self.marked)
        self.in_flight.append(InFlight(self.name, self.call, batch))
        self.taken = span.stop
        return self.in_flight[-1]

    def _top_up(self) -> None:
        if self.supervise():
            self.start_more()
            self._launch_backups()

    def _keep(self, batch: Batch, outcome: Reply | BaseException) -> None:
        if isinstance(outcome, KilledWorker):
            raise EvenlightError(
                f"a piece of work killed every worker that took it; give them more memory; {KEPT}"
            ) from None
        if isinstance(outcome, BaseException):
            raise outcome
        self._ready[batch.span.start] = outcome.results
        self._bytes_each = len(outcome.results) / len(batch.span)
        if not batch.marked:
            self._seconds.append(outcome.seconds / len(batch.span))

    def _within_budget(self) -> bool:
        expected = self._bytes_each * sum(len(task.batch.span) for task in self.in_flight)
        held = expected + sum(map(len, self._ready.values()))
        busy = len(self.in_flight) >= self.pool.threads or bool(self._ready)
        return self.taken < len(self.items) and (held < HELD_BYTES or not busy)

    def _size(self) -> int:
        if not self._seconds:
            return 1
        # A worker's first piece includes loading the code, which the lower median passes over.
        each = max(statistics.median_low(self._seconds), 1e-6)
        size = batch_size(each, len(self.items) - self.taken, self.pool.threads)
        budget = min(_REPLY_BYTES, HELD_BYTES / (2 * TASKS_PER_THREAD * self.pool.threads))
        return max(min(size, int(budget / self._bytes_each)), 1)

    def _launch_backups(self) -> None:
        """Give idle workers a copy of each task that is overdue."""
        if self.pool.executing >= self.pool.threads or self.pool.threads < 2 or not self._seconds:
            return
        each, now = statistics.median_low(self._seconds), time.monotonic()
        backups = sum(len(task.futures) > 1 for task in self.in_flight)
        overdue = [
            task
            for task in self.in_flight
            if len(task.futures) == 1
            and now - task.started
            > max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * each * len(task.batch.span))
        ]
        for task in overdue[: max(self.pool.threads - self.pool.executing - backups, 0)]:
            self.submit([task], self.pool.holders(task.futures[0]))
