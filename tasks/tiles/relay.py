"""Workers' warnings and signs of progress, sent to the driver as Dask events.

A handler lives for one task. `Client.forward_logging` needs a plugin instead, which a killed run
would leave on a shared scheduler, and which one run's end would take away from another.
"""

import logging
import re
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, Worker

from ..base import progress

log = logging.getLogger(__name__)

_TOPIC = "evenlight"
_HEARTBEAT_SECONDS = 1.0
_REPEAT_SECONDS = 60  # Every worker meets the same outage, which is news once.

_subscribed: "weakref.WeakSet[Client]" = weakref.WeakSet()
_shown: dict[str, float] = {}
heartbeats: dict[str, float] = {}  # The keys that the driver watches, and their last progress.


class _Sender(logging.Handler):
    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker, self._key = worker, str(worker.get_current_task())
        self._thread, self._last = threading.get_ident(), time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == log.name or (
            record.thread != self._thread and record.thread in self._worker.active_threads
        ):
            return  # An echo in a cluster of threads, or another task's record.
        if record.levelno >= logging.WARNING:
            self._worker.log_event(_TOPIC, [self._key, record.getMessage()])
        elif hasattr(record, "progress") and time.monotonic() > self._last + _HEARTBEAT_SECONDS:
            self._last = time.monotonic()
            self._worker.log_event(_TOPIC, [self._key, ""])


@contextmanager
def sending(worker: Worker) -> Iterator[None]:
    """On a worker, around one task."""
    ours, sender = logging.getLogger("evenlight"), _Sender(worker)
    progress.log.setLevel(logging.DEBUG)
    ours.addHandler(sender)
    try:
        yield
    finally:
        ours.removeHandler(sender)


def listen(client: Client) -> None:
    if client not in _subscribed:
        client.subscribe_topic(_TOPIC, _receive)
        _subscribed.add(client)


def _receive(event: tuple[float, Any]) -> None:
    (key, message), now = event[1], time.monotonic()
    gist = re.sub(r"trying for .*", "", message)
    if not message and key in heartbeats:
        heartbeats[key] = now
    elif message and now - _shown.get(gist, -_REPEAT_SECONDS) >= _REPEAT_SECONDS:
        _shown[gist] = now
        log.warning("%s", message)
