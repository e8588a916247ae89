"""The report's page: one small HTML file that needs no server and no network."""

import base64
import hashlib
import html
import json
import posixpath
import re
from contextlib import suppress
from datetime import datetime
from importlib import resources
from itertools import count

from ...base.errors import EvenlightError
from ...base.text import printable
from ...storage import store
from ..config.catalog import Catalog
from ..records.ledger import Ledger
from .parts import INDEX, update_parts

_SIGNATURE = b'<meta name="generator" content="Evenlight archive">'
_IMPORT = re.compile(r'^import \{[^}]*\} from "([^"]+)";\n', re.MULTILINE)


def write_report(catalog: Catalog, ledger: Ledger) -> str:
    update_parts(catalog.output, ledger)
    path = _page_path(catalog.output)
    ledger.guard()
    store.write(path, _page(catalog.name, ledger).encode(), durable=True)
    return path


def note_refusal(output: str, cause: str) -> None:
    """Head the report, if there is one, with why a run could not start. The next run clears it."""
    when = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    text = f"The run of {when} could not start: {printable(cause)}. This report is from before it."
    banner = f'<body><p id="refusal" role="alert">{html.escape(text)}</p>\n'.encode()
    with suppress(OSError, EvenlightError):  # The output itself may be what is away.
        path = _page_path(output)
        store.write(path, re.sub(rb"<body>.*\n", lambda _: banner, store.read(path), count=1))


def _page_path(output: str) -> str:
    names = (f"report-{number}.html" if number > 1 else "report.html" for number in count(1))
    return next(filter(_is_free, (store.join(output, name) for name in names)))


def _is_free(path: str) -> bool:
    """A report replaces only a report."""
    if not (found := store.entry(path)):
        return True
    return bool(found.size) and not found.is_folder and _SIGNATURE in store.read(path, 0, 500)


def _page(title: str, ledger: Ledger) -> str:
    # The query keeps a web server's reader from an index that the browser has cached.
    index = f"{INDEX}?{datetime.now().timestamp():.0f}"
    data = {"title": title, "run": ledger.runs.get("last", {}), "index": index}
    style = _asset("reports/web/base.css") + _asset("archive/report/report.css")
    script = _bundled("archive/report/report.js", set())
    scripts = f"script-src '{_checksum(script)}' 'strict-dynamic'"  # It may load the data.
    parts = {
        "policy": f"{scripts}; style-src '{_checksum(style)}'",
        "style": style,
        "script": script,
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    return _asset("archive/report/report.html").format_map(parts)


def _bundled(module: str, included: set[str]) -> str:
    """A module after those that it imports, since a page opened from a disk may import none.

    They come to share one scope, so no two may give a name to different things.
    """
    if module in included:
        return ""
    included.add(module)
    folder = posixpath.dirname(module)
    return _IMPORT.sub(
        lambda found: _bundled(posixpath.normpath(f"{folder}/{found[1]}"), included), _asset(module)
    )


def _asset(path: str) -> str:
    return resources.files("evenlight.tasks").joinpath(path).read_text("utf-8")


def _checksum(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
