"""The Prefect server of a run that has none: `python -m` this module, PORT, scheduling|bare.

It loads, waits for a byte on its standard input, and answers with its port when it serves. It
lives until that input closes, so it cannot outlast a killed run.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Any

from ...tasks.base.system import private_stdio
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
_MIGRATE = ("PREFECT_API_DATABASE_MIGRATE_ON_START", "PREFECT_SERVER_DATABASE_MIGRATE_ON_START")


def main(port: int, scheduling: bool) -> None:
    wanted, ending, serving = threading.Event(), threading.Event(), threading.Event()
    lifeline, news = private_stdio()

    def follow_input() -> None:
        while lifeline.read(1):
            wanted.set()
        if serving.is_set():  # What has been reported is still to be written down.
            ending.set()
            time.sleep(_PARTING_SECONDS)
        os._exit(0)

    def announce() -> None:
        gc.freeze()
        gc.enable()
        serving.set()
        os.write(news.fileno(), b"%d\n" % listener.getsockname()[1])

    threading.Thread(target=follow_input, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", port))
    gc.disable()  # Starting makes millions of objects, and little garbage.
    migrating = not _is_off(_MIGRATE)
    os.environ.update(dict.fromkeys(_MIGRATE, "false"))  # `database` does it, when there is need.
    for name, value in (_SETTINGS if scheduling else _SETTINGS | _BARE_SETTINGS).items():
        os.environ.setdefault(name, value)
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not scheduling)
    wanted.wait()
    asyncio.run(_serve(app, listener, migrating, announce, ending))


def _is_off(names: tuple[str, ...]) -> bool:
    chosen = profile() | dict(os.environ)
    return any(str(chosen.get(name)).lower() in ("false", "0", "no", "off") for name in names)


async def _serve(
    app: Any,
    listener: socket.socket,
    migrating: bool,
    announce: Callable[[], None],
    ending: threading.Event,
) -> None:
    import uvicorn

    prefect_home().mkdir(parents=True, exist_ok=True)
    async with AsyncExitStack() as services:  # On leaving, they write down what they have read.
        # Two servers must not create or migrate the database together.
        with in_turn(str(prefect_home() / "database"), "waiting for another server to start"):
            if migrating:
                await database.make_ready()
            await services.enter_async_context(app.router.lifespan_context(app))
        config = uvicorn.Config(app, log_level="error", lifespan="off", timeout_keep_alive=60)
        web = uvicorn.Server(config)
        config.load()
        web.lifespan = config.lifespan_class(config)
        await web.startup([listener])
        announce()
        await asyncio.to_thread(ending.wait)
        deadline = time.monotonic() + _PARTING_SECONDS / 4  # An open page's requests never end.
        while (web.server_state.tasks or _has_unread_events()) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
    os._exit(0)


def _has_unread_events() -> bool:
    with suppress(ImportError, AttributeError):
        from prefect.server.utilities.messaging.memory import Topic

        return any(not each._queue.empty() for each in Topic.by_name("events")._subscriptions)
    return True


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "scheduling")
