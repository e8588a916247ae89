"""A Dask client, on a cluster of our own or on one that is already running."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask.config
from distributed import Client
from distributed.utils import silence_logging_cmgr

from ...tasks.base.errors import EvenlightError, InputError, Unavailable
from ...tasks.base.patience import (
    KEPT,
    first_contact_seconds,
    patience_seconds,
    until_answered,
)
from .local import LocalStart, local_cluster

__all__ = ["address_of", "connect", "local_cluster", "starting_ahead"]

_CONNECT_SECONDS = 10

_ahead: dict[tuple[int | None, int | None], LocalStart] = {}


@contextmanager
def connect(
    scheduler: str, *, workers: int | None = None, memory: int | None = None
) -> Iterator[Client]:
    """Start a cluster if `scheduler` is "local", or join the one at that address.

    `workers` and `memory` (bytes, for all workers together) size a local cluster. TLS is set up
    through Dask's own configuration. If the scheduler goes away, the client's futures are
    cancelled, and it reconnects for as long as patience lasts.
    """
    with ExitStack() as stack:
        if not _is_local(scheduler):
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # Dask logs tracebacks.
            client = stack.enter_context(_join(scheduler.strip()))
            stack.enter_context(_naming_a_loss(scheduler.strip()))
        elif started := _ahead.pop((workers, memory), None):
            stack.callback(started.close)
            client = started.client()
        else:
            client = stack.enter_context(local_cluster(workers, memory))
        yield client


@contextmanager
def starting_ahead(scheduler: str, workers: int | None, memory: int | None) -> Iterator[None]:
    """Start a local cluster in the background, for `connect` to take."""
    if not _is_local(scheduler) or (workers, memory) in _ahead:
        yield
        return
    _ahead[workers, memory] = started = LocalStart(workers, memory)
    try:
        yield
    finally:
        _ahead.pop((workers, memory), None)
        started.close()


def _is_local(scheduler: str) -> bool:
    return scheduler.strip().lower() == "local"


@contextmanager
def _naming_a_loss(address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_lost_scheduler(error):
            raise
        raise Unavailable(f"{address}: the connection to the scheduler was lost; {KEPT}") from None


def is_lost_scheduler(error: BaseException) -> bool:
    """Whether this is one of the ways in which Dask's client says so."""
    kind = type(error).__name__
    if kind in ("CommClosedError", "ClosedClientError", "FutureCancelledError"):
        return True
    return type(error) is OSError and str(error).startswith("Timed out")


def _join(address: str) -> Client:
    scheme, _, place = address.rpartition("://")
    if scheme not in ("", "tcp", "tls") or not place.rpartition(":")[2].isdigit():
        raise InputError(
            f"scheduler must be local, tcp://HOST:PORT or tls://HOST:PORT, not {address}"
        )
    if scheme == "tls" and not dask.config.get("distributed.comm.tls.ca-file", None):
        raise InputError(
            f"{address}: no certificates; set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
            "..__CLIENT__CERT and ..__CLIENT__KEY"
        )
    client = until_answered(lambda: _reach(address), first_contact_seconds())
    client._timeout = max(patience_seconds(), _CONNECT_SECONDS)  # How long it tries to reconnect.
    return client


def _reach(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except FileNotFoundError:
        raise InputError(f"{address}: a TLS certificate or key file is missing") from None
    except (OSError, RuntimeError, ValueError) as error:
        causes = (error, error.__cause__, error.__context__)
        if any(isinstance(cause, ssl.SSLError) for cause in causes):
            raise EvenlightError(f"{address}: TLS failed; check the certificates") from None
        if isinstance(error, OSError):
            secure = address.startswith("tls")
            hint = "accepts these certificates" if secure else "answers without TLS"
            raise Unavailable(f"{address}: no Dask scheduler {hint} there") from None
        raise InputError(f"{address}: {str(error).splitlines()[0]}") from None


def address_of(client: Client) -> str:
    return str(client.scheduler.address if client.scheduler else "the Dask scheduler")
