"""Keeping a cluster's workers busy with whole items, one each."""

import queue
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError

from distributed import Client, Future, KilledWorker

from ...tasks.archive.plan import Item
from ...tasks.archive.work import Order, Result, make_whole
from ...tasks.base.errors import EvenlightError
from ..services.cluster import await_worker

_LOOK_SECONDS = 5.0  # How often to notice workers that came or went, while nothing finishes.


def run_whole(
    client: Client, items: Sequence[Item], order: Callable[[Item], Order], memory: int | None
) -> Iterator[tuple[Item, Result]]:
    """Each item's result, as it comes. `memory` is what one item may use."""
    suspects = []
    for item, result in _results(client, items, order, memory):
        if result:
            yield item, result
        else:
            suspects.append(item)
    # Dask blames every task that a dying worker held. Alone, only the guilty one fails again.
    for suspect in suspects:
        for item, result in _results(client, [suspect], order, memory):
            yield item, result or Result(f"{item.sources[0]}: crashed each worker that tried it")


def _results(
    client: Client, items: Sequence[Item], order: Callable[[Item], Order], memory: int | None
) -> Iterator[tuple[Item, Result | None]]:
    waiting = deque(items)
    running: dict[Future[Result], Item] = {}
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()

    def top_up() -> None:
        threads = sum(client.nthreads().values()) if waiting else 0
        while waiting and len(running) < max(threads, 1):
            item = waiting.popleft()
            future = client.submit(make_whole, order(item), memory, pure=False)
            running[future] = item
            future.add_done_callback(finished.put)

    try:
        top_up()
        while running:
            try:
                future = finished.get(timeout=_LOOK_SECONDS)
            except queue.Empty:
                await_worker(client)
                top_up()
                continue
            item = running.pop(future)
            try:
                result: Result | None = future.result()
            except KilledWorker:
                result = None
            future.release()
            top_up()
            yield item, result
    except (CancelledError, OSError) as error:
        raise EvenlightError("the cluster was lost; run again to go on from here") from error
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
