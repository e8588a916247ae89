"""What a local cluster's workers load before any work comes."""

import gc
import signal
from contextlib import suppress
from importlib import import_module
from typing import Any


def dask_setup(worker: Any) -> None:
    # Ctrl-C reaches every process of a terminal. The run stops its workers itself, and quietly.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()
    with suppress(Exception):  # The first task will tell.
        import_module("...tasks.pipeline.stages", __package__)
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()
    gc.enable()
