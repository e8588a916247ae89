"""A Prefect server and a Dask cluster on this machine, for other commands to use."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

from . import runtime  # isort: skip

import dask.config
from distributed import Security

from ...tasks.base.errors import InputError
from ...tasks.storage.failures import cause
from .cluster import address_of, local_cluster

log = logging.getLogger(__name__)

DASHBOARD = "DASK_DASHBOARD_URL"  # For people: no client reads it.


@contextmanager
def stack(
    *,
    port: int,
    scheduler_port: int,
    dashboard_port: int | None,
    workers: int | None,
    memory: int | None,
    tls: str | None,
) -> Iterator[dict[str, str]]:
    """Start everything on loopback. Gives the environment that clients need, and sets it here."""
    environment = use_certificates(tls) if tls else {}
    with ExitStack() as running:
        security = Security() if tls else None
        if dashboard_port is not None and not find_spec("bokeh"):
            log.warning("Dask's dashboard needs bokeh: pip install bokeh")
            dashboard_port = None
        try:
            with warnings.catch_warnings():  # Dask takes a free port if that one is in use.
                warnings.filterwarnings("ignore", "Port .* is already in use")
                client = running.enter_context(
                    local_cluster(workers, memory, scheduler_port, security, dashboard_port)
                )
        except RuntimeError as error:
            raise InputError(
                f"no Dask scheduler on port {scheduler_port}: {cause(error.__cause__ or error)}"
            ) from None
        url, auth = running.enter_context(runtime.embedded_server(scheduling=True, port=port))
        running.enter_context(runtime.reporting_to(url, auth))
        environment |= {
            "PREFECT_API_URL": url,
            "PREFECT_API_AUTH_STRING": auth,
            "DASK_SCHEDULER_ADDRESS": address_of(client),
        }
        if dashboard_port is not None:
            environment[DASHBOARD] = client.dashboard_link
        yield environment


def use_certificates(place: str) -> dict[str, str]:
    """Set Dask to one self-signed certificate that all parties share; it is made if absent."""
    folder = Path(place).absolute()
    certificate, key = folder / "cert.pem", folder / "key.pem"
    if not (certificate.exists() or key.exists()):
        folder.mkdir(parents=True, exist_ok=True)
        made = Security.temporary()
        key.touch(0o600)
        key.write_text(made.tls_client_key, "utf-8")
        certificate.write_text(made.tls_client_cert, "utf-8")
    if not (certificate.exists() and key.exists()):
        raise InputError(f"{folder}: needs both cert.pem and key.pem, or neither")
    prefix = "DASK_DISTRIBUTED__COMM__"
    settings = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(certificate)}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        settings[f"{prefix}TLS__{role}__CERT"] = str(certificate)
        settings[f"{prefix}TLS__{role}__KEY"] = str(key)
    os.environ.update(settings)
    dask.config.refresh()
    return settings
