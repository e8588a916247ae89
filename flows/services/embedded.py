"""The Prefect server of a run that has none: `python -m` this module, PORT, scheduling|bare.

It prints its port, and lives until its standard input closes, so it cannot outlast a killed run.
"""

import gc
import os
import socket
import sys
import threading


def _leave_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main(port: int, scheduling: bool) -> None:
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", port))
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nobody reads the pipe from here on.

    gc.disable()  # Starting makes millions of objects, and little garbage.
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not scheduling, final=True)
    gc.freeze()
    gc.enable()
    uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on")).run([listener])


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "scheduling")
