"""What runs in a Dask worker before any work does."""

import gc
import logging
import signal
from contextlib import suppress
from importlib import import_module
from typing import Any

from distributed import WorkerPlugin

TOPIC = "evenlight-warnings"


class _Sender(logging.Handler):
    def __init__(self, worker: Any) -> None:
        super().__init__(logging.WARNING)
        self._worker = worker

    def emit(self, record: logging.LogRecord) -> None:
        self._worker.log_event(TOPIC, record.getMessage())


class SendWarnings(WorkerPlugin):
    """A worker's warnings, such as of a store that is away, go to the clients under `TOPIC`."""

    name, idempotent = TOPIC, True

    def setup(self, worker: Any) -> None:
        self._sender = _Sender(worker)
        logging.getLogger("evenlight").addHandler(self._sender)

    def teardown(self, worker: Any) -> None:
        logging.getLogger("evenlight").removeHandler(self._sender)


def dask_setup(worker: Any) -> None:
    """For a local cluster, whose workers would otherwise load all this for their first task."""
    # Ctrl-C reaches every process of a terminal. The run stops its workers itself, and quietly.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()
    with suppress(Exception):  # The first task will tell.
        import_module("...tasks.pipeline.stages", __package__)
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()
    gc.enable()
