"""An archive's items on a cluster: whole, one to a thread, and then the large ones tile by tile."""

import logging
import os
import pickle
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice

from distributed import KilledWorker

from ...tasks.archive.making.orders import Order, Result
from ...tasks.archive.making.work import job_of, make, make_whole
from ...tasks.archive.records.item import Item
from ...tasks.archive.stages import Run
from ...tasks.base.errors import EvenlightError
from ...tasks.storage.failures import cause
from ...tasks.storage.locations import is_remote
from ...tasks.tiles.dispatch import Dispatcher, InFlight
from ...tasks.tiles.pool import WorkerPool
from ...tasks.tiles.task import BatchTask, Reply, Unseen
from ..launch import run_on_cluster
from ..services.cluster import connect
from .sizing import memory_per_item, size_cluster

log = logging.getLogger(__name__)

_SIZING_ITEMS = 200  # A local cluster is sized for the first items, since the rest are not known.
_TASK_NAMES = {"bracket": "merge-bracket", "photo": "enhance-photo"}


class _Failed(EvenlightError):
    """A result with a cause, raised so that the dispatcher tries another worker."""

    def __str__(self) -> str:
        return str(self.args[0].cause)


def on_cluster(run: Run, items: Iterable[Item | None]) -> Iterator[tuple[Item, Result]]:
    """Each item's result, as it comes. None among `items` means that none is ready yet."""
    cluster, rest, large = run.catalog.cluster, iter(items), []
    first = list(islice(filter(None, rest), _SIZING_ITEMS))
    if not first:
        return
    workers, memory = size_cluster(cluster, first, lambda item: job_of(run.order(item)))
    with (
        connect(cluster.scheduler, workers=workers, memory=memory) as client,
        closing(WorkerPool(client)) as pool,
    ):
        for item, result in _whole(run, pool, chain(first, rest)):
            if result.too_large:
                large.append(item)
            else:
                yield item, result
        tiled = partial(run_on_cluster, client=pool.client, scratch=cluster.scratch)
        for item in large:
            log.info("%s: working tile by tile", item.sources[0])
            yield item, make(run.order(item), tiled, drives=True)


def _whole(
    run: Run, pool: WorkerPool, items: Iterable[Item | None]
) -> Iterator[tuple[Item, Result]]:
    running: dict[InFlight, Item] = {}

    def task_for(item: Item) -> InFlight:
        order = run.order(item)
        work = partial(_make, memory=memory_per_item(run.catalog.cluster, pool.limits()))
        call = BatchTask(pickle.dumps(work), _disks(order, item.source.path), order.patience)
        task = InFlight(_TASK_NAMES.get(item.kind, "tone-map"), call, order)
        running[task] = item
        return task

    tasks = (None if item is None else task_for(item) for item in items)
    for finished in Dispatcher(pool).as_completed(tasks):
        run.ledger.guard()
        for task, outcome in finished:
            yield running.pop(task), _result(task.batch, outcome, run.catalog.output)


def _disks(order: Order, source: str) -> tuple[str, ...]:
    """Paths that a worker lacks if it has not got the output's or the source's disk."""
    output = () if is_remote(order.ledger) else (order.ledger,)
    if is_remote(source):
        return output
    return *output, os.path.commonpath([source, order.sources[0]])  # A source may be a pattern.


def _make(order: Order, memory: int | None) -> Result:
    result = make_whole(order, memory)
    if result.cause and not result.too_large:
        raise _Failed(result)
    return result


def _result(order: Order, outcome: Reply | BaseException, output: str) -> Result:
    if isinstance(outcome, Unseen) and outcome.path == order.ledger:
        raise Unseen(output)
    result: Result
    match outcome:
        case Reply():
            result = pickle.loads(outcome.results)
        case _Failed():
            result = outcome.args[0]
        case KilledWorker():
            result = Result.crashed(order)
        case Unseen():
            result = Result(str(outcome))
        case _:
            result = Result(f"{order.sources[0]}: {cause(outcome)}")
    return result
