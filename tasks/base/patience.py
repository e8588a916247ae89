"""How long a run waits for storage, a server or a cluster that is away, and how it says so."""

import logging
import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from .errors import GaveUp, InputError, Unavailable

log = logging.getLogger(__name__)

T = TypeVar("T")

VARIABLE = "EVENLIGHT_PATIENCE"
DEFAULT_SECONDS = 300.0
KEPT = "finished work is kept, and the same command resumes it"

_FIRST_CONTACT_SECONDS = 45.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 10.0
_NO_WORKER_NOTICE, _NO_PROGRESS_NOTICE = 5.0, 25.0
_FIRST_REMINDER, _RAREST_REMINDER = 60.0, 600.0


def parse_patience(value: str | float) -> float:
    try:
        if not isinstance(value, bool) and float(value) >= 0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"patience must be a number of seconds, 0 or more, not {value!r}")


def chosen_patience() -> float | None:
    """What the user set, if anything. `patience(...)` of it passes it on to a remote worker."""
    text = os.environ.get(VARIABLE, "").strip()
    return parse_patience(text) if text else None


def patience_seconds() -> float:
    chosen = chosen_patience()
    return DEFAULT_SECONDS if chosen is None else chosen


def first_contact_seconds() -> float:
    """For a server that has not answered yet, whose address may simply be wrong."""
    chosen = chosen_patience()
    return _FIRST_CONTACT_SECONDS if chosen is None else chosen


@contextmanager
def patience(seconds: float | None) -> Iterator[None]:
    """Set the time for this whole process and those that it starts. None changes nothing."""
    if seconds is None:
        yield
        return
    before = os.environ.get(VARIABLE)
    os.environ[VARIABLE] = str(parse_patience(seconds))
    try:
        yield
    finally:
        if before is None:
            os.environ.pop(VARIABLE, None)
        else:
            os.environ[VARIABLE] = before


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def given_up(name: str, trouble: str, seconds: float) -> GaveUp:
    return GaveUp(f"{name}: {trouble}; gave up after {duration(seconds)} (see --patience); {KEPT}")


def pauses() -> Iterator[float]:
    """Ever longer, and uneven, so that many workers do not all come back at once."""
    pause = _FIRST_PAUSE
    while True:
        yield pause * random.uniform(0.5, 1)
        pause = min(2 * pause, _LONGEST_PAUSE)


def until_answered(attempt: Callable[[], T], seconds: float) -> T:
    """Repeat `attempt` while it raises `Unavailable`, which is logged once, and raised last."""
    began, said = time.monotonic(), False
    waits = pauses()
    while True:
        try:
            return attempt()
        except Unavailable as error:
            left = began + seconds - time.monotonic()
            if left <= 0:
                raise GaveUp(str(error)) from None
            if not said:
                log.warning("%s (trying for up to %s)", error, duration(left))
            said = True
            time.sleep(min(next(waits), left))


class Watch:
    """For a loop that waits on the cluster called `name`.

    Call `progressed` when a piece is finished, and `poll` every few seconds between.
    """

    def __init__(self, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._name, self._clock = name, clock
        self.progressed()

    def progressed(self) -> None:
        self.last_progress = self._activity = self._clock()
        self._said, self._remind_at, self._interval = "", 0.0, _FIRST_REMINDER

    def poll(self, workers: int, running: int = 0) -> None:
        """Warn of a wait, and raise `GaveUp` once patience is over.

        `running` counts the tasks that live workers are executing. Those may take any time, unless
        the user has set the patience.
        """
        now = self._clock()
        working = bool(workers and running)
        if working and chosen_patience() is None:
            self._activity = now
        trouble = "no progress" if workers else "no worker"
        idle, still = now - self._activity, now - self.last_progress
        if idle > max(patience_seconds(), 1.0):  # Even an idle cluster needs a moment.
            raise given_up(self._name, trouble, idle)
        notice = _NO_PROGRESS_NOTICE if workers else _NO_WORKER_NOTICE
        if still < notice or (trouble == self._said and now < self._remind_at):
            return
        self._said, self._remind_at = trouble, now + self._interval
        self._interval = min(2 * self._interval, _RAREST_REMINDER)
        if not workers:
            left = duration(patience_seconds() - idle)
            log.warning("%s: no worker; waiting up to %s for one to join", self._name, left)
        else:
            state = "work is still running" if working else "no worker has taken the work"
            log.warning("%s: no progress for %s; %s", self._name, duration(still), state)
