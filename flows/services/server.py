"""Starting and ending the process of `embedded.py`. Nothing heavy is imported here."""

import logging
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from ...tasks.base.errors import EvenlightError, InputError
from ...tasks.base.system import detached
from .environment import prefect_home, profile

log = logging.getLogger(__name__)

_STARTUP_SECONDS = 300  # A first start creates the database, perhaps on a busy machine.
_PARTING_SECONDS = 15

lifelines: set[IO[bytes]] = set()  # A server lives while any process holds its one open.
_ahead: list["_Server"] = []


class _Server:
    """It loads at once, but touches the database only when `ready` asks for it."""

    def __init__(self, scheduling: bool, port: int | None) -> None:
        name = "PREFECT_SERVER_API_AUTH_STRING"
        chosen = os.environ.get(name) or profile().get(name) if port is not None else None
        self.auth = chosen or f"evenlight:{secrets.token_urlsafe()}"
        environment = {
            **os.environ,
            name: self.auth,
            "PREFECT_SERVER_UI_ENABLED": str(port is not None),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(prefect_home() / "evenlight-ui"),
        }
        try:
            socket.create_server(("127.0.0.1", port or 0)).close()
        except OSError:
            raise InputError(f"port {port} is in use, or not allowed; choose another") from None
        self._errors, self._asked = tempfile.TemporaryFile(), False  # noqa: SIM115
        arguments = [str(port or 0), "scheduling" if scheduling else "bare"]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.embedded", *arguments],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=environment,
            **detached(),  # After Ctrl-C the run still has its end to report.
        )
        assert self._process.stdin and self._process.stdout
        self._lifeline, self._news = self._process.stdin, self._process.stdout
        lifelines.add(self._lifeline)

    def ready(self) -> str:
        """Its URL, once it serves."""
        self._asked = True
        with suppress(OSError):  # It has ended, and says why below.
            self._lifeline.write(b"\n")
        timeout = threading.Timer(_STARTUP_SECONDS, self._process.kill)
        timeout.start()
        try:
            if port := self._news.readline().strip():
                return f"http://127.0.0.1:{int(port)}/api"
        finally:
            timeout.cancel()
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        errors = [line for line in lines if "Error" in line] or lines or ["no answer in time"]
        raise EvenlightError(f"the Prefect server did not start: {errors[-1].strip()}")

    def close(self) -> None:
        lifelines.discard(self._lifeline)
        with self._process, self._errors:
            self._lifeline.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PARTING_SECONDS if self._asked else 0)
            self._process.kill()


@contextmanager
def loading_ahead() -> Iterator[None]:
    """Load a server now, for the next `embedded_server()` to take. Unused, it leaves no trace."""
    if _ahead:
        yield
        return
    _ahead.append(server := _Server(scheduling=False, port=None))
    try:
        yield
    finally:
        if server in _ahead:
            _ahead.remove(server)
            server.close()


@contextmanager
def embedded_server(
    *, scheduling: bool = False, port: int | None = None
) -> Iterator[tuple[str, str]]:
    """A server on loopback, over Prefect's usual database: its URL and auth string.

    On a chosen `port` it is for people too: it has the web pages, and the user's own auth string.
    """
    log.info("starting a Prefect server")
    with ExitStack() as stack:
        is_plain = not scheduling and port is None
        server = _ahead.pop() if _ahead and is_plain else _Server(scheduling, port)
        stack.callback(server.close)
        yield server.ready(), server.auth
