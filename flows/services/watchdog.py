"""A small process that clears up after a run that was killed: `python -m` this module, [MARK].

When its standard input closes, it ends the processes that bear MARK, and tells Prefect which runs
died. It keeps an embedded server alive until then.
"""

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...tasks.base.system import detached

_MARK = "EVENLIGHT_STARTED_BY"
_GRACE_SECONDS = 5


@contextmanager
def guarded(access: dict[str, str], *, family: bool) -> Iterator[None]:
    """`access` is the environment that reaches the server. `family` marks new processes."""
    from .server import lifelines

    mark, before = secrets.token_hex(8), os.environ.get(_MARK)
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *([mark] if family else [])],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | access,
        **detached(inherits=list(lifelines)),
    ) as watchdog:
        if family:
            os.environ[_MARK] = mark
        try:
            yield
        finally:
            if family:
                del os.environ[_MARK]
                os.environ.update({_MARK: before} if before else {})
            else:  # This process is alive, and has reported its own end.
                watchdog.kill()


def _end_family(mark: str) -> None:
    """By their environment, since orphans no longer show whose children they were."""
    import psutil

    def family() -> list[psutil.Process]:
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(_MARK) == mark:
                    found.append(process)
        return found

    for end in (psutil.Process.terminate, psutil.Process.kill):
        for process in family():
            with suppress(psutil.Error):
                end(process)
        deadline = time.monotonic() + _GRACE_SECONDS
        while family() and time.monotonic() < deadline:
            time.sleep(0.2)


def main(mark: str | None) -> None:
    sys.stdin.buffer.read()
    if mark:
        _end_family(mark)
    time.sleep(0.2)  # A dying process gives up its locks a moment after its pipes.
    from .orphans import close_abandoned_runs

    close_abandoned_runs()


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
