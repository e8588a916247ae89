"""Keeping a cluster's workers busy with whole items, one each."""

import logging
import queue
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker, get_worker

from ...tasks.archive.making.orders import Order, Result
from ...tasks.archive.making.work import job_of, make, make_whole, unseen_among
from ...tasks.archive.records.item import Item
from ...tasks.archive.stages import Run
from ...tasks.base.errors import InputError
from ...tasks.base.patience import Watch
from ...tasks.storage.failures import cause
from ...tasks.tiles.pool import WorkerPool
from ..launch import run_on_cluster
from ..services.cluster import connect, is_lost_scheduler
from .sizing import memory_per_item, size_cluster

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0  # How often to notice workers that came or went, while nothing finishes.
_SIGNS_OF_LIFE = "evenlight-archive-progress"
_TASK_NAMES = {"bracket": "merge-bracket", "photo": "enhance-photo"}
_AGAIN = Result("to be given out again")


def on_cluster(run: Run, items: list[Item]) -> Iterator[tuple[Item, Result]]:
    """Each item's result, as it comes. Those too large for one worker go last, tile by tile."""
    cluster, large = run.catalog.cluster, []
    workers, memory = size_cluster(cluster, items, lambda item: job_of(run.order(item)))
    with (
        connect(cluster.scheduler, workers=workers, memory=memory) as client,
        closing(WorkerPool(client)) as pool,
    ):
        for item, result in _Dispatcher(pool, run).results(items):
            if result.too_large:
                large.append(item)
            else:
                yield item, result
        tiled = partial(run_on_cluster, client=pool.client, scratch=cluster.scratch)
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
    def __init__(self, pool: WorkerPool, run: Run) -> None:
        self.pool, self.run, self.token = pool, run, uuid.uuid4().hex
        self.watch = Watch(pool.address)
        self.heard: Client | None = None
        # By the output's or a source's path: the workers that lack it, and whether any has it.
        self.blind: dict[str, set[str]] = defaultdict(set)
        self.seen: set[str] = set()

    def results(self, items: Sequence[Item]) -> Iterator[tuple[Item, Result]]:
        suspects = []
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
        """With no result for an item whose workers died."""
        pool, waiting = self.pool, deque(items)
        running: dict[Future[Any], Item] = {}
        finished: queue.SimpleQueue[tuple[Future[Any], Any]] = queue.SimpleQueue()

        def top_up() -> None:
            pool.look()
            while waiting and len(running) < pool.threads and (future := self._submit(waiting[0])):
                running[future] = waiting.popleft()
                pool.when_done(future, partial(lambda *pair: finished.put(pair), future))

        try:
            while running or waiting:
                top_up()
                try:
                    future, outcome = finished.get(timeout=_LOOK_SECONDS)
                except queue.Empty:
                    self.run.ledger.guard()
                    self.watch.poll(len(pool.usable), pool.executing)
                    continue
                item = running.pop(future)
                future.release()
                result = None if isinstance(outcome, KilledWorker) else self._judge(item, outcome)
                if result is _AGAIN:
                    waiting.appendleft(item)
                    self.watch.poll(len(pool.usable), pool.executing)
                    continue
                self.watch.progressed()
                top_up()
                yield item, result
        finally:
            for future in running:
                future.release()

    def _submit(self, item: Item) -> "Future[Any] | None":
        """None if the scheduler has just gone."""
        pool, order = self.pool, self.run.order(item)
        blind = frozenset().union(*(self.blind[place] for place in self._places(item)))
        if blind.issuperset(pool.usable) and item.source.path in self.seen:
            time.sleep(_LOOK_SECONDS)  # Its disk may come back, or a worker that has it.
        placement = pool.placement(blind)
        try:
            if self.heard is not pool.client:
                pool.client.subscribe_topic(_SIGNS_OF_LIFE, self._on_sign_of_life)
                self.heard = pool.client
            future: Future[Any] = pool.client.submit(
                _on_worker,
                order,
                memory_per_item(self.run.catalog.cluster, pool.limits()),
                self.token,
                key=f"{_TASK_NAMES.get(item.kind, 'tone-map')}-{uuid.uuid4().hex}",
                allow_other_workers=bool(placement),  # Or it would wait on workers that are gone.
                **placement,
            )
        except Exception as error:
            if pool.client.status == "running" and not is_lost_scheduler(error):
                raise
            return None
        return future

    def _on_sign_of_life(self, event: tuple[float, Any]) -> None:
        if event[1] == self.token:
            self.watch.progressed()

    def _places(self, item: Item) -> tuple[str, str]:
        return self.run.catalog.output, item.source.path

    def _judge(self, item: Item, outcome: tuple[str, Result] | BaseException) -> Result:
        """The item's result, or `_AGAIN` if the fault is a worker's or the scheduler's."""
        if isinstance(outcome, BaseException):
            lost = isinstance(outcome, CancelledError | OSError) or is_lost_scheduler(outcome)
            return _AGAIN if lost else Result(f"{item.sources[0]}: {cause(outcome)}")
        worker, result = outcome
        output, source = self._places(item)
        if not result.unseen:
            self.seen |= {output, source}
        if not result.unseen or unseen_among([result.unseen]):  # Then it is gone for everyone.
            return result
        place = output if result.unseen == self.run.ledger.path else source
        self.blind[place].add(worker)
        self.pool.look(now=True)
        if len(self.blind[place]) < self.pool.present or place in self.seen:
            self.pool.bar(worker, f"cannot see {place if place == output else result.unseen}")
            return _AGAIN
        advice = "the workers cannot see it; use a shared disk or s3://"
        if place == output:
            raise InputError(f"{output}: {advice}")
        return Result(f"{result.unseen}: {advice}")
