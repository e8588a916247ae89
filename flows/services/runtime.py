"""Prefect as a flow needs it: quiet, private, and with a server to talk to.

Import this module before `prefect`, which reads its settings once.
"""

import logging
import math
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...tasks.base.errors import EvenlightError, InputError, Unavailable
from ...tasks.base.patience import (
    KEPT,
    duration,
    first_contact_seconds,
    given_up,
    patience_seconds,
    until_answered,
)
from . import history, run_log
from .environment import server_is_configured, set_defaults
from .orphans import close_abandoned_runs
from .server import embedded_server
from .watchdog import guarded

__all__ = ["embedded_server", "prefect_server", "reporting_to", "server_is_configured"]

log = logging.getLogger(__name__)

# 500 is how a server says that its database is away, and 52x how Cloudflare says 502 to 504.
_SERVER_IS_AWAY = {408, 429, 500, 502, 503, 504, *range(520, 525)}
_NOTICE_SECONDS = 60

set_defaults()
run_log.follow_deployed_run()


@contextmanager
def prefect_server(*, scheduling: bool = False) -> Iterator[None]:
    """Within this, flows report to PREFECT_API_URL or, if it is not set, to an embedded server.

    Their notes reach the run's log, and a run that is killed is marked as crashed. With
    `scheduling`, the processes that are started within this end with it, however it ends.
    """
    import prefect.flow_engine  # Now, while a server that was started ahead is still loading.
    import prefect.task_engine  # noqa: F401
    from prefect.settings import get_current_settings

    with ExitStack() as stack:
        access = {}
        if url := get_current_settings().api.url:
            until_answered(lambda: _check_server(_without_password(url)), first_contact_seconds())
            stack.enter_context(_outlasting_outages(_without_password(url)))
        else:
            own_url, auth = stack.enter_context(embedded_server(scheduling=scheduling))
            stack.enter_context(reporting_to(own_url, auth))
            history.prune()
        settings = get_current_settings().api
        for name in ("url", "auth_string", "key"):
            if value := getattr(settings, name):
                secret = getattr(value, "get_secret_value", None)
                access[f"PREFECT_API_{name.upper()}"] = secret() if secret else value
        close_abandoned_runs()
        stack.enter_context(guarded(access, family=scheduling))
        stack.enter_context(run_log.forwarding())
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


@contextmanager
def _outlasting_outages(url: str) -> Iterator[None]:
    """Have Prefect's client retry for as long as patience lasts, and not in silence."""
    import httpx
    from prefect.settings import (
        PREFECT_CLIENT_MAX_RETRIES,
        PREFECT_CLIENT_RETRY_EXTRA_CODES,
        temporary_settings,
    )

    seconds, away_since, said = patience_seconds(), None, -math.inf
    retries = max(math.ceil(math.log2(min(seconds, 1e6) + 2)) - 1, 0)  # It pauses 2, 4, 8... s.
    client_log = logging.getLogger("prefect.client")
    level, shown = client_log.level, client_log.getEffectiveLevel()

    def notice(record: logging.LogRecord) -> bool:
        nonlocal away_since, said
        if "This is attempt 1/" in str(record.msg):
            away_since = time.monotonic()
            if away_since > said + _NOTICE_SECONDS:
                said = away_since
                log.warning("%s: Prefect does not answer; trying for %s", url, duration(seconds))
        return record.levelno >= shown

    client_log.addFilter(notice)
    client_log.setLevel(logging.DEBUG)
    defaults: dict[Any, Any] = {
        PREFECT_CLIENT_MAX_RETRIES: retries,
        PREFECT_CLIENT_RETRY_EXTRA_CODES: _SERVER_IS_AWAY,
    }
    try:
        with temporary_settings(set_defaults=defaults):
            yield
    except Exception as error:
        reply = first_error(error)
        if not isinstance(reply, httpx.HTTPError):
            raise
        status = reply.response.status_code if isinstance(reply, httpx.HTTPStatusError) else None
        trouble = f"the Prefect server {f'answers HTTP {status}' if status else 'does not answer'}"
        if status and status not in _SERVER_IS_AWAY:
            raise EvenlightError(f"{url}: {trouble}; {KEPT}") from None
        raise given_up(url, trouble, time.monotonic() - away_since if away_since else 0) from None
    finally:
        client_log.removeFilter(notice)
        client_log.setLevel(level)


def first_error(error: Exception) -> Exception:
    """Out of the groups that Prefect's tasks raise, and of its wrappers of httpx's errors."""
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
    return getattr(error, "http_exc", None) or error


def _without_password(url: str) -> str:
    """Up to the last `@`, since a password that was not escaped may hold any character."""
    return re.sub(r"^(\w+://)?.*@", r"\1", url, flags=re.DOTALL)


def _check_server(url: str) -> None:
    """Say in one line why the configured server cannot be used."""
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    absent = f"{url}: no Prefect server answers; start it, or unset PREFECT_API_URL"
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
        kind = Unavailable if status in _SERVER_IS_AWAY else EvenlightError
        raise kind(f"{url}: not a working Prefect API (HTTP {status})") from None
    except (httpx.UnsupportedProtocol, httpx.InvalidURL, ValueError):
        raise EvenlightError(absent) from None
    except httpx.HTTPError:
        raise Unavailable(absent) from None
