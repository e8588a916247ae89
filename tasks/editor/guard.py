"""Who may speak to the editor: the holder of its address, and no other site's page."""

import secrets
from dataclasses import dataclass

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

HOST = "127.0.0.1"

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Guard:
    """The token is the first part of every path. A cookie would go to every port of this host."""

    port: int
    token: str

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.port}/{self.token}/"

    def refusal(self, request: Request) -> Response | None:
        headers, token = request.headers, request.scope["path"][1:].partition("/")[0]
        host = headers.get("host")
        # A name that another site has pointed at this machine arrives as that site's name.
        if host not in (f"{HOST}:{self.port}", f"localhost:{self.port}"):
            return _refused("This server answers only to its own address.")
        if not secrets.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return _refused("Open the whole address that evenlight edit printed.")
        is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        # A link in a terminal that is itself a web page counts as another site's.
        is_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        if (is_foreign and not is_link) or headers.get("origin") not in (None, f"http://{host}"):
            return _refused("This server answers only to its own page.")
        return None


def _refused(why: str) -> Response:
    return PlainTextResponse(why, 403, HEADERS)
