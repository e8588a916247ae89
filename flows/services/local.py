"""A Dask cluster on this machine: single-threaded workers, and a scheduler on loopback alone."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Security

from ...tasks.base.machine import memory_limit, usable_cores
from ...tasks.base.processes import without_main_script
from . import workers as preload

# Work is sized to fit before it starts, and its results are small. A worker that paused to wait
# for memory that Dask does not manage would wait for ever.
_WORKER_SETTINGS = {
    f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause", "terminate")
}
# These feed a dashboard, or move results that are never kept, and take the workers' time.
_NO_MONITORS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.client.scheduler-info-interval": "10s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class LocalStart:
    """Starts in the background. Given a `dashboard_port`, it serves Dask's dashboard there."""

    def __init__(
        self,
        workers: int | None,
        memory: int | None,
        port: int = 0,
        security: Security | None = None,
        dashboard_port: int | None = None,
    ) -> None:
        workers, watched = workers or usable_cores(), dashboard_port is not None
        self._running = ExitStack()
        # These two hold for the whole process, so they are set in the caller's order.
        self._running.enter_context(
            dask.config.set(_WORKER_SETTINGS | ({} if watched else _NO_MONITORS))
        )
        self._running.enter_context(without_main_script())
        starter = ThreadPoolExecutor(1)
        self._started = starter.submit(
            self._start,
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=(memory or memory_limit()) // workers,
            host="127.0.0.1",
            scheduler_port=port,
            security=security,
            dashboard_address=f"127.0.0.1:{dashboard_port or 0}",  # It listens even with none.
            scheduler_kwargs={"dashboard": watched},
            preload=[preload.__name__],
            silence_logs=logging.CRITICAL,
        )
        starter.shutdown(wait=False)

    def _start(self, **options: Any) -> Client:
        cluster = self._running.enter_context(LocalCluster(**options))
        client = Client(cluster, set_as_default=False, direct_to_workers=True)
        self._running.callback(client.close)
        return client

    def client(self) -> Client:
        return self._started.result()

    def close(self) -> None:
        self._started.exception()  # What is half started cannot be closed.
        self._running.close()


@contextmanager
def local_cluster(
    workers: int | None,
    memory: int | None,
    port: int = 0,
    security: Security | None = None,
    dashboard_port: int | None = None,
) -> Iterator[Client]:
    with closing(LocalStart(workers, memory, port, security, dashboard_port)) as started:
        yield started.client()
