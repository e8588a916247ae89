"""Fitting an archive's items to a cluster."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress

from ...tasks.archive.config.catalog import Cluster
from ...tasks.archive.discover.stamps import size_in
from ...tasks.archive.discover.watchdog import working_on
from ...tasks.archive.records.item import Item
from ...tasks.base.errors import EvenlightError
from ...tasks.base.machine import free_memory, usable_cores
from ...tasks.base.sizes import format_size
from ...tasks.files.read import probe
from ...tasks.pipeline.job import Job
from ...tasks.pipeline.memory import FLOW_BYTES, WORKER_BYTES, driver_bytes, memory_needed
from ...tasks.pipeline.plan import plan_locally, worker_budget

log = logging.getLogger(__name__)

_SAMPLES = 24
_PLANNING_BYTES = 200_000_000  # A helper process, and the items that are planned ahead.
_LEAST_BYTES = 2 * WORKER_BYTES


def size_cluster(
    cluster: Cluster, items: list[Item], job_of: Callable[[Item], Job], are_all: bool = True
) -> tuple[int | None, int | None]:
    """Workers, and their memory together, for a local cluster.

    There is one for each core while ordinary items still fit whole. One outsize item goes tile by
    tile rather than hold the rest back. Unless the items `are_all`, planning needs memory too.
    """
    if not cluster.is_local:
        return None, None
    memory = cluster.memory or free_memory()
    if memory < (least := FLOW_BYTES + _LEAST_BYTES * (cluster.workers or 1)):
        log.warning("this run needs about %s, so it may pass the memory cap", format_size(least))
        memory = least
    memory = max(memory - (0 if are_all else _PLANNING_BYTES), least)
    room, count, any_tiled = memory - FLOW_BYTES, usable_cores(), False
    ordinary = items[:: len(items) // _SAMPLES + 1]
    largest = max(items, key=lambda item: size_in(item.stamps[0]))
    for item in (*ordinary, largest):
        working_on(item.sources[0])
        job = job_of(item)
        with suppress(EvenlightError):  # Its turn will tell what is wrong.
            if (needed := memory_needed(job)) > memory - FLOW_BYTES:
                info, any_tiled = probe(job.sources[0]), True
                plan = plan_locally(job, info, memory, None, FLOW_BYTES, WORKER_BYTES)
                room = min(room, memory - FLOW_BYTES - driver_bytes(job, info))
                count = min(count, plan.workers)
            elif item in ordinary:
                count = min(count, (memory - FLOW_BYTES) // needed)
    return cluster.workers or (count if any_tiled or not are_all else min(count, len(items))), room


def memory_per_item(cluster: Cluster, limits: Iterable[tuple[int, int]]) -> int | None:
    """What one item may count on, on workers with these memory limits and threads.

    Others than our own may have Dask's defaults, which pause a worker well short of its limit.
    """
    shares = [
        limit / threads if cluster.is_local else WORKER_BYTES + worker_budget(limit, threads)
        for limit, threads in limits
    ]
    return max(int(min(shares)), 1) if shares else None
