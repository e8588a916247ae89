"""Notes and progress on standard error: a bar on a terminal, plain lines in a log."""

import io
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TextIO, cast

from ..tasks.base.progress import Progress
from ..tasks.base.text import printable

if TYPE_CHECKING:
    import rich.progress

_PATIENCE = 1.0  # Seconds before a bar appears; quick work needs none.
_LINE_INTERVAL = 5.0


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.shown, self.stream = time.monotonic(), sys.stderr

    def emit(self, record: logging.LogRecord) -> None:
        if progress := getattr(record, "progress", None):
            self.advance(progress._replace(step=printable(progress.step)))
        elif record.levelno >= logging.INFO:
            prefix = "warning: " if record.levelno == logging.WARNING else ""
            self.say(prefix + printable(record.getMessage()))

    def say(self, line: str) -> None:
        with suppress(OSError):  # A log that is full or closed must not stop the work.
            print(line, file=self.stream, flush=True)

    def advance(self, progress: Progress) -> None:
        if time.monotonic() - self.shown >= _LINE_INTERVAL:
            self.shown = time.monotonic()
            self.say(f"{progress.step}: {progress.done} of {progress.total}")


class _Bar(_Lines):
    bar: "rich.progress.Progress | None" = None
    step = ""

    def say(self, line: str) -> None:
        if self.bar:
            self.bar.console.print(line, markup=False, emoji=False, highlight=False, soft_wrap=True)
        else:
            super().say(line)

    def advance(self, progress: Progress) -> None:
        if time.monotonic() - self.shown < _PATIENCE:
            return
        if not self.bar:
            from rich.console import Console
            from rich.progress import Progress as Bar
            from rich.progress import TextColumn

            self.bar = Bar(
                TextColumn("{task.description}", markup=False),  # It may hold a file's name.
                *Bar.get_default_columns()[1:],
                console=Console(file=self.stream),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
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
    # Prefect complains at length of each log line that it cannot deliver. We say so once.
    complaining, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
        log.setLevel(level)
        log.propagate = propagate
        logging.raiseExceptions = complaining


class _Safe:
    """A stream that passes on line ends, and writes out every other control character."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write("\n".join(map(printable, text.split("\n"))))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def safe_streams() -> Iterator[None]:
    """Whoever prints a file's name, a library included, cannot steer the terminal with it."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name need not be text that it can show.
        sys.stdout.reconfigure(errors="backslashreplace")
    out, error = (cast(TextIO, _Safe(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(error):
        yield
        out.flush()  # So that a full disk is found while it can be reported.
