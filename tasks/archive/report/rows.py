"""What the page is told of each record, and of each part's worth of them."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, TypeAlias

from ...operators.tones.strokes import is_inline
from ..records.layout import preview_prefix
from ..records.ledger import Ledger
from ..records.record import Record

Row: TypeAlias = dict[str, Any]

TABLES = ("outputs", "notes", "unsupported")

_DETAILS = ("width", "height", "seconds", "scores", "warnings", "pyramid", "copies")


def rows_between(ledger: Ledger, table: str, start: str, stop: str | None) -> Iterator[Row]:
    if table != "outputs":
        state, remarks = ("note", ledger.notes) if table == "notes" else (table, ledger.unsupported)
        for path, text in remarks.between(start, stop):
            yield _row(path, state, [path]) | {"cause": text}
        return
    for name, record in ledger.outputs.between(start, stop):
        if record.current and (not record.copy_of or record.state == "failed"):
            yield _output(name, record)


def summary(rows: Sequence[Row]) -> dict[str, Any]:
    """All that the page needs to tell whether a list has any use for these rows."""
    counts = Counter(row["state"] for row in rows)
    counts["warned"] = sum("warnings" in row for row in rows)
    counts["adjusted"] = sum("adjusted" in row for row in rows)
    lowest: dict[str, float] = {}
    for scores in (row["scores"] for row in rows if "scores" in row):
        for name in ("mef_ssim" if "mef_ssim" in scores else "tmqi", "psnr"):
            if isinstance(value := scores.get(name), int | float):
                lowest[name] = min(value, lowest.get(name, value))
    return {
        "first": rows[0]["name"],
        "last": rows[-1]["name"],
        "counts": +counts,
        "lowest": lowest,
        "newest": max(row.get("time", 0) for row in rows),
    }


def packed(rows: Sequence[Row]) -> dict[str, Any]:
    """Pictures mostly share their settings, so each row gives only their place in a list."""
    distinct: list[dict[str, Any]] = []
    short = []
    for row in rows:
        if (settings := row.get("settings", {})) not in distinct:
            distinct.append(settings)
        short.append(row | {"settings": distinct.index(settings)})
    return {"rows": short, "settings": [_shown(settings) for settings in distinct]}


def _row(name: str, state: str, sources: Sequence[str]) -> Row:
    names = [os.path.basename(path) for path in sources]
    return {"name": name, "state": state, "folder": os.path.dirname(sources[0]), "sources": names}


def _output(name: str, record: Record) -> Row:
    row = _row(name, record.state.replace("publishing", "waiting"), record.sources)
    if record.state != "done":
        return row | {"cause": record.cause}
    details = record.details
    row |= {key: details[key] for key in _DETAILS if details.get(key)}
    row |= {"kind": record.kind, "settings": details.get("settings", {})}
    if details.get("adjusted"):
        row["adjusted"] = _shown(details["adjusted"])
    if details.get("previews"):
        row["previews"] = preview_prefix(name)
    if details.get("finished"):
        row["time"] = int(datetime.fromisoformat(details["finished"]).timestamp())
    return row


def _shown(settings: dict[str, Any]) -> dict[str, Any]:
    given = ((name, value) for name, value in settings.items() if value is not None)
    return {name: "(brush strokes)" if is_inline(value) else value for name, value in given}
