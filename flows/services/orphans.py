"""Flow runs whose process has died, which Prefect would show as running for ever.

Each run has a file in PREFECT_HOME, locked by its process. One that can be locked is an orphan's.
A served deployment has one too, for the runs whose own process had not yet begun.
"""

import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...tasks.base.system import try_lock
from .environment import prefect_home

log = logging.getLogger(__name__)

_FORGOTTEN_SECONDS = 30 * 24 * 3600  # For a run of a server that is no longer used.
_NEW_SECONDS = 10  # An empty file that is this new is about to be locked.
_MESSAGE = "Its process was killed. Finished work is kept, and the same command resumes it."


def _folder() -> Path:
    return prefect_home() / "evenlight-running"


@contextmanager
def alive(owner: uuid.UUID) -> Iterator[None]:
    """The file stays if this ends in an error, since the server may not have heard of that."""
    path = _folder() / str(owner)
    with ExitStack() as held:
        with suppress(OSError):  # Without locks, or a folder, there is no telling.
            path.parent.mkdir(parents=True, exist_ok=True)
            file = held.enter_context(path.open("ab", buffering=0))
            if try_lock(file):
                file.write(b"\n")
        yield
    with suppress(OSError):
        path.unlink()


def abandoned() -> list[Path]:
    found = []
    for path in _folder().glob("[0-9a-f]*-*-*-*-*"):
        with suppress(OSError), path.open("r+b") as file:
            if (path.stat().st_size or _age(path) > _NEW_SECONDS) and try_lock(file):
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


def _close(owner: uuid.UUID) -> bool:
    """Returns whether the server knows this run or deployment."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
    from prefect.states import Crashed

    named = {"any_": [owner]}
    only = FlowRunFilter.model_validate({"id": named})
    with get_client(sync_client=True) as client:
        known = runs = client.read_flow_runs(flow_run_filter=only)
        for task in client.read_task_runs(flow_run_filter=only) if runs else ():
            if not (task.state and task.state.is_final()):
                client.set_task_run_state(task.id, Crashed(message=_MESSAGE), force=True)
        if not runs:
            served = DeploymentFilter.model_validate({"id": named})
            pending = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING"]}}})
            runs = client.read_flow_runs(deployment_filter=served, flow_run_filter=pending)
        for run in runs:
            if not (run.state and run.state.is_final()):
                client.set_flow_run_state(run.id, Crashed(message=_MESSAGE), force=True)
        return bool(known or client.read_deployments(deployment_filter=served))
