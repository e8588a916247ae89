"""The Prefect server of a run that has none: `python -m` this module, SOCKET, scheduling|bare.

It loads, waits for a byte on its standard input, and answers with one when it serves. It lives
until that input closes, so it cannot outlast a killed run.

Loading Prefect is most of a small run's time, so a bare server leaves out what a run never asks
for. Each saving does nothing if Prefect changes beneath it.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace
from typing import Any

from ...tasks.storage.locks import in_turn
from . import database
from .environment import prefect_home, profile

_PARTING_SECONDS = 10.0
_SETTINGS = {
    "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",
    # Written one by one, the tasks' states would lag behind a quick run.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}
_BARE_SETTINGS = {"PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}
_UNUSED_ROUTES = (
    *("automations", "block_capabilities", "block_documents", "block_schemas", "block_types"),
    *("collections", "deployments", "saved_searches", "task_workers", "templates", "variables"),
    "work_queues",
)
# FastAPI prepares each group of routes when a request first passes it, so these go in front.
_FIRST_ROUTES = ("admin", "csrf_token", "flows", "flow_runs", "logs", "artifacts", "events")
_MIGRATE = ("PREFECT_API_DATABASE_MIGRATE_ON_START", "PREFECT_SERVER_DATABASE_MIGRATE_ON_START")
_UNUSED_MODULES = ("trio", "httpx._main")  # Their importers do without them.


def main(listener: socket.socket, scheduling: bool) -> None:
    wanted, ending, serving = threading.Event(), threading.Event(), threading.Event()

    def follow_input() -> None:
        while os.read(sys.stdin.fileno(), 1):
            wanted.set()
        if serving.is_set():  # What has been reported is still to be written down.
            ending.set()
            threading.Event().wait(_PARTING_SECONDS)
        os._exit(0)

    threading.Thread(target=follow_input, daemon=True).start()
    news = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    gc.disable()  # Starting makes millions of objects, and little garbage.
    migrating = not _is_off(_MIGRATE)
    os.environ.update(dict.fromkeys(_MIGRATE, "false"))  # `database` does it, when there is need.
    app = _load(scheduling)
    wanted.wait()
    asyncio.run(_serve(app, listener, migrating, news, serving, ending))


def _is_off(names: tuple[str, ...]) -> bool:
    chosen = profile() | dict(os.environ)
    return any(str(chosen.get(name)).lower() in ("false", "0", "no", "off") for name in names)


def _load(scheduling: bool) -> Any:
    for name, value in (_SETTINGS if scheduling else _SETTINGS | _BARE_SETTINGS).items():
        os.environ.setdefault(name, value)
    sys.modules.update(dict.fromkeys(_UNUSED_MODULES))  # type: ignore[arg-type]
    import prefect.server.api

    if not scheduling:
        from fastapi import APIRouter

        for name in _UNUSED_ROUTES:
            vars(prefect.server.api).setdefault(name, SimpleNamespace(router=APIRouter()))
    from prefect.logging import configuration
    from prefect.server.api import server
    from prefect.settings import Settings

    # Both render every setting: to tell apart the apps of one process, and to adorn its errors.
    vars(configuration)["setup_logging"] = lambda *_, **__: None
    Settings.hash_key = lambda self: "only"  # type: ignore[method-assign]
    if routers := getattr(server, "API_ROUTERS", None):
        groups = (getattr(prefect.server.api, name, None) for name in _FIRST_ROUTES)
        first = [group.router for group in groups if group]
        vars(server)["API_ROUTERS"] = sorted(routers, key=lambda r: all(r is not f for f in first))
    if not scheduling and not database.is_due_for_tidying():
        vars(server)["background_worker"] = _no_housekeeping
    return server.create_app(ephemeral=not scheduling)


@asynccontextmanager
async def _no_housekeeping(*_: Any, **__: Any) -> AsyncIterator[None]:
    """It polls all the time, and its first round contends with the run for the database."""
    yield


async def _serve(
    app: Any,
    listener: socket.socket,
    migrating: bool,
    news: int,
    serving: threading.Event,
    ending: threading.Event,
) -> None:
    import uvicorn

    prefect_home().mkdir(parents=True, exist_ok=True)
    life = app.router.lifespan_context(app)
    # Two servers must not create or migrate the database together.
    with in_turn(str(prefect_home() / "database"), "waiting for another server to start"):
        if migrating:
            await database.make_ready()
        await life.__aenter__()
    config = uvicorn.Config(app, log_level="error", lifespan="off", timeout_keep_alive=60)
    web = uvicorn.Server(config)
    config.load()
    web.lifespan = config.lifespan_class(config)
    await web.startup([listener])
    gc.freeze()
    gc.enable()
    serving.set()
    os.write(news, b"\n")
    await asyncio.to_thread(ending.wait)
    deadline = time.monotonic() + _PARTING_SECONDS / 4  # An open page's requests never end.
    while (web.server_state.tasks or _has_unread_events()) and time.monotonic() < deadline:
        await asyncio.sleep(0.01)
    await life.__aexit__(None, None, None)  # Its services write down what they have read.
    os._exit(0)


def _has_unread_events() -> bool:
    with suppress(ImportError, AttributeError):
        from prefect.server.utilities.messaging.memory import Topic

        return any(not each._queue.empty() for each in Topic.by_name("events")._subscriptions)
    return True


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), sys.argv[2] == "scheduling")
