"""Flow runs whose process has died, which Prefect would show as running for ever.

Each run has a file in PREFECT_HOME, locked by its process. One that can be locked is an orphan's.
"""

import fcntl
import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .environment import prefect_home

log = logging.getLogger(__name__)

_FORGOTTEN_SECONDS = 30 * 24 * 3600  # For a run of a server that is no longer used.
_MESSAGE = "Its process was killed. Finished work is kept, and the same command resumes it."


def _folder() -> Path:
    return prefect_home() / "evenlight-running"


@contextmanager
def alive(run_id: uuid.UUID) -> Iterator[None]:
    """The file stays if this ends in an error, since the server may not have heard of that."""
    path, file = _folder() / str(run_id), None
    with suppress(OSError):  # Without locks, or a folder, there is no telling.
        path.parent.mkdir(parents=True, exist_ok=True)
        file = (hidden := path.with_name(f".{run_id}")).open("wb")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            hidden.replace(path)
        finally:
            hidden.unlink(missing_ok=True)
    try:
        yield
        with suppress(OSError):
            path.unlink()
    finally:
        if file:
            file.close()


def abandoned() -> list[Path]:
    found = []
    for path in _folder().glob("[0-9a-f]*-*-*-*-*"):
        with suppress(OSError), path.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            found.append(path)
    return found


def close_abandoned_runs() -> None:
    """Mark them, and their unfinished tasks, as crashed, if the present server knows them."""
    for path in abandoned():
        try:
            if _close(uuid.UUID(path.name)) or _age(path) > _FORGOTTEN_SECONDS:
                path.unlink()
        except Exception as error:  # The next run tries again; this one has its own work.
            log.debug("run %s could not be closed: %r", path.name, error)
            return


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _close(run_id: uuid.UUID) -> bool:
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
    from prefect.states import Crashed

    only = FlowRunFilter(id=FlowRunFilterId(any_=[run_id]))
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=only)
        for task in client.read_task_runs(flow_run_filter=only) if runs else ():
            if not (task.state and task.state.is_final()):
                client.set_task_run_state(task.id, Crashed(message=_MESSAGE), force=True)
        for run in runs:
            if not (run.state and run.state.is_final()):
                client.set_flow_run_state(run.id, Crashed(message=_MESSAGE), force=True)
    return bool(runs)
