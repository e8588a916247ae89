"""The settings that Prefect finds in the environment, read and set without importing it."""

import atexit
import os
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    # Failures are reported by us, in one line. The server still receives the run's log.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def prefect_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()


def profile() -> dict[str, Any]:
    """What the user has chosen with `prefect config set`."""
    path = Path(os.environ.get("PREFECT_PROFILES_PATH", prefect_home() / "profiles.toml"))
    try:
        stored = tomllib.loads(path.read_text("utf-8"))
        return dict(stored["profiles"][os.environ.get("PREFECT_PROFILE") or stored["active"]])
    except (OSError, ValueError, KeyError):
        return {}


def set_defaults() -> None:
    _keep_loopback_from_proxies()
    chosen = {**profile(), **os.environ}
    if "PREFECT_SERVER_ANALYTICS_ENABLED" not in chosen:
        os.environ.setdefault("DO_NOT_TRACK", "1")
    os.environ.update({name: value for name, value in _DEFAULTS.items() if name not in chosen})
    home = prefect_home()
    if not os.access(home if os.path.exists(home) else _existing_parent(home), os.W_OK):
        os.environ.setdefault("PREFECT_PROFILES_PATH", str(home / "profiles.toml"))
        os.environ["PREFECT_HOME"] = spare = tempfile.mkdtemp(prefix="evenlight-prefect-")
        atexit.register(shutil.rmtree, spare, ignore_errors=True)


def _keep_loopback_from_proxies() -> None:
    """A proxy cannot reach this machine's loopback, and must not see what is sent there."""
    from urllib.request import getproxies

    proxies = getproxies()
    exempt = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if proxies and "*" not in exempt:
        if sys.platform == "darwin":  # The system's proxies count only while no variable is set.
            for scheme, url in proxies.items():
                os.environ.setdefault(f"{scheme}_proxy", url)
        hosts = ",".join(dict.fromkeys([*exempt, *_LOOPBACK]))
        os.environ.update(no_proxy=hosts, NO_PROXY=hosts)


def _existing_parent(path: Path) -> Path:
    return next(parent for parent in path.absolute().parents if os.path.exists(parent))


def server_is_configured() -> bool:
    """Whether the user has a Prefect server. Asking Prefect itself takes seconds."""
    return bool(os.environ.get("PREFECT_API_URL") or profile().get("PREFECT_API_URL"))
