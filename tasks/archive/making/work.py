"""Making one item's picture, on a worker or tile by tile. Nothing here touches the ledger."""

import math
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ...base.allocator import reuse_memory
from ...base.errors import EvenlightError, Unavailable
from ...base.patience import patience
from ...display.look import Look
from ...pipeline.job import Job, Outcome
from ...pipeline.memory import memory_needed
from ...pipeline.stages import run_job
from ...storage.failures import cause, is_transient
from ...storage.locations import is_remote
from ...storage.locks import Busy, LockLost
from ...tiles.workspace import Workspace
from ..discover import stamps
from ..records import storage
from ..records.layout import pyramid_layout
from .listening import listening
from .orders import Order, Result

RETRY_PAUSES = (1.0, 4.0)  # Seconds.


def job_of(order: Order) -> Job:
    return Job(
        order.sources,
        order.output,
        order.recipe,
        overwrite=True,
        evaluate=order.evaluate,
        look=Look.from_json(order.look) if order.look else None,
        previews=order.previews,
        zarr_holds_picture=True,
    )


def unseen_among(paths: Iterable[str]) -> str:
    """The first of these files that this machine does not have, or may not read."""
    return next((path for path in paths if not (is_remote(path) or os.access(path, os.R_OK))), "")


def make_whole(
    order: Order, memory: int | None, on_progress: Callable[[], None] | None = None
) -> Result:
    """On one worker's thread, if it fits in `memory` bytes."""

    def run(job: Job) -> Outcome:
        if memory and memory_needed(job) > memory:
            raise MemoryError
        return run_job(job, Workspace(threads=1))

    inputs = (*order.sources, *order.recipe.files.values(), *filter(None, [order.reference]))
    if unseen := unseen_among([order.ledger, *inputs]):
        why = "permission denied" if os.path.exists(unseen) else "no such file"
        return Result(f"{unseen}: {why}", unseen=unseen)
    reuse_memory()
    with patience(order.patience):
        return make(order, run, on_progress=on_progress)


def make(
    order: Order,
    run: Callable[[Job], Outcome],
    *,
    drives: bool = False,
    on_progress: Callable[[], None] | None = None,
) -> Result:
    """A failure comes back as a cause; one that may pass is tried again first.

    If `run` itself `drives` a cluster, it has waited already, and what it gave up on ends the run.
    """
    pauses, job = list(RETRY_PAUSES), job_of(order)
    while True:
        warnings: list[str] = []
        try:
            with listening(on_progress) as warnings:
                result = _attempt(job, order.reference, run, Workspace(None if drives else 1))
            return replace(result, warnings=_without_staging(warnings, job))
        except MemoryError:
            return Result(f"{job.sources[0]}: out of memory", too_large=True)
        except Exception as error:
            if drives and isinstance(error, Unavailable | LockLost):
                raise
            if not (pauses and is_worth_retrying(error)):
                return Result(_describe(error, job), warnings=_without_staging(warnings, job))
            time.sleep(pauses.pop(0))


def is_worth_retrying(error: BaseException) -> bool:
    """A bad file stays bad, and a full disk full. A fault that nobody foresaw may pass."""
    if isinstance(error, Busy):  # An earlier try, cut off from its scheduler, is still at it.
        return True
    return is_transient(error) or not isinstance(error, EvenlightError | OSError)


def _without_staging(warnings: list[str], job: Job) -> list[str]:
    return [text.replace(job.output, os.path.basename(job.output)) for text in warnings]


def _describe(error: Exception, job: Job) -> str:
    if isinstance(error, EvenlightError):
        return str(error)
    kind = "" if isinstance(error, OSError) else f"{type(error).__name__}: "
    return f"{job.sources[0]}: {kind}{cause(error)}"


def _attempt(
    job: Job, reference: str | None, run: Callable[[Job], Outcome], workspace: Workspace
) -> Result:
    started = time.monotonic()
    for path in filter(None, (job.output, job.previews)):
        storage.make_folder(os.path.dirname(path))
    outcome = run(job)
    scores = dict(outcome.scores)
    if reference:
        from ...evaluate.score import score
        from ...pipeline.scoring import open_for_scoring

        scores |= score(open_for_scoring(reference), open_for_scoring(job.output), workspace)
    details = {
        "width": outcome.width,
        "height": outcome.height,
        "settings": {name: _plain(value) for name, value in outcome.settings.items()},
        "scores": {name: _plain(value) for name, value in scores.items()},
        "previews": bool(job.previews and storage.entry(f"{job.previews}-after.jpg")),
        "seconds": round(time.monotonic() - started, 3),
    }
    return Result(
        digest=storage.digest(job.output),
        checksums=[stamps.checksum_if_local(path) for path in (*job.sources, reference) if path],
        details=details | pyramid_layout(job.output),
    )


def _plain(value: Any) -> Any:
    """For JSON, which has no infinity."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return float(f"{value:.5g}") if math.isfinite(value) else str(value)
    return value
