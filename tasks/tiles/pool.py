"""A cluster as one job sees it: the workers that it can use, and a connection that may break.

No call here waits for more than a few seconds, whatever state the scheduler is in.
"""

import asyncio
import logging
import math
import pkgutil
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from distributed import Client, Future

from ..base import release
from ..base.errors import EvenlightError
from ..base.patience import Watch, duration, patience_seconds
from .task import is_visible

log = logging.getLogger(__name__)

LOOK_SECONDS = 2.0
_ANSWER_SECONDS = 5.0
_NO_ANSWER = (OSError, RuntimeError, asyncio.CancelledError)
_STRIKES = 3  # Tasks in a row that a worker fails and another then finishes.
_SET_ASIDE_SECONDS = 600.0  # Then it is tried again, in case it has been mended.


class WorkerPool:
    def __init__(self, client: Client) -> None:
        assert client.scheduler
        self.client = self._given = client
        self.address = str(client.scheduler.address)
        self.reachable = True
        self.executing = 0  # Tasks that the usable workers are running, for anyone.
        self._workers: dict[str, dict[str, Any]] = {}
        self.seen: set[str] = set()  # Paths that some worker has had.
        self._aside: dict[str, float] = {}  # Until when.
        self._checked: set[str] = set()
        self._other_release: dict[str, float] = {}  # Since when that is known.
        self._proven: set[str] = set()  # They have finished a task.
        self._healthy: set[str] = set()  # They finished their last one.
        self._strikes = Counter[str]()
        self._named: set[str] = set()
        self._looked = -math.inf

    @property
    def usable(self) -> list[str]:
        return [w for w in self._workers if w not in self._aside and w not in self._other_release]

    @property
    def present(self) -> int:
        return len(self._workers)

    @property
    def threads(self) -> int:
        return sum(self._workers[address]["nthreads"] for address in self.usable)

    def limits(self) -> list[tuple[int, int]]:
        """The memory limit and the threads of each usable worker that has a limit."""
        workers = (self._workers[address] for address in self.usable)
        return [(w["memory_limit"], w["nthreads"]) for w in workers if w["memory_limit"]]

    def placement(self, avoiding: frozenset[str] = frozenset()) -> dict[str, Any]:
        """Dask's keywords for a task. Without a list, the scheduler has less to do."""
        chosen = [worker for worker in self.usable if worker not in avoiding] or self.usable
        if avoiding:  # A fault is often a whole machine's.
            hosts = {_host(worker) for worker in avoiding}
            chosen = [worker for worker in chosen if _host(worker) not in hosts] or chosen
            chosen = [worker for worker in chosen if worker in self._healthy] or chosen
        return {} if len(chosen) == len(self._workers) else {"workers": chosen}

    def all_gone(self, workers: Iterable[str]) -> bool:
        return self.reachable and self._workers.keys().isdisjoint(workers)

    def succeeded(self, worker: str, needs: Iterable[str]) -> None:
        self._proven.add(worker)
        self._healthy.add(worker)
        self._strikes.pop(worker, None)
        self.seen.update(needs)

    def failed(self, worker: str) -> bool:
        """Returns whether it had finished the task before."""
        was_healthy = worker in self._healthy
        self._healthy.discard(worker)
        return was_healthy

    def strike(self, worker: str, complaint: str) -> None:
        """It failed a task that another worker has now finished."""
        self._strikes[worker] += 1
        if self._strikes[worker] >= (_STRIKES if worker in self._proven else 1):
            self.set_aside(worker, complaint)

    def lacks(self, worker: str, path: str) -> None:
        """A worker did not find `path`. That is its fault only if the path is here."""
        if is_visible(path):
            self.set_aside(worker, f"cannot see {path}")
            return
        if path not in self._named:
            self._named.add(path)
            log.warning("%s: is gone; waiting up to %s for it", path, duration(patience_seconds()))
        self._aside[worker] = 0.0  # Until the next look.

    def took_other_release(self, since: float) -> bool:
        """Whether a task that started then may have gone to a worker with other code."""
        self._checked.clear()
        self.look(now=True)
        return any(known >= since for known in self._other_release.values())

    def holders(self, future: "Future[Any]") -> frozenset[str]:
        """The workers that have been given this task."""
        with suppress(*_NO_ANSWER):
            held = self._call("processing", workers=None)
            return frozenset(worker for worker, keys in held.items() if future.key in keys)
        return frozenset()

    def look(self, *, now: bool = False) -> None:
        """Bring the list of workers up to date, unless it is recent; rejoin if need be."""
        if not now and time.monotonic() < self._looked + LOOK_SECONDS:
            return
        try:
            self._workers, answers = self._ask(), True
        except _NO_ANSWER:
            self._workers, answers = {}, False
        if self.reachable and not answers:
            wait = duration(patience_seconds())
            log.warning(
                "%s: the scheduler does not answer; trying for up to %s", self.address, wait
            )
        self.reachable, self._looked = answers, time.monotonic()
        self._aside = {w: until for w, until in self._aside.items() if until > self._looked}
        self._check_releases()
        if not self.usable:  # What all of them lack may have been away briefly.
            self._aside.clear()
        counts = (self._workers[worker]["metrics"].get("task_counts", {}) for worker in self.usable)
        self.executing = sum(count.get("executing", 0) for count in counts)

    def await_worker(self) -> None:
        watch = Watch(self.address)
        self.look(now=True)
        while not self.present:
            watch.poll(0)
            time.sleep(LOOK_SECONDS / 4)
            self.look()

    def ask_each(
        self, function: Callable[..., Any], *arguments: Any, workers: Iterable[str] | None = None
    ) -> dict[str, Any]:
        """Each usable worker's result or exception. Those that do not answer soon are left out."""
        answers: dict[str, Any] = {}

        async def ask(worker: str) -> None:
            with suppress(*_NO_ANSWER):
                asked = self.client.run(function, *arguments, workers=[worker], on_error="return")
                answers.update(await asyncio.wait_for(asked, 3 * _ANSWER_SECONDS))

        async def ask_all() -> None:
            await asyncio.gather(*map(ask, self.usable if workers is None else workers))

        with suppress(*_NO_ANSWER):
            self.client.sync(ask_all)
        return answers

    def when_done(self, future: "Future[Any]", report: Callable[[Any], None]) -> None:
        """Fetch the result in the background, and report it or the exception in its place."""

        async def fetch() -> None:
            try:
                outcome = await future
            except BaseException as error:  # Cancelling is not an Exception.
                outcome = error
            report(outcome)

        assert self.client.loop
        self.client.loop.add_callback(fetch)

    def close(self) -> None:
        """Close a connection that was made here. The first one is its owner's."""
        if self.client is not self._given:
            with suppress(OSError):
                self.client.close(timeout=_ANSWER_SECONDS)

    def set_aside(self, worker: str, complaint: str) -> None:
        self._aside[worker] = time.monotonic() + _SET_ASIDE_SECONDS
        if worker not in self._named:
            self._named.add(worker)
            name = self._workers.get(worker, {}).get("name", worker)
            called = worker if name == worker else f"{name} ({worker})"
            log.warning("worker %s %s; it is set aside", called, complaint)

    def _check_releases(self) -> None:
        """Ask new workers by a standard function, which needs no Evenlight to be unpickled."""
        new = self._workers.keys() - self._checked - self._other_release.keys()
        self._checked |= new
        name = f"{release.__name__}:RELEASE"
        answers = self.ask_each(pkgutil.resolve_name, name, workers=new) if new else {}
        for worker, found in answers.items():
            if found != release.RELEASE and not isinstance(found, _NO_ANSWER):
                has = (
                    f"Evenlight {found}" if isinstance(found, str) else "an older Evenlight or none"
                )
                self._other_release[worker] = time.monotonic()
                self.set_aside(worker, f"has {has}, not {release.RELEASE}")
        if self._workers and self._workers.keys() <= self._other_release.keys():
            raise EvenlightError(
                f"{self.address}: no worker has Evenlight {release.RELEASE}; "
                "install the same code on all machines, and restart the workers"
            )

    def _ask(self) -> dict[str, dict[str, Any]]:
        if self.client.status in ("closing", "closed"):
            security = self.client.security
            self.client = Client(
                self.address, security=security, timeout=_ANSWER_SECONDS, set_as_default=False
            )
        return dict(self._call("identity", n_workers=-1)["workers"])

    def _call(self, handler: str, **arguments: Any) -> Any:
        scheduler = self.client.scheduler
        if self.client.status != "running" or not scheduler:  # Dask is trying to reconnect.
            raise ConnectionError
        request = getattr(scheduler, handler)
        return self.client.sync(request, callback_timeout=_ANSWER_SECONDS, **arguments)


def _host(worker: str) -> str:
    return worker.rpartition(":")[0]
