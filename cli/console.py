"""Notes and progress on standard error: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..tasks.base.progress import Progress

if TYPE_CHECKING:
    import rich.progress

_PATIENCE = 1.0  # Seconds before a bar appears; quick work needs none.
_LINE_INTERVAL = 5.0


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.shown = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if progress := getattr(record, "progress", None):
            self.advance(progress)
        elif record.levelno >= logging.INFO:
            prefix = "warning: " if record.levelno == logging.WARNING else ""
            self.say(prefix + record.getMessage())

    def say(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    def advance(self, progress: Progress) -> None:
        if time.monotonic() - self.shown >= _LINE_INTERVAL:
            self.shown = time.monotonic()
            self.say(f"{progress.step}: {progress.done} of {progress.total}")


class _Bar(_Lines):
    bar: "rich.progress.Progress | None" = None
    step = ""

    def say(self, line: str) -> None:
        if self.bar:
            self.bar.console.print(line, markup=False, highlight=False, soft_wrap=True)
        else:
            super().say(line)

    def advance(self, progress: Progress) -> None:
        if time.monotonic() - self.shown < _PATIENCE:
            return
        if not self.bar:
            from rich.console import Console
            from rich.progress import Progress as Bar

            self.bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self.bar.add_task("")
        task = self.bar.task_ids[0]
        if progress.step != self.step:
            self.step = progress.step
            self.bar.reset(task, total=progress.total, description=progress.step)
        self.bar.update(task, completed=progress.done)
        # Between steps the bar is off the screen, so that results can be printed.
        self.bar.start() if progress.done < progress.total else self.bar.stop()

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
        super().close()


@contextmanager
def reporting(quiet: bool) -> Iterator[None]:
    log = logging.getLogger("evenlight")
    handler = _Bar() if sys.stderr.isatty() else _Lines()
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.DEBUG)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
        log.setLevel(level)
        log.propagate = propagate
