"""Running tasks on a cluster: kept flowing, and tried elsewhere when a worker is at fault."""

import asyncio
import concurrent.futures
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Future, KilledWorker

from ..base.errors import EvenlightError, GaveUp
from ..base.patience import Watch
from ..storage.failures import cause
from . import relay
from .pool import LOOK_SECONDS, WorkerPool
from .task import BatchTask, OtherRelease, Reply, Unseen, culprit, is_visible

WAIT_SECONDS = LOOK_SECONDS / 2
_SOURCE_SECONDS = 0.02  # Before a source that had nothing ready is asked again.
# A task takes the blame once it has failed on this many healthy workers, or this many in all.
_HEALTHY_TRIES, _MOST_TRIES = 2, 8
_CONNECTION_FAULTS = (OSError, asyncio.CancelledError, concurrent.futures.CancelledError)


@dataclass(eq=False)
class InFlight:
    """A task, from its first start until it has an outcome."""

    name: str
    call: BatchTask
    batch: Any  # The call's argument.
    futures: list["Future[Any]"] = field(default_factory=list)
    workers: Sequence[str] = ()  # Those that it is restricted to.
    failures: dict[str, BaseException] = field(default_factory=dict)  # By worker.
    healthy_failures: int = 0
    started: float = 0.0
    in_graph: bool = False  # It depends on other tasks, so its failure may be theirs.
    suspect: bool = False  # Workers died while they held it.


Finished = list[tuple[InFlight, Reply | BaseException]]


class Dispatcher:
    """A task's outcome is its reply, or an error that is no fault of a worker or the scheduler."""

    def __init__(self, pool: WorkerPool) -> None:
        self.pool = pool
        self.in_flight: list[InFlight] = []
        self._events: queue.SimpleQueue[tuple[InFlight, Future[Any], Any]] = queue.SimpleQueue()
        self._client, self._watch = pool.client, Watch(pool.address)

    def as_completed(self, tasks: Iterable[InFlight | None]) -> Iterator[Finished]:
        """What has finished, at least every few seconds. Tasks are drawn as threads come free.

        A None among `tasks` means that none is ready yet, and lets finished ones be collected.
        """
        source, more, finished = iter(tasks), True, Finished()
        with closing(self):
            while more or self.in_flight or finished:
                may_start, wait = self.supervise(), WAIT_SECONDS
                while more and may_start and len(self.in_flight) < self.pool.threads:
                    task = next(source, False)
                    if not self.in_flight:
                        self._watch.progressed()  # The source's time is not the cluster's.
                    if not isinstance(task, InFlight):
                        more, wait = task is None, _SOURCE_SECONDS
                        break
                    self.in_flight.append(task)
                    self.submit([task])
                yield finished
                if finished:
                    self._watch.progressed()  # Nor is the caller's.
                finished = self.collect(wait) if more or self.in_flight else []

    def supervise(self) -> bool:
        """Start again what was lost or has failed. Returns whether new tasks may start."""
        pool = self.pool
        pool.look()
        for task in self.in_flight:
            # An old connection never reports, and Dask would wait for absent workers for ever.
            if pool.client is not self._client or (task.workers and pool.all_gone(task.workers)):
                _release(task)
        self._client = pool.client
        if not pool.threads:
            return False
        # Dask blames every task that a dying worker held. Alone, only the guilty one fails again.
        suspects = [task for task in self.in_flight if task.suspect]
        for task in [task for task in self.in_flight if not task.suspect] or suspects[:1]:
            if not task.futures:
                self.submit([task], frozenset(task.failures))
        return not suspects

    def submit(self, tasks: list[InFlight], avoiding: frozenset[str] = frozenset()) -> None:
        messages = [task.call.message(task.batch) for task in tasks]
        keys = [f"{task.name}-{uuid.uuid4().hex}" for task in tasks]
        placement = self.pool.placement(avoiding)
        self.start(tasks, partial(self._client.map, pickle.loads, messages, key=keys, **placement))
        for task in tasks:
            task.workers = placement.get("workers", ())

    def start(
        self, tasks: list[InFlight], send: Callable[[], list["Future[Any]"]], in_graph: bool = False
    ) -> None:
        try:
            relay.listen(self._client)
            futures = send()
        except Exception:
            if self._client.status == "running":
                raise
            return  # They start again once the connection is back.
        for task, future in zip(tasks, futures, strict=True):
            task.futures.append(future)
            task.started, task.in_graph = time.monotonic(), in_graph
            relay.heartbeats[str(future.key)] = 0.0
            self.pool.when_done(future, partial(_post, self._events, task, future))

    def collect(self, wait: float) -> Finished:
        """Given seconds to wait, this also warns of a stall, and gives up when patience is over."""
        finished, timeout = Finished(), wait
        with suppress(queue.Empty):
            while True:
                task, future, outcome = self._events.get(timeout=timeout)
                timeout = 0
                if self._is_final(task, future, outcome):
                    _release(task)
                    self.in_flight.remove(task)
                    finished.append((task, outcome))
        keys = (str(future.key) for task in self.in_flight for future in task.futures)
        if finished or any(relay.heartbeats[key] > self._watch.last_progress for key in keys):
            self._watch.progressed()
        elif wait:
            self._watch.poll(self.pool.present, self.pool.executing)
        return finished

    def close(self) -> None:
        while self.in_flight:
            _release(self.in_flight.pop())

    def _is_final(self, task: InFlight, future: "Future[Any]", outcome: Any) -> bool:
        if not any(future is each for each in task.futures):  # Its backup came first.
            return False
        if isinstance(outcome, BaseException):
            _release(task, future)
            if not task.in_graph:
                return self._is_to_blame(task, outcome)
            if (worker := culprit(outcome)) and not isinstance(outcome, Unseen):
                task.failures[worker] = outcome
            return False
        self.pool.succeeded(outcome.worker, task.call.needs)
        for worker, error in task.failures.items():
            if worker != outcome.worker:
                self.pool.strike(worker, _complaint(error))
        return True

    def _is_to_blame(self, task: InFlight, error: BaseException) -> bool:
        pool, worker = self.pool, culprit(error)
        if isinstance(error, KilledWorker):
            was_alone, task.suspect = task.suspect, True
            return was_alone
        if worker is None and isinstance(error, _CONNECTION_FAULTS):
            time.sleep(0.05)
            pool.look(now=pool.reachable)
        elif worker is None or isinstance(error, OtherRelease):
            if pool.took_other_release(task.started):
                return False
            raise EvenlightError(f"the workers cannot run this: {cause(error)}") from error
        elif isinstance(error, GaveUp):  # It has waited for long enough.
            raise error
        elif isinstance(error, Unseen) and (error.path in pool.seen or not is_visible(error.path)):
            pool.lacks(worker, error.path)
        else:
            task.failures[worker] = error
            task.healthy_failures += pool.failed(worker)
            return (
                task.healthy_failures >= _HEALTHY_TRIES
                or len(task.failures) >= _MOST_TRIES
                or task.failures.keys() >= {*pool.usable}
            )
        return False


def _complaint(error: BaseException) -> str:
    if isinstance(error, Unseen):
        return f"cannot see {error.path}"
    reason = error if isinstance(error, EvenlightError) else cause(error)
    return f"fails where others do not: {reason}"


def _post(events: "queue.SimpleQueue[Any]", *event: object) -> None:
    events.put(event)


def _release(task: InFlight, only: "Future[Any] | None" = None) -> None:
    """Dask drops a task that nobody wants any more."""
    for future in [only] if only else list(task.futures):
        task.futures.remove(future)
        del relay.heartbeats[str(future.key)]
        future.release()
