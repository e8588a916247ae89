"""Hearing what is logged while a file is worked on, where no user would see it."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MOST_WARNINGS = 20
# These speak of storage and workers, not of the picture.
_OF_THE_RUN = (
    *("evenlight.tasks.base", "evenlight.tasks.storage", "evenlight.tasks.tiles"),
    "evenlight.flows",
)


class _Listener(logging.Handler):
    def __init__(self, on_progress: Callable[[], None] | None) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._on_progress, self._thread = on_progress, threading.get_ident()

    def leaves(self, record: logging.LogRecord) -> bool:
        is_ours = record.thread == self._thread and not record.name.startswith(_OF_THE_RUN)
        return not is_ours or record.levelno < logging.WARNING

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "progress") and self._on_progress:
            self._on_progress()
        elif not self.leaves(record) and len(self.warnings) < _MOST_WARNINGS:
            self.warnings += {record.getMessage()} - set(self.warnings)


@contextmanager
def listening(on_progress: Callable[[], None] | None = None) -> Iterator[list[str]]:
    """Yields this thread's warnings as they come, and keeps them from being shown a second time."""
    log, listener = logging.getLogger("evenlight"), _Listener(on_progress)
    others = [handler for handler in log.handlers if not isinstance(handler, _Listener)]
    if on_progress:
        logging.getLogger("evenlight.progress").setLevel(logging.DEBUG)
    for handler in others:
        handler.addFilter(listener.leaves)
    log.addHandler(listener)
    try:
        yield listener.warnings
    finally:
        log.removeHandler(listener)
        for handler in others:
            handler.removeFilter(listener.leaves)
