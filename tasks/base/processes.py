"""Helper processes, for work that a damaged file could crash."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from typing import TypeVar

from .errors import EvenlightError
from .text import PrintableFormatter

T = TypeVar("T")
R = TypeVar("R")

_BATCH = 16


@contextmanager
def without_main_script() -> Iterator[None]:
    """Keep new processes from running the caller's script again as they start."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


class Helpers:
    """A pool that starts on first use and outlives the death of its processes."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ProcessPoolExecutor | None = None

    def map(self, function: Callable[[T], R], items: Sequence[T], crashed: R) -> Iterator[R]:
        """`function` of each item in order, or `crashed` for one that killed its process."""
        waiting = deque(items[start : start + _BATCH] for start in range(0, len(items), _BATCH))
        running: deque[tuple[Sequence[T], Future[list[R]]]] = deque()
        while waiting or running:
            while waiting and len(running) < 2 * self.count:
                batch = waiting.popleft()
                running.append((batch, self._submit(function, batch)))
            batch, future = running.popleft()
            try:
                yield from future.result()
            except BrokenProcessPool:  # Any running batch may be to blame, so go one by one.
                waiting.extendleft(other for other, _ in reversed(running))
                running.clear()
                self.close()
                yield from (self.call(function, item, crashed) for item in batch)

    def call(self, function: Callable[[T], R], item: T, crashed: R) -> R:
        try:
            return self._submit(function, [item]).result()[0]
        except BrokenProcessPool:
            self.close()
            return crashed

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _submit(self, function: Callable[[T], R], batch: Sequence[T]) -> Future[list[R]]:
        with without_main_script():
            if not self._pool:
                context = multiprocessing.get_context("spawn")
                self._pool = ProcessPoolExecutor(self.count, context, initializer=_follow_parent)
                if self._pool.submit(int).exception():  # No file must take the blame for this.
                    raise EvenlightError("helper processes cannot start on this machine")
            try:
                return self._pool.submit(_each, function, batch)
            except BrokenProcessPool as error:
                failed: Future[list[R]] = Future()
                failed.set_exception(error)
                return failed


def _each(function: Callable[[T], R], batch: Sequence[T]) -> list[R]:
    return [function(item) for item in batch]


def _follow_parent() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    if logging.lastResort:  # It shows the warnings of this process, which name files.
        logging.lastResort.setFormatter(PrintableFormatter())
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
