"""Work that a frozen mount could block for ever. It gets a thread, which the run can give up on."""

import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar

from ...base.patience import duration, given_up, patience_seconds, pauses
from ...base.processes import Helpers
from ...storage.failures import cause
from ...storage.locations import is_remote

log = logging.getLogger(__name__)

T = TypeVar("T")

_NOTICE_SECONDS, _LEAST_SECONDS = 20.0, 5.0
_LOOK_SECONDS = 0.5
_BUSY_SECONDS = 0.05  # Of CPU time. Helpers that have used this much are slow, not stuck.

_current = threading.local()


class _Stopped(BaseException):
    """Ends a thread whose results are no longer wanted."""


def working_on(path: str, *, pause: float = 0) -> None:
    """Show that the work goes on, and name what it may wait for next. Then sleep for `pause`."""
    if watched := getattr(_current, "watched", None):
        if watched.stopped.is_set():
            raise _Stopped
        watched.path, watched.pulse = path, time.monotonic() + pause
    if pause:
        time.sleep(pause)


class Watched(Generic[T]):
    """An iterable that is run in a thread of its own, at most `ahead` values ahead."""

    def __init__(
        self, values: Callable[[], Iterable[T]], path: str, helpers: Helpers, ahead: int = 1
    ) -> None:
        self.path, self.pulse, self.is_over = path, time.monotonic(), False
        self.stopped = threading.Event()
        self._helpers, self._busy, self._warned = helpers, 0.0, ""
        self.failure: BaseException | None = None
        self._queue: queue.Queue[list[T]] = queue.Queue(ahead)
        self._thread = threading.Thread(target=self._work, args=[values], daemon=True)
        self._thread.start()

    def take(self, seconds: float = _LOOK_SECONDS) -> list[T]:
        """The next value, if one comes in that time. Raises what the work did, or `GaveUp`."""
        if not self.is_over:
            try:
                taken = self._queue.get(timeout=seconds)
            except queue.Empty:
                self._check()
                return []
            self.is_over, self.pulse = not taken, max(self.pulse, time.monotonic())
            if taken:
                return taken
        if self.failure:
            raise self.failure
        return []

    def close(self) -> None:
        self.stopped.set()
        if not self.is_over and self._thread.is_alive():
            self._helpers.close()
            self._thread.join(2 * _LOOK_SECONDS)

    def _work(self, values: Callable[[], Iterable[T]]) -> None:
        _current.watched = self
        try:
            for value in values():
                self._put([value])
        except _Stopped:
            return
        except BaseException as error:
            self.failure = error
        with suppress(_Stopped):
            self._put([])

    def _put(self, message: list[T]) -> None:
        while True:
            working_on(self.path)
            with suppress(queue.Full):
                return self._queue.put(message, timeout=_LOOK_SECONDS)

    def _check(self) -> None:
        if time.monotonic() - self.pulse < 1:
            return
        if abs((busy := self._helpers.cpu_seconds()) - self._busy) > _BUSY_SECONDS:
            self._busy, self.pulse = busy, time.monotonic()
        still, limit = time.monotonic() - self.pulse, max(patience_seconds(), _LEAST_SECONDS)
        if still > limit:
            raise given_up(self.path, "does not answer", still)
        if still > min(_NOTICE_SECONDS, limit / 2) and self._warned != self.path:
            self._warned = self.path
            log.warning("%s: does not answer; waiting up to %s", self.path, duration(limit - still))


def watched_call(function: Callable[[], T], path: str, helpers: Helpers) -> T:
    watched = Watched(lambda: [function()], path, helpers)
    try:
        while not (taken := watched.take()):
            pass
        watched.is_over = True
        return taken[0]
    finally:
        watched.close()


def absence(folder: str) -> str:
    """Why a folder that held originals seems to have lost its mount, if it does."""
    if is_remote(folder):  # S3's requests do their own waiting.
        return ""
    try:
        with os.scandir(folder) as found:
            return "" if any(found) else "is empty or not mounted"
    except (PermissionError, NotADirectoryError):
        return ""
    except OSError as error:
        return f"is away ({cause(error)})"


def waited_for(folder: str) -> bool:
    """Whether the folder was away, and has come back. It raises `GaveUp` if it does not."""
    began, waits, was_away = time.monotonic(), pauses(), False
    while why := absence(folder):
        if (left := began + patience_seconds() - time.monotonic()) <= 0:
            raise given_up(folder, why, time.monotonic() - began)
        if not was_away:
            log.warning("%s: %s; waiting up to %s", folder, why, duration(left))
        was_away = True
        working_on(folder, pause=min(next(waits), left, 2))
    return was_away
