"""Making one item's picture, on a worker or tile by tile. Nothing here touches the ledger."""

import errno
import math
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..base.allocator import reuse_memory
from ..base.errors import EvenlightError, InputError
from ..pipeline.job import Job, Outcome, memory_needed
from ..pipeline.stages import run_job
from ..storage.failures import cause
from ..tiles.workspace import Workspace
from . import storage

RETRY_PAUSES = (1.0, 4.0)  # Seconds.
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EPERM, errno.ENAMETOOLONG}
_PASSING = {errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.EHOSTDOWN}


@dataclass(frozen=True)
class Order:
    job: Job
    reference: str | None


@dataclass(frozen=True)
class Result:
    cause: str = ""  # Why it failed.
    too_large: bool = False
    digest: str = ""
    details: dict[str, Any] = field(default_factory=dict)


def make_whole(order: Order, memory: int | None) -> Result:
    """On one worker's thread, if it fits in `memory` bytes."""

    def run(job: Job) -> Outcome:
        if memory and memory_needed(job) > memory:
            raise MemoryError
        return run_job(job, Workspace(threads=1))

    reuse_memory()
    return make(order, run, threads=1)


def make(order: Order, run: Callable[[Job], Outcome], threads: int | None = None) -> Result:
    """Every failure comes back as a cause; one that may pass is tried again first."""
    pauses = list(RETRY_PAUSES)
    while True:
        try:
            return _attempt(order, run, Workspace(threads))
        except MemoryError:
            return Result(f"{order.job.sources[0]}: out of memory", too_large=True)
        except Exception as error:
            if not (pauses and is_transient(error)):
                return Result(_describe(error, order.job))
            time.sleep(pauses.pop(0))


def is_transient(error: BaseException) -> bool:
    """A bad file stays bad, unless it only looked so through a failing disk or network."""
    root = error
    while not isinstance(root, OSError) and (deeper := root.__cause__ or root.__context__):
        root = deeper
    if isinstance(root, ConnectionError | TimeoutError):
        return True
    if isinstance(root, OSError) and root.errno in _LASTING | _PASSING:
        return root.errno in _PASSING
    return not isinstance(error, InputError)


def _describe(error: Exception, job: Job) -> str:
    if isinstance(error, EvenlightError):
        return str(error)
    kind = "" if isinstance(error, OSError) else f"{type(error).__name__}: "
    return f"{job.sources[0]}: {kind}{cause(error)}"


def _attempt(order: Order, run: Callable[[Job], Outcome], workspace: Workspace) -> Result:
    started, job = time.monotonic(), order.job
    for path in filter(None, (job.output, job.previews)):
        storage.make_folder(os.path.dirname(path))
    outcome = run(job)
    scores = dict(outcome.scores)
    if order.reference:
        from ..evaluate.score import score
        from ..pipeline.scoring import open_for_scoring

        scores |= score(open_for_scoring(order.reference), open_for_scoring(job.output), workspace)
    details = {
        "width": outcome.width,
        "height": outcome.height,
        "settings": {name: _plain(value) for name, value in outcome.settings.items()},
        "scores": {name: _plain(value) for name, value in scores.items()},
        "previews": bool(job.previews and storage.entry(f"{job.previews}-after.jpg")),
        "seconds": round(time.monotonic() - started, 3),
    }
    if job.output.endswith(".dzi"):
        layout = re.findall(r'(Format|Overlap|TileSize)="(\w+)"', storage.read(job.output).decode())
        details["pyramid"] = dict(layout)
    return Result(digest=storage.digest(job.output), details=details)


def _plain(value: Any) -> Any:
    """For JSON, which has no infinity."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return float(f"{value:.5g}") if math.isfinite(value) else str(value)
    return value
