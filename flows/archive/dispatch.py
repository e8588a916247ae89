"""An archive's items on a cluster: whole, one to a thread, and then the large ones tile by tile."""

import logging
import pickle
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial

from distributed import KilledWorker

from ...tasks.archive.discover.watchdog import watched_call
from ...tasks.archive.making.orders import Order, Result
from ...tasks.archive.making.work import job_of, make, make_whole
from ...tasks.archive.records.item import Item
from ...tasks.archive.stages import FIRST_ITEMS, Run
from ...tasks.base.errors import EvenlightError
from ...tasks.base.processes import Helpers
from ...tasks.storage.failures import cause
from ...tasks.storage.locations import is_remote
from ...tasks.tiles.dispatch import Dispatcher, InFlight
from ...tasks.tiles.pool import WorkerPool
from ...tasks.tiles.task import BatchTask, Reply, Unseen
from ..launch import run_on_cluster
from ..services.cluster import connect
from .sizing import memory_per_item, size_cluster

log = logging.getLogger(__name__)

_TASK_NAMES = {"bracket": "merge-bracket", "photo": "enhance-photo"}


class _Failed(EvenlightError):
    """A result with a cause, raised so that the dispatcher tries another worker."""

    def __str__(self) -> str:
        return str(self.args[0].cause)


def on_cluster(run: Run) -> None:
    """Finish the run's pending items, and those that its walk goes on to find."""
    cluster, large = run.catalog.cluster, dict[str, Item]()
    run.look_ahead()
    if not (first := list(run.pending.values())[:FIRST_ITEMS]):
        return
    if run.is_planned:
        run.helpers.close()
    elif cluster.is_local:  # The walk goes on beside the workers, in little of their memory.
        run.most_helpers = 1
    sizing = partial(
        size_cluster, cluster, first, lambda item: job_of(run.order(item)), run.is_planned
    )
    workers, memory = watched_call(sizing, first[0].sources[0], Helpers(0))
    with (
        connect(cluster.scheduler, workers=workers, memory=memory) as client,
        closing(WorkerPool(client)) as pool,
    ):
        tiled = partial(run_on_cluster, client=pool.client, scratch=cluster.scratch)
        while run.pending or not run.is_planned:  # A result can leave more to do.
            for item, result in _whole(run, pool, run.to_do()):
                if result.too_large:
                    large[item.name] = item
                else:
                    run.finish(item, result)
            while large:
                item = large.pop(next(iter(large)))
                log.info("%s: working tile by tile", item.sources[0])
                run.finish(item, make(run.order(item), tiled, drives=True))


def _whole(
    run: Run, pool: WorkerPool, items: Iterable[Item | None]
) -> Iterator[tuple[Item, Result]]:
    running: dict[InFlight, Item] = {}

    def task_for(item: Item) -> InFlight:
        order = run.order(item)
        work = partial(_make, memory=memory_per_item(run.catalog.cluster, pool.limits()))
        call = BatchTask(pickle.dumps(work), _disks(order), order.patience)
        task = InFlight(_TASK_NAMES.get(item.kind, "tone-map"), call, order)
        running[task] = item
        return task

    tasks = (None if item is None else task_for(item) for item in items)
    for finished in Dispatcher(pool).as_completed(tasks):
        run.ledger.guard()
        for task, outcome in finished:
            yield running.pop(task), _result(task.batch, outcome, run.catalog.output)


def _disks(order: Order) -> tuple[str, ...]:
    """Paths that a worker lacks if it has not got the output's or the source's disk."""
    return tuple(path for path in (order.ledger, order.anchor) if not is_remote(path))


def _make(order: Order, memory: int | None) -> Result:
    result = make_whole(order, memory)
    if result.may_be_the_workers_fault:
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
