"""Evenlight's notes, warnings and progress, copied to the log of the Prefect run they belong to."""

import atexit
import contextvars
import logging
import math
import multiprocessing
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...tasks.base.progress import Progress
from ...tasks.base.text import PrintableFormatter, printable
from .orphans import alive

_PROGRESS_SECONDS = 15.0
_EARLY_NOTES = 200
_OUR_FLOWS = "evenlight-"

_ours = logging.getLogger("evenlight")
_flow_runs = logging.getLogger("prefect.flow_runs")


class _Forwarder(logging.Handler):
    """Takes over the `evenlight` logger to hear everything. Others hear what they did before."""

    def __init__(self) -> None:
        super().__init__()
        self.users, self.records = 0, ExitStack()
        self._runs: dict[Any, contextvars.Context] = {}
        self._early: deque[tuple[int, str]] = deque(maxlen=_EARLY_NOTES)
        self._told, self._unfinished = -math.inf, ""

    def install(self) -> None:
        self._before = _ours.level, _ours.propagate
        self._threshold, self._others = _ours.getEffectiveLevel(), list(_ours.handlers)
        for handler in self._others:
            handler.addFilter(self._was_heard)
        _ours.addHandler(self)
        _ours.setLevel(logging.DEBUG)
        _ours.propagate = False
        _flow_runs.addFilter(self._notice_run)

    def remove(self) -> None:
        _flow_runs.removeFilter(self._notice_run)
        _ours.removeHandler(self)
        _ours.setLevel(self._before[0])
        _ours.propagate = self._before[1]
        for handler in self._others:
            handler.removeFilter(self._was_heard)
        self._runs.clear()
        self._early.clear()

    def handle(self, record: logging.LogRecord) -> bool:
        """Without the handler's lock: Prefect's threads log too, and may be waited for."""
        if self._before[1] and self._was_heard(record):
            self._propagate(record)
        progress = getattr(record, "progress", None)
        if progress or record.levelno >= logging.INFO:
            try:
                self._forward(record, progress)
            except Exception:
                self.handleError(record)
        return True

    def _was_heard(self, record: logging.LogRecord) -> bool:
        return record.levelno >= (logging.getLogger(record.name).level or self._threshold)

    def _propagate(self, record: logging.LogRecord) -> None:
        root = logging.getLogger()
        if root.handlers:
            root.callHandlers(record)
        # Prefect's own console is kept quiet, and must not swallow our warnings.
        unheard = all(handler.level >= logging.CRITICAL for handler in root.handlers)
        if unheard and not self._others and record.levelno >= logging.WARNING:
            print(printable(record.getMessage()), file=sys.stderr)

    def _forward(self, record: logging.LogRecord, progress: Progress | None) -> None:
        context = self._context()
        line = max(record.levelno, logging.INFO), printable(record.getMessage())
        if context and (not progress or self._is_news(progress)):
            context.run(_send, *line)
        elif not (context or progress):
            self._early.append(line)

    def _is_news(self, progress: Progress) -> bool:
        finished = progress.done >= progress.total
        is_due = progress.done and time.monotonic() - self._told >= _PROGRESS_SECONDS
        if not (is_due or (finished and progress.step == self._unfinished)):
            return False
        self._told, self._unfinished = time.monotonic(), "" if finished else progress.step
        return True

    def _notice_run(self, record: logging.LogRecord) -> bool:
        if str(record.msg).startswith("Beginning"):
            self._context()
        return True

    def _context(self) -> contextvars.Context | None:
        """This thread's run or, for a thread that has none, the oldest that is still going."""
        kind = getattr(sys.modules.get("prefect.context"), "FlowRunContext", None)
        if not (kind and (current := kind.get()) and current.flow_run):
            going = (c.copy() for c in list(self._runs.values()) if c.copy().run(_is_going))
            return next(going, None)
        if current.flow_run.id not in self._runs:
            self._runs[current.flow_run.id] = contextvars.copy_context()
            self._told = -math.inf
            if current.flow and current.flow.name.startswith(_OUR_FLOWS):
                self.records.enter_context(alive(current.flow_run.id))
            while self._early:
                _send(*self._early.popleft())
        return contextvars.copy_context()


def _send(level: int, line: str) -> None:
    from prefect.logging import get_run_logger

    get_run_logger().log(level, "%s", line)


def _is_going() -> bool:
    from prefect.context import FlowRunContext

    current = FlowRunContext.get()
    state = current and current.flow_run and current.flow_run.state
    return not (state and state.is_final())


_forwarder, _lock = _Forwarder(), threading.Lock()


@contextmanager
def forwarding() -> Iterator[None]:
    """May be nested. Notes from before a run begins are kept for it."""
    with ExitStack() as last:
        with _lock:
            if not _forwarder.users:
                _forwarder.install()
            _forwarder.users += 1
        try:
            yield
        finally:
            with _lock:
                _forwarder.users -= 1
                if not _forwarder.users:
                    _forwarder.remove()
                    last.push(_forwarder.records.pop_all())


def follow_deployed_run() -> None:
    """A process that Prefect started for a run has no command line to set up its notes."""
    if "PREFECT__FLOW_RUN_ID" not in os.environ or multiprocessing.parent_process():
        return
    if not _ours.handlers:
        _ours.addHandler(console := logging.StreamHandler())
        _ours.setLevel(logging.INFO)
        _ours.propagate = False
        console.setFormatter(PrintableFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        whole_life = ExitStack()
        whole_life.enter_context(forwarding())
        atexit.register(whole_life.close)
