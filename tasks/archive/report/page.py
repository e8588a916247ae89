"""The report: one HTML file that needs no server and no network.

Items travel as JSON, and the page builds a screenful of them at a time, as text.
"""

import base64
import hashlib
import json
import os
from importlib import resources
from itertools import count
from typing import Any

from ...storage.locations import open_binary
from ..config.catalog import Catalog
from ..records import storage
from ..records.layout import preview_prefix
from ..records.ledger import Ledger

_SIGNATURE = b'<meta name="generator" content="Evenlight archive">'


def write_report(catalog: Catalog, ledger: Ledger) -> str:
    names = (f"report-{number}.html" if number > 1 else "report.html" for number in count(1))
    path = next(filter(_is_free, (storage.join(catalog.output, name) for name in names)))
    ledger.guard()
    storage.write(path, render(catalog.name, ledger).encode())
    return path


def render(title: str, ledger: Ledger) -> str:
    items = [_item(name, ledger) for name, record in ledger.outputs.items() if record.current]
    for state, rows in (("note", ledger.notes), ("unsupported", ledger.unsupported)):
        items += (_remark(path, state, text) for path, text in rows.items())
    data = {"title": title, "run": ledger.runs.get("last", {}), "items": items}
    style, script = _asset("report.css"), _asset("viewer.js") + _asset("report.js")
    parts = {
        "policy": f"script-src '{_checksum(script)}'; style-src '{_checksum(style)}'",
        "style": style,
        "script": script,
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    return _asset("report.html").format_map(parts)


def _item(name: str, ledger: Ledger) -> dict[str, Any]:
    record = ledger.outputs[name]
    item = {
        "name": name,
        "folder": os.path.dirname(record.sources[0]),
        "sources": [os.path.basename(path) for path in record.sources],
        "kind": record.kind,
        "state": record.state.replace("publishing", "waiting"),
    }
    if record.state != "done":
        return item | {"cause": record.cause}
    previews = preview_prefix(name) if record.details.get("previews") else None
    return item | record.details | {"previews": previews}


def _remark(path: str, state: str, text: str) -> dict[str, Any]:
    return {"name": os.path.basename(path), "sources": [], "state": state, "cause": text}


def _is_free(path: str) -> bool:
    """A report replaces only a report."""
    if not (found := storage.entry(path)):
        return True
    if found.is_folder or not found.size:
        return False
    with open_binary(path) as file:
        return _SIGNATURE in file.read(500)


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _checksum(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
