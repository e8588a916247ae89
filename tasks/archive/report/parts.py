"""The report's data: rows in name order, cut into parts, and an index of the parts.

A run writes again only the parts whose rows changed. A part is named by its content, and the index
is written last, so a kill leaves the report as it was. All of it can be made again from the ledger.
"""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeAlias

from ...storage import store
from ..records.layout import STATE_FOLDER
from ..records.ledger import Ledger
from .rows import TABLES, Row, packed, rows_between, summary

Part: TypeAlias = dict[str, Any]

FOLDER = f"{STATE_FOLDER}/report"
INDEX = f"{FOLDER}/index-1.js"  # A release that wants other data takes the next number.

PART_ROWS = 200  # A part is split when it has twice as many.
_OPENING = b"document.currentScript.data="


def update_parts(output: str, ledger: Ledger) -> None:
    path, changed = store.join(output, INDEX), iter(ledger.unreported())
    first = list(islice(changed, 1))
    if not (first or ledger.report_is_lost) and store.entry(path, may_be_folder=False):
        return
    old = [] if ledger.report_is_lost else _read_index(path)
    tables = {table: [part for part in old if part["table"] == table] for table in TABLES}
    stale = _stale_parts(tables, chain(first, changed) if old else ())
    store.make_folder(store.join(output, FOLDER))
    new: list[Part] = []
    for table, parts in tables.items():
        edges = ["", *(part["first"] for part in parts[1:]), None]
        for place in range(max(len(parts), 1)):
            if parts and (table, place) not in stale:
                new.append(parts[place])
                continue
            rows = rows_between(ledger, table, edges[place] or "", edges[place + 1])
            new += (_write_part(output, ledger, table, batch) for batch in _batches(rows))
    ledger.guard()
    store.write(path, _script(new), durable=True)
    files = (part["file"] for part in old) if old else _files_in(output)
    unused = set(files) - {INDEX, *(part["file"] for part in new)}
    store.delete(store.join(output, file) for file in unused)


def _stale_parts(
    tables: dict[str, list[Part]], changed: Iterable[tuple[str, str]]
) -> set[tuple[str, int]]:
    """A part stands for all the names from its first to the next part's."""
    starts = {table: [part["first"] for part in parts[1:]] for table, parts in tables.items()}
    return {(table, bisect_right(starts[table], key)) for table, key in changed}


def _batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    batch: list[Row] = []
    for row in rows:
        batch.append(row)
        if len(batch) == 2 * PART_ROWS:
            yield batch[:PART_ROWS]
            batch = batch[PART_ROWS:]
    if batch:
        yield batch


def _write_part(output: str, ledger: Ledger, table: str, rows: list[Row]) -> Part:
    script = _script(packed(rows))
    file = f"{FOLDER}/{hashlib.sha256(script).hexdigest()[:20]}.js"
    ledger.guard()
    store.write(store.join(output, file), script, durable=True)
    return {"table": table, "file": file} | summary(rows)


def _script(data: object) -> bytes:
    return _OPENING + json.dumps(data, separators=(",", ":")).encode()


def _read_index(path: str) -> list[Part]:
    """Empty, if it is lost or damaged."""
    try:
        return list(json.loads(store.read(path).removeprefix(_OPENING)))
    except (FileNotFoundError, ValueError):
        return []


def _files_in(output: str) -> Iterator[str]:
    return (f"{FOLDER}/{name}" for name in store.names(store.join(output, FOLDER)))
