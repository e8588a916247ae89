"""The web server on loopback: the page's files, and a route for each of the editor's calls."""

import json
import os
import secrets
import socket
from collections.abc import Awaitable, Callable
from functools import wraps
from importlib import resources
from typing import Any

import numpy as np
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse

from ..base.errors import EvenlightError, InputError
from ..base.text import printable
from ..storage.failures import cause
from .calls import Editor
from .guard import HEADERS, HOST, Guard

# A page keeps what it could not deliver under its own port, so the next one should have the same.
USUAL_PORT = 8471

_CALLS = (
    *("session", "list", "describe", "open", "view", "thumbnail", "save", "state"),
    *("command", "export", "recipe", "remake", "cancel"),
)
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def serve(editor: Editor, port: int | None, on_listening: Callable[[str], object]) -> None:
    """Until interrupted. `on_listening` is given the address."""
    with _listen(port) as listener:
        guard = Guard(listener.getsockname()[1], secrets.token_urlsafe(18))
        settings = uvicorn.Config(
            application(editor, guard),
            log_config=None,
            log_level="error",
            lifespan="off",
            ws="none",
            timeout_keep_alive=600,
            timeout_graceful_shutdown=2,
        )
        on_listening(guard.address)
        uvicorn.Server(settings).run([listener])


def _listen(port: int | None) -> socket.socket:
    try:
        listener = socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is not None:
            raise InputError(f"port {port}: {os.strerror(error.errno or 0).lower()}") from None
        listener = socket.create_server((HOST, 0))
    # Else a short answer's body waits 40 ms for its header to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def application(editor: Editor, guard: Guard) -> FastAPI:
    app = FastAPI(openapi_url=None)
    for name in _CALLS:
        app.post(f"/{guard.token}/api/{name}", response_model=None)(_route(getattr(editor, name)))
    files = _page_files()

    @app.get(f"/{guard.token}/{{path:path}}")
    async def page_file(path: str) -> Response:
        path = path or "editor/page/index.html"
        if path not in files:
            return PlainTextResponse("There is no such page.", 404)
        return Response(files[path], media_type=_TYPES[os.path.splitext(path)[1]])

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        return PlainTextResponse(printable(f"{first['loc'][-1]}: {first['msg']}"), 400)

    @app.middleware("http")
    async def guarded(
        request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response = guard.refusal(request) or await answer(request)
        response.headers.update(HEADERS)
        return response

    return app


def _page_files() -> dict[str, bytes]:
    """All that is ever served as a file, by its path within the package."""
    return {
        f"{folder}/{file.name}": file.read_bytes()
        for folder in ("editor/page", "reports/web")
        for file in resources.files("evenlight.tasks").joinpath(folder).iterdir()
        if os.path.splitext(file.name)[1] in _TYPES
    }


def _route(call: Callable[..., Any]) -> Callable[..., Response]:
    """A call's result as pixels, JSON or nothing, and its failure as a line for the user."""

    @wraps(call)
    def route(**arguments: Any) -> Response:
        try:
            result = call(**arguments)
        except (EvenlightError, OSError, MemoryError) as error:
            return PlainTextResponse(printable(_message(error)), 400)
        if result is None:
            return Response(status_code=204)
        if isinstance(result, np.ndarray):
            headers = {"Image-Width": str(result.shape[1])}
            return Response(result.data.cast("B"), 200, headers, "application/octet-stream")
        return Response(json.dumps(result), media_type="application/json")

    return route


def _message(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error.filename}: {cause(error)}" if error.filename else cause(error)
    return str(error) or "out of memory"
