"""Keeping a cluster's workers busy with whole items, one each."""

import logging
import queue
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker, get_worker

from ...tasks.archive.item import Item
from ...tasks.archive.orders import Order, Result
from ...tasks.archive.stages import Run
from ...tasks.archive.work import job_of, make, make_whole, unseen_among
from ...tasks.base.errors import EvenlightError, InputError
from ...tasks.base.patience import KEPT, Watch
from ..launch import run_on_cluster
from ..services.cluster import address_of, connect
from .sizing import memory_per_item, size_cluster

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0  # How often to notice workers that came or went, while nothing finishes.
_SIGNS_OF_LIFE = "evenlight-archive-progress"
_TASK_NAMES = {"bracket": "merge-bracket", "photo": "enhance-photo"}


def on_cluster(run: Run, items: list[Item]) -> Iterator[tuple[Item, Result]]:
    """Each item's result, as it comes. Those too large for one worker go last, tile by tile."""
    cluster, large = run.catalog.cluster, []
    workers, memory = size_cluster(cluster, items, lambda item: job_of(run.order(item)))
    with connect(cluster.scheduler, workers=workers, memory=memory) as client:
        for item, result in _Dispatcher(client, run).results(items):
            if result.too_large:
                large.append(item)
            else:
                yield item, result
        tiled = partial(run_on_cluster, client=client, scratch=cluster.scratch)
        for item in large:
            log.info("%s: working tile by tile", item.sources[0])
            yield item, make(run.order(item), tiled, drives=True)


def _on_worker(order: Order, memory: int | None, topic: str) -> tuple[str, Result]:
    worker, told = get_worker(), time.monotonic()

    def still_going() -> None:
        nonlocal told
        if time.monotonic() - told > _LOOK_SECONDS:
            told = time.monotonic()
            worker.log_event(_SIGNS_OF_LIFE, topic)

    return worker.address, make_whole(order, memory, still_going)


class _Dispatcher:
    def __init__(self, client: Client, run: Run) -> None:
        self.client, self.run, self.token = client, run, uuid.uuid4().hex
        self.watch = Watch(address_of(client))
        self.workers: dict[str, dict[str, Any]] = {}
        self.looked = 0.0
        # By the output's or a source's path: the workers that lack it, and whether any has it.
        self.blind: dict[str, set[str]] = defaultdict(set)
        self.seen: set[str] = set()

    def results(self, items: Sequence[Item]) -> Iterator[tuple[Item, Result]]:
        suspects = []
        self.client.subscribe_topic(_SIGNS_OF_LIFE, self._on_sign_of_life)
        for item, result in self._together(items):
            if result:
                yield item, result
            else:
                suspects.append(item)
        # Dask blames every task that a dying worker held. Alone, only the guilty one fails again.
        for suspect in suspects:
            for item, result in self._together([suspect]):
                yield item, result or Result.crashed(self.run.order(item))

    def _together(self, items: Sequence[Item]) -> Iterator[tuple[Item, Result | None]]:
        waiting = deque(items)
        running: dict[Future[tuple[str, Result]], Item] = {}
        finished: queue.SimpleQueue[Future[tuple[str, Result]]] = queue.SimpleQueue()

        def top_up() -> None:
            self._look()
            while waiting and len(running) < self._threads(waiting[0]):
                future = self._submit(waiting[0])
                running[future] = waiting.popleft()
                future.add_done_callback(finished.put)

        try:
            while running or waiting:
                top_up()
                while waiting and self.workers and (why := self._out_of_reach(waiting[0])):
                    yield waiting.popleft(), Result(why)
                try:
                    future = finished.get(timeout=_LOOK_SECONDS)
                except queue.Empty:
                    self._wait(waiting[0] if waiting and not running else None)
                    continue
                item, result = running.pop(future), None
                with suppress(KilledWorker):
                    worker, result = future.result()
                future.release()
                if result and result.unseen and self._shun(worker, item, result.unseen):
                    waiting.appendleft(item)
                    continue
                self.seen |= set(self._places(item))
                self.watch.progressed()
                top_up()
                yield item, result
        except (CancelledError, OSError) as error:
            raise EvenlightError(f"the cluster was lost; {KEPT}") from error
        finally:
            if running and self.client.status == "running":
                self.client.cancel(list(running))

    def _submit(self, item: Item) -> "Future[tuple[str, Result]]":
        able = self._able(item)
        future: Future[tuple[str, Result]] = self.client.submit(
            _on_worker,
            self.run.order(item),
            memory_per_item(able.values()),
            self.token,
            key=f"{_TASK_NAMES.get(item.kind, 'tone-map')}-{uuid.uuid4().hex}",
            # Loosely, or the task would wait for ever on workers that have gone.
            workers=list(able) if len(able) < len(self.workers) else None,
            allow_other_workers=len(able) < len(self.workers),
        )
        return future

    def _look(self) -> None:
        if time.monotonic() - self.looked >= _LOOK_SECONDS:
            self.workers = self.client.scheduler_info(n_workers=-1)["workers"]
            self.looked = time.monotonic()

    def _wait(self, item: Item | None) -> None:
        self.run.ledger.guard()
        workers = (self._able(item) if item else self.workers).values()
        busy = sum(each["metrics"].get("task_counts", {}).get("executing", 0) for each in workers)
        self.watch.poll(len(workers), busy)

    def _on_sign_of_life(self, event: tuple[float, Any]) -> None:
        if event[1] == self.token:
            self.watch.progressed()

    def _places(self, item: Item) -> tuple[str, str]:
        return self.run.catalog.output, item.source.path

    def _able(self, item: Item) -> dict[str, dict[str, Any]]:
        shunned = set().union(*(self.blind[place] for place in self._places(item)))
        return {name: facts for name, facts in self.workers.items() if name not in shunned}

    def _threads(self, item: Item) -> int:
        return sum(each["nthreads"] for each in self._able(item).values())

    def _shun(self, worker: str, item: Item, path: str) -> bool:
        """Whether the worker is to blame. A file that is gone for everyone fails its item."""
        if unseen_among([path]):
            return False
        output, source = self._places(item)
        place = output if path == self.run.ledger.path else source
        if worker not in self.blind[place]:
            self.blind[place].add(worker)
            name = self.workers.get(worker, {}).get("name", worker)
            who = worker if name == worker else f"{name} at {worker}"
            log.warning("the worker %s cannot see %s, so its work goes to the others", who, place)
        return True

    def _out_of_reach(self, item: Item) -> str:
        """Why no worker will ever do the item. One that could, and has left, may come back."""
        output, source = self._places(item)
        if self._able(item) or source in self.seen:
            return ""
        advice = "the workers cannot see it; use a shared disk or s3://"
        if self.blind[output].issuperset(self.workers):
            if output in self.seen:
                return ""
            raise InputError(f"{output}: {advice}")
        return f"{item.sources[0]}: {advice}"
