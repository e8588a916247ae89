"""An `evenlight` command in a process of its own, with its progress, and a way to stop it.

The child writes its progress as lines of JSON, and stops when its standard input closes. So a
cancel works on every system, and a killed editor leaves nothing running.
"""

import _thread
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import IO, Any, cast

from ..base import progress
from ..base.system import WINDOWS, private_stdio

_MARK = "evenlight-progress "
_LINES_KEPT = 6
_numbers = count(1)


class BackgroundJob:
    def __init__(
        self, title: str, command: Sequence[str], tidy: Callable[[], object] = lambda: None
    ) -> None:
        self.title, self.state, self._number = title, "running", next(_numbers)
        self._progress: dict[str, Any] | None = None
        self._lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        )
        self._input = cast(IO[str], self._process.stdin)
        self._reader = threading.Thread(target=self._follow, args=(tidy,), daemon=True)
        self._reader.start()

    def describe(self) -> dict[str, Any]:
        named = {"id": self._number, "title": self.title, "state": self.state}
        return named | {"progress": self._progress, "lines": list(self._lines)}

    def cancel(self) -> None:
        with suppress(OSError):
            self._input.close()

    def wait(self) -> None:
        self._reader.join()

    def _follow(self, tidy: Callable[[], object]) -> None:
        with self._process as process:
            for line in process.stdout or ():
                if line.startswith(_MARK):
                    self._progress = json.loads(line.removeprefix(_MARK))
                elif line.strip():
                    self._lines.append(line.strip().removeprefix("evenlight: "))
            failed, cancelled = process.wait(), self._input.closed
        tidy()
        if failed and cancelled:
            self._lines.clear()
        self.state = "done" if not failed else "cancelled" if cancelled else "failed"


def run_as_child(main: Callable[[], int]) -> None:
    """The other end of a `BackgroundJob`."""
    from_parent, to_parent = private_stdio()

    def interrupt_when_closed() -> None:
        os.read(from_parent.fileno(), 1)
        # Only a real signal ends a wait for a lock, and Windows has none to send.
        _thread.interrupt_main() if WINDOWS else os.kill(os.getpid(), signal.SIGINT)

    def send_progress(record: logging.LogRecord) -> bool:
        line = f"{_MARK}{json.dumps(vars(record)['progress']._asdict())}\n"
        with suppress(OSError):  # The editor has gone, and the interruption is on its way.
            os.write(to_parent.fileno(), line.encode())
        return False

    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's `&` turns it off.
    threading.Thread(target=interrupt_when_closed, daemon=True).start()
    progress.log.setLevel(logging.DEBUG)
    progress.log.addFilter(send_progress)
    sys.exit(main())
