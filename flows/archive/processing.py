"""Making a plan's pictures: a few small ones in a helper process, any others on Dask."""

from contextlib import closing

from ...tasks.archive.making.small import SmallRun, is_small
from ...tasks.archive.stages import Run
from ...tasks.base.machine import free_memory

_RUN_BYTES = 600_000_000  # This process with Prefect, and the private server.


def process(run: Run) -> None:
    """Make each picture that is to do, and give it its place in the output and the ledger."""
    fits = True
    while fits and (small := run.head_start or small_run(run)):
        run.head_start = None
        with closing(small):
            for item, result in small.results():
                if result.too_large:
                    fits = False
                else:
                    run.finish(item, result)
    if run.pending or not run.is_planned:
        from .dispatch import on_cluster  # Dask takes seconds to import.

        on_cluster(run)


def small_run(run: Run) -> SmallRun | None:
    """Set the pending items going, if they are few and small, and there are no more."""
    cluster, items = run.catalog.cluster, list(run.pending.values())
    if not (run.is_planned and items and is_small(cluster, items)):
        return None
    memory = max((cluster.memory or free_memory()) - _RUN_BYTES, _RUN_BYTES)
    return run.resources.enter_context(closing(SmallRun(items, run.order, run.helpers, memory)))
