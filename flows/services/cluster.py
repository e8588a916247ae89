"""A Dask client, on a cluster of our own or on one that is already running."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import dask.config
from distributed import Client, LocalCluster, Security

from ...tasks.base.errors import EvenlightError, InputError
from ...tasks.base.machine import usable_cores
from ...tasks.base.processes import without_main_script

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 15
# Ctrl-C reaches every process of a terminal. The run stops its workers itself, and quietly.
_IGNORE_INTERRUPTS = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
_WORKER_WAIT_SECONDS = 3600  # A batch queue may take long to grant the first worker.

# Work is sized to fit before it starts, and its results are small. A worker that paused to wait
# for memory that Dask does not manage would wait for ever.
_WORKER_SETTINGS = {
    f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause", "terminate")
}
# These feed a dashboard that is not served, and take their time from the workers' cores.
_NO_MONITORS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}


@contextmanager
def connect(
    scheduler: str, *, workers: int | None = None, memory: int | None = None
) -> Iterator[Client]:
    """Start a cluster if `scheduler` is "local", or join the one at that address.

    `workers` and `memory` (bytes, for all workers together) size a local cluster. TLS is set up
    through Dask's own configuration.
    """
    if scheduler.strip().lower() == "local":
        with local_cluster(workers, memory) as client:
            yield client
    else:
        with _join(scheduler.strip()) as client:
            await_worker(client)
            yield client


@contextmanager
def local_cluster(
    workers: int | None, memory: int | None, port: int = 0, security: Security | None = None
) -> Iterator[Client]:
    """Single-threaded worker processes, and a scheduler that listens on loopback alone."""
    workers = workers or usable_cores()
    with (
        dask.config.set(_WORKER_SETTINGS | _NO_MONITORS),
        without_main_script(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory // workers if memory else "auto",
            host="127.0.0.1",
            scheduler_port=port,
            security=security,
            dashboard_address="127.0.0.1:0",  # Its health routes listen even with no dashboard.
            scheduler_kwargs={"dashboard": False},
            preload=[_IGNORE_INTERRUPTS],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        yield client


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
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except FileNotFoundError:
        raise InputError(f"{address}: a TLS certificate or key file is missing") from None
    except (OSError, RuntimeError, ValueError) as error:
        causes = (error, error.__cause__, error.__context__)
        if any(isinstance(cause, ssl.SSLError) for cause in causes):
            raise EvenlightError(f"{address}: TLS failed; check the certificates") from None
        if isinstance(error, OSError):
            hint = "accepts these certificates" if scheme == "tls" else "answers without TLS"
            raise EvenlightError(f"{address}: no Dask scheduler {hint} there") from None
        raise InputError(f"{address}: {str(error).splitlines()[0]}") from None


def address_of(client: Client) -> str:
    assert client.scheduler
    return str(client.scheduler.address)


def await_worker(client: Client) -> None:
    if client.nthreads():
        return
    address = address_of(client)
    log.warning("%s: waiting for a worker to join", address)
    try:
        client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
    except TimeoutError:
        raise EvenlightError(f"{address}: no worker joined within an hour") from None
