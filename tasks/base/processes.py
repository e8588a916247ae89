"""Helper processes, for work that a damaged file could crash."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from itertools import islice
from queue import SimpleQueue
from typing import IO, Any, TypeAlias, TypeVar

from .errors import EvenlightError
from .system import private_stdio
from .text import PrintableFormatter

T = TypeVar("T")
R = TypeVar("R")

_Requests: TypeAlias = "SimpleQueue[tuple[bytes, Future[Any]] | None]"

_BATCH = 16
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


@contextmanager
def without_main_script() -> Iterator[None]:
    """Keep new processes from running the caller's script again as they start."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


class _Crashed(Exception):
    pass


class Helpers:
    """A pool, safe for threads, that starts on first use and outlives the death of its processes.

    It is not multiprocessing's, which at exit waits for a process that a frozen mount holds.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._lock = threading.Lock()
        self._requests: _Requests = SimpleQueue()
        self._helpers: list[_Helper] = []
        self._unanswered: set[Future[Any]] = set()

    def map(self, function: Callable[[T], R], items: Iterable[T], crashed: R) -> Iterator[R]:
        """`function` of each item in order, or `crashed` for one that killed its process."""
        source, running = iter(items), deque[tuple[list[T], Future[list[R]]]]()
        while True:
            while len(running) < 2 * self.count and (batch := list(islice(source, _BATCH))):
                running.append((batch, self._submit(function, batch)))
            if not running:
                return
            batch, future = running.popleft()
            try:
                yield from future.result()
            except _Crashed:
                yield from (self.call(function, item, crashed) for item in batch)

    def call(self, function: Callable[[T], R], item: T, crashed: R) -> R:
        try:
            return self._submit(function, [item]).result()[0]
        except _Crashed:
            return crashed

    def cpu_seconds(self) -> float:
        """Of the live processes. It stands still while they wait on a frozen mount."""
        import psutil

        seconds = 0.0
        for running in [helper.process for helper in self._helpers]:
            with suppress(psutil.Error):
                if running:  # On Windows, a virtual environment's Python starts the real one.
                    family = [first := psutil.Process(running.pid), *first.children()]
                    seconds += sum(sum(each.cpu_times()[:2]) for each in family)
        return seconds

    def close(self) -> None:
        """Kill the processes, and wait for none. Unanswered calls raise; later ones start anew."""
        with self._lock:
            for future in list(self._unanswered):
                with suppress(InvalidStateError):
                    future.set_exception(EvenlightError("the helper processes were stopped"))
            for helper in self._helpers:
                helper.kill()
                self._requests.put(None)
            self._requests, self._helpers = SimpleQueue(), []

    def _submit(self, function: Callable[[T], R], batch: Sequence[T]) -> Future[list[R]]:
        future, message = Future[list[R]](), pickle.dumps((function, batch))
        with self._lock:
            self._unanswered.add(future)
            future.add_done_callback(self._unanswered.discard)
            if len(self._helpers) < min(self.count, len(self._unanswered)):
                self._helpers.append(helper := _Helper())
                threading.Thread(target=helper.attend, args=[self._requests], daemon=True).start()
            self._requests.put((message, future))
        return future


class _Helper:
    """One process at a time, driven by one thread."""

    process: "subprocess.Popen[bytes] | None" = None

    def attend(self, requests: _Requests) -> None:
        while request := requests.get():
            message, future = request
            with suppress(InvalidStateError):  # The pool has been closed.
                try:
                    future.set_result(self._ask(message, future))
                except Exception as error:
                    future.set_exception(error)
        self._end()

    def kill(self) -> None:
        if process := self.process:
            process.kill()

    def _ask(self, message: bytes, future: Future[Any]) -> Any:
        if not (self.process or future.done()):
            command, pipe = [sys.executable, "-P", "-c", _START, *sys.path], subprocess.PIPE
            self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe)
            try:
                self._exchange(pickle.dumps((int, [])))
            except _Crashed:  # No file must take the blame for this.
                raise EvenlightError("helper processes cannot start on this machine") from None
        return future.done() or self._exchange(message)

    def _exchange(self, message: bytes) -> list[Any]:
        assert self.process and self.process.stdin and self.process.stdout
        try:
            _send(self.process.stdin, message)
            reply = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._end()
            raise _Crashed from None
        if isinstance(results := pickle.loads(reply), Exception):
            raise results
        return list(results)

    def _end(self) -> None:
        if process := self.process:
            self.process = None
            with suppress(OSError), process:
                process.kill()


def _send(pipe: IO[bytes], message: bytes) -> None:
    """Pickled once more, so that a message that cannot be loaded does not break the stream."""
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """A helper's life, which ends with its parent's."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if logging.lastResort:  # It shows the warnings of this process, which name files.
        logging.lastResort.setFormatter(PrintableFormatter())
    (requests, replies), received = private_stdio(), SimpleQueue[bytes]()

    def listen() -> None:
        try:
            while True:
                received.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, batch = pickle.loads(received.get())
            reply = pickle.dumps([function(item) for item in batch])
        except Exception as error:
            error.add_note(traceback.format_exc())
            reply = pickle.dumps(error)
        _send(replies, reply)
