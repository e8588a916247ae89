"""A few small items, made by one helper process in less time than a cluster takes to start."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

from ...base.patience import Watch
from ...base.processes import Helpers
from ..config.catalog import Cluster
from ..discover.stamps import size_in
from ..records.item import Item
from .orders import Order, Result

_MOST_ITEMS, _MOST_BYTES = 8, 8_000_000
_LOOK_SECONDS = 1.0


def is_small(cluster: Cluster, items: Sequence[Item]) -> bool:
    size = sum(size_in(stamp) for item in items for stamp in item.stamps)
    return cluster.is_local and len(items) <= _MOST_ITEMS and size <= _MOST_BYTES


class SmallRun:
    """The work begins at once, and goes on while the caller does something else."""

    def __init__(
        self, items: Sequence[Item], order: Callable[[Item], Order], helpers: Helpers, memory: int
    ) -> None:
        if helpers.count > 1:
            helpers.close()
            helpers.count = 1
        self._helpers, self._thread = helpers, ThreadPoolExecutor(1)
        self._pending = [(i, self._thread.submit(self._make, order(i), memory)) for i in items]

    def results(self) -> Iterator[tuple[Item, Result]]:
        watch = Watch("the helper process")
        for item, future in self._pending:
            while not wait([future], _LOOK_SECONDS).done:
                watch.poll(workers=1, running=1)
            watch.progressed()
            yield item, future.result()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        while wait([future for _, future in self._pending if future.running()], 0.01).not_done:
            self._helpers.close()

    def _make(self, order: Order, memory: int) -> Result:
        return self._helpers.call(partial(_make_whole, memory), order, Result.crashed(order))


def _make_whole(memory: int, order: Order) -> Result:
    from .work import make_whole  # The run itself has no use for the libraries that this loads.

    return make_whole(order, memory)
