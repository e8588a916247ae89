"""Prefect as a flow needs it: quiet, private, and with a server to talk to.

Import this module before `prefect`, which reads its settings once.
"""

import atexit
import logging
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ...tasks.base.errors import EvenlightError, InputError
from ...tasks.storage.locks import in_turn

log = logging.getLogger(__name__)

_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    # Failures are reported by us, in one line. The server still receives the run's log.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}
_STARTUP_SECONDS = 300  # A first start creates the database, perhaps on a busy machine.


def prefect_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()


def _profile() -> dict[str, Any]:
    """What the user has chosen with `prefect config set`."""
    path = Path(os.environ.get("PREFECT_PROFILES_PATH", prefect_home() / "profiles.toml"))
    try:
        stored = tomllib.loads(path.read_text("utf-8"))
        return dict(stored["profiles"][os.environ.get("PREFECT_PROFILE") or stored["active"]])
    except (OSError, ValueError, KeyError):
        return {}


def _set_defaults() -> None:
    chosen = {**_profile(), **os.environ}
    if "PREFECT_SERVER_ANALYTICS_ENABLED" not in chosen:
        os.environ.setdefault("DO_NOT_TRACK", "1")
    os.environ.update({name: value for name, value in _DEFAULTS.items() if name not in chosen})
    home = prefect_home()
    if not os.access(home if os.path.exists(home) else _existing_parent(home), os.W_OK):
        os.environ.setdefault("PREFECT_PROFILES_PATH", str(home / "profiles.toml"))
        os.environ["PREFECT_HOME"] = spare = tempfile.mkdtemp(prefix="evenlight-prefect-")
        atexit.register(shutil.rmtree, spare, ignore_errors=True)


def _existing_parent(path: Path) -> Path:
    return next(parent for parent in path.absolute().parents if os.path.exists(parent))


def server_is_configured() -> bool:
    """Whether the user has a Prefect server. Asking Prefect itself takes seconds."""
    return bool(os.environ.get("PREFECT_API_URL") or _profile().get("PREFECT_API_URL"))


_set_defaults()


@contextmanager
def prefect_server(*, scheduling: bool = False) -> Iterator[None]:
    """Within this, flows report to PREFECT_API_URL or, if it is not set, to an embedded server."""
    from prefect.settings import get_current_settings

    if url := get_current_settings().api.url:
        _check_server(url)
        yield
        return

    with embedded_server(scheduling=scheduling) as (url, auth), reporting_to(url, auth):
        yield


@contextmanager
def reporting_to(url: str, auth: str) -> Iterator[None]:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: auth}):
        try:
            yield
        finally:  # Logs and events are sent in the background, and the server may be next to go.
            for worker in (APILogWorker, EventsWorker):
                worker.drain_all(timeout=10)


def _check_server(url: str) -> None:
    """Say at once, and in one line, why the configured server cannot be used."""
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    try:
        with (
            temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}),
            get_client(sync_client=True) as client,
        ):
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        if (status := error.response.status_code) in (401, 403):
            raise InputError(
                f"{url}: the Prefect server refused access; check PREFECT_API_AUTH_STRING"
            ) from None
        raise EvenlightError(f"{url}: not a working Prefect API (HTTP {status})") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError):
        raise EvenlightError(
            f"{url}: no Prefect server answers; start it, or unset PREFECT_API_URL"
        ) from None


@contextmanager
def embedded_server(
    *, scheduling: bool = False, port: int | None = None
) -> Iterator[tuple[str, str]]:
    """A server on loopback, over Prefect's usual database: its URL and auth string.

    On a chosen `port` it is for people too: it has the web pages, and the user's own auth string.
    """
    log.info("starting a Prefect server")
    name = "PREFECT_SERVER_API_AUTH_STRING"
    chosen = os.environ.get(name) or _profile().get(name) if port is not None else None
    auth = chosen or f"evenlight:{secrets.token_urlsafe()}"
    environment = {
        **os.environ,
        name: auth,
        "PREFECT_SERVER_UI_ENABLED": str(port is not None),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(prefect_home() / "evenlight-ui"),
    }
    arguments = [str(port or 0), "scheduling" if scheduling else "bare"]
    with ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile())
        prefect_home().mkdir(parents=True, exist_ok=True)
        # Two servers must not create or migrate the database together.
        with in_turn(str(prefect_home() / "database"), "waiting for another to start"):
            server = stack.enter_context(  # Leaving closes its input, which ends it.
                subprocess.Popen(
                    [sys.executable, "-P", "-m", f"{__package__}.embedded", *arguments],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    env=environment,
                    start_new_session=True,  # After Ctrl-C the run still has its end to report.
                )
            )
            assert server.stdout
            bound = server.stdout.readline().strip()
            if port and not bound:
                raise InputError(f"port {port} is in use, or not allowed; choose another")
            url = f"http://127.0.0.1:{int(bound or 0)}/api"
            _wait_for_server(url, server, errors)
        yield url, auth


def _wait_for_server(url: str, process: "subprocess.Popen[bytes]", output: IO[bytes]) -> None:
    """Return once the server that `process` runs is healthy, or say how it failed."""
    import httpx

    deadline = time.monotonic() + _STARTUP_SECONDS
    with httpx.Client(trust_env=False, timeout=5) as client:
        while process.poll() is None and time.monotonic() < deadline:
            try:
                if client.get(f"{url}/health").is_success:
                    return
            except httpx.TransportError:
                pass
            time.sleep(0.1)
    output.seek(0)
    lines = output.read().decode(errors="replace").strip().splitlines()
    errors = [line for line in lines if "Error" in line] or lines or ["no answer in time"]
    raise EvenlightError(f"the Prefect server did not start: {errors[-1].strip()}")
