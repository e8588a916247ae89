"""Making a plan's pictures: a few small ones in a helper process, any others on Dask."""

import logging
from collections.abc import Iterator
from contextlib import closing

from ...tasks.archive.making.looks import measure_looks
from ...tasks.archive.making.orders import Result
from ...tasks.archive.making.small import SmallRun, is_small
from ...tasks.archive.records.item import Item
from ...tasks.archive.stages import Run
from ...tasks.base.machine import free_memory
from ...tasks.base.progress import counted

log = logging.getLogger(__name__)

_RUN_BYTES = 600_000_000  # This process with Prefect, and the private server.


def process(run: Run) -> None:
    """Make each picture that is to do, and give it its place in the output and the ledger."""
    if not run.head_start:
        measure_looks(run.planned.items, run.shelf, run.helpers)
    if not (items := run.planned.to_do):
        return
    for item, result in counted("archiving", _results(run, items), len(items)):
        item.warnings = tuple(f"{item.name}: {text}" for text in result.warnings)
        for warning in item.warnings:
            log.warning("%s", warning)
        if result.cause:
            run.shelf.fail(item, result.cause)
        else:
            run.shelf.publish(item, result)


def start_early(run: Run) -> None:
    """Set a small run going while Prefect starts. A sequence must be measured first."""
    if not any(item.sequence for item in run.planned.to_do):
        run.head_start = _small_run(run, run.planned.to_do)


def _small_run(run: Run, items: list[Item]) -> SmallRun | None:
    cluster = run.catalog.cluster
    if not (items and is_small(cluster, items)):
        return None
    memory = max((cluster.memory or free_memory()) - _RUN_BYTES, _RUN_BYTES)
    return run.resources.enter_context(closing(SmallRun(items, run.order, run.helpers, memory)))


def _results(run: Run, items: list[Item]) -> Iterator[tuple[Item, Result]]:
    small, run.head_start = run.head_start or _small_run(run, items), None
    if small:
        with closing(small):
            yield from (each for each in small.results() if not each[1].too_large)
        items = run.planned.to_do
    if items:
        from .dispatch import on_cluster  # Dask takes seconds to import.

        run.helpers.close()
        yield from on_cluster(run, items)
