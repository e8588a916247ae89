"""Making one item's pictures, on a worker or tile by tile. Nothing here touches the ledger."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from ...base.allocator import reuse_memory
from ...base.errors import EvenlightError, InputError, Unavailable
from ...base.patience import patience
from ...base.system import slashed
from ...brackets.options import MergeSettings
from ...display.look import Look
from ...files.read import open_image
from ...pipeline.capture import merge_bracket
from ...pipeline.job import Job, Outcome, Target
from ...pipeline.memory import memory_needed
from ...pipeline.stages import run_job
from ...storage import store
from ...storage.failures import cause, is_transient
from ...storage.locations import is_remote
from ...storage.locks import Busy, LockLost
from ...tiles.workspace import Workspace
from ..discover import stamps
from ..discover.watchdog import absence
from ..records.contents import contents_of
from ..records.layout import PREVIEW_ENDINGS, parts_of, pyramid_layout
from ..records.names import leaf, parent
from .fetching import WORK_BYTES, fetched
from .listening import listening
from .orders import Order, Result

RETRY_PAUSES = (1.0, 4.0)  # Seconds.


def job_of(order: Order) -> Job:
    first, *others = (Target.beside(order.recipe, path, **own) for path, own in order.outputs)
    return Job(
        order.sources,
        first.path,
        replace(order.recipe, output=first.settings, export=first.export),
        overwrite=True,
        evaluate=order.evaluate,
        look=Look.from_json(order.look) if order.look else None,
        previews=order.previews,
        zarr_holds_picture=True,
        also=tuple(others),
    )


def make_whole(order: Order, memory: int | None) -> Result:
    """On one worker's thread, if it fits in `memory` bytes."""

    def run(job: Job) -> Outcome:
        if memory and memory_needed(job) > memory:
            raise MemoryError
        return run_job(job, Workspace(threads=1))

    reuse_memory()
    with patience(order.patience):
        return make(order, run)


def make(order: Order, run: Callable[[Job], Outcome], *, drives: bool = False) -> Result:
    """A failure comes back as a cause; one that may pass is tried again first.

    If `run` itself `drives` a cluster, it has waited already, and what it gave up on ends the run.
    """
    pauses, first, before = list(RETRY_PAUSES), order.sources[0], _stamps_now(order)
    while True:
        warnings: list[str] = []
        try:
            with listening() as warnings, ExitStack() as stack:
                place = _Place(order) if drives else stack.enter_context(_nearby(order))
                result = place.attempt(run, Workspace(None if drives else 1), warnings)
        except MemoryError:
            return Result(f"{first}: out of memory", too_large=True)
        except Exception as error:
            if drives and isinstance(error, Unavailable | LockLost):
                raise
            if why := absence(order.anchor):
                return Result(f"{order.anchor}: {why}", away=True)
            if pauses and is_worth_retrying(error):
                time.sleep(pauses.pop(0))
                continue
            result = Result(_describe(error, first), unmergeable=isinstance(error, _NoBracket))
        sizes = [list(map(stamps.size_in, each)) for each in (order.stamps[: len(before)], before)]
        changed = bool(before) and (sizes[0] != sizes[1] or _stamps_now(order) not in (before, []))
        for path, _ in order.outputs:
            warnings = [text.replace(path, leaf(path)) for text in warnings]
        if len(order.sources) == 1:  # The picture's name will stand before each.
            warnings = [text.removeprefix(f"{first}: ") for text in warnings]
        warnings = [text.replace(f"{parent(first)}/", "") for text in warnings]
        return replace(result, warnings=warnings, changed=changed)


def is_worth_retrying(error: BaseException) -> bool:
    """A bad file stays bad, and a full disk full. A fault that nobody foresaw may pass."""
    if isinstance(error, Busy):  # An earlier try, cut off from its scheduler, is still at it.
        return True
    return is_transient(error) or not isinstance(error, EvenlightError | OSError)


class _NoBracket(InputError):
    pass


class _Place:
    """Where an order is worked on: in its own places, or on local copies of what is in S3."""

    def __init__(self, order: Order, local: Order | None = None) -> None:
        self._order, self._local = order, local or order

    def attempt(
        self, run: Callable[[Job], Outcome], workspace: Workspace, warnings: list[str]
    ) -> Result:
        try:
            result = _attempt(self._local, run, workspace)
        except EvenlightError as error:
            error.args = (self._restored(str(error)),)
            raise
        finally:
            warnings[:] = map(self._restored, warnings)
        for here, there in zip(_files_of(self._local), _files_of(self._order), strict=True):
            if here != there and (found := store.entry(here)):
                if found.is_folder:  # An earlier try may have left more.
                    store.remove(there)
                store.copy_all(here, there, found)
        return result

    def _restored(self, message: str) -> str:
        here, there = ([each.sources[0], *_files_of(each)] for each in (self._local, self._order))
        for local, remote in zip(here, there, strict=True):
            message = message.replace(parent(local), parent(remote))
        return message


@contextmanager
def _nearby(order: Order) -> Iterator[_Place]:
    """Working in S3 itself takes over a hundred requests for a picture."""
    files = list(zip(order.sources, order.stamps, strict=False))
    with fetched(files, order.sidecars, WORK_BYTES) as sources, ExitStack() as stack:
        local = replace(order, sources=sources.paths)
        if is_remote(order.ledger):
            folder = slashed(stack.enter_context(tempfile.TemporaryDirectory(prefix="evenlight-")))
            numbered = enumerate(order.outputs)
            outputs = tuple((f"{folder}/{n}-/{n}{_suffix(path)}", r) for n, (path, r) in numbered)
            local = replace(local, outputs=outputs, previews=order.previews and f"{folder}/small/p")
        yield _Place(order, local)


def _suffix(path: str) -> str:
    return path[path.rindex(".") :]


def _files_of(order: Order) -> list[str]:
    previews = [order.previews + ending for ending in PREVIEW_ENDINGS] if order.previews else []
    return [*(part for path, _ in order.outputs for part in parts_of(path)), *previews]


def _stamps_now(order: Order) -> list[str]:
    """Nothing, if they cannot be had. Objects in S3 appear whole, and are fetched whole."""
    with suppress(OSError):
        found = [] if is_remote(order.sources[0]) else list(map(stamps.original, order.sources))
        return [entry.stamp for entry in found if entry] if all(found) else []
    return []


def _describe(error: Exception, source: str) -> str:
    if isinstance(error, EvenlightError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or source}: {cause(error)}"
    return f"{source}: {type(error).__name__}: {cause(error)}"


def _attempt(order: Order, run: Callable[[Job], Outcome], workspace: Workspace) -> Result:
    started, job = time.monotonic(), job_of(order)
    for path in _files_of(order):
        store.make_folder(parent(path))
    try:
        outcome = run(job)
    except InputError as error:
        if order.may_split and _are_no_bracket(job, workspace):
            raise _NoBracket(str(error)) from None
        raise
    scores = dict(outcome.scores)
    if order.reference:
        from ...evaluate.score import score
        from ...pipeline.scoring import open_for_scoring

        scores |= score(open_for_scoring(order.reference), open_for_scoring(job.output), workspace)
    details = {
        "width": outcome.width,
        "height": outcome.height,
        "settings": {name: _plain(value) for name, value in outcome.settings.items()},
        "scores": {name: _plain(value) for name, value in scores.items()},
        "previews": bool(job.previews and store.entry(job.previews + PREVIEW_ENDINGS[-1])),
        "seconds": round(time.monotonic() - started, 3),
    }
    return Result(
        made=[contents_of(path) for path, _ in order.outputs],
        checksums=[stamps.checksum(path) for path in (*job.sources, order.reference) if path],
        details=details | pyramid_layout(job.output),
    )


def _are_no_bracket(job: Job, workspace: Workspace) -> bool:
    """Whether the frames themselves will not merge, though none is damaged."""
    try:
        for path in job.sources:
            open_image(path).load(workspace, "checking")
    except EvenlightError:
        return False
    try:
        merge_bracket(job.sources, MergeSettings(exposures=job.recipe.merge.exposures), workspace)
    except InputError:
        return True
    return False


def _plain(value: Any) -> Any:
    """For JSON, which has no infinity."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return float(f"{value:.5g}") if math.isfinite(value) else str(value)
    return value
