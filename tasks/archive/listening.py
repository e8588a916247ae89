"""Hearing what is logged while a file is worked on, where no user would see it."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MOST_WARNINGS = 20
_OF_THE_RUN = ("evenlight.tasks.base.patience", "evenlight.tasks.storage")


class _Listener(logging.Handler):
    def __init__(self, on_progress: Callable[[], None] | None) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._on_progress, self._thread = on_progress, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread != self._thread:  # A worker's other threads have other items.
            return
        if hasattr(record, "progress") and self._on_progress:
            self._on_progress()
        elif record.levelno >= logging.WARNING and not record.name.startswith(_OF_THE_RUN):
            message = record.getMessage()
            if message not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append(message)


@contextmanager
def listening(on_progress: Callable[[], None] | None = None) -> Iterator[list[str]]:
    """Yields this thread's warnings as they come. A helper process no longer prints them itself."""
    log, listener = logging.getLogger("evenlight"), _Listener(on_progress)
    if on_progress:
        logging.getLogger("evenlight.progress").setLevel(logging.DEBUG)
    log.addHandler(listener)
    try:
        yield listener.warnings
    finally:
        log.removeHandler(listener)
