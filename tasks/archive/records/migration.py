"""Reading ledgers of versions 1 and 2, a line at a time.

They are logs of JSON lines, `[table, key, value]`, under a line with the version. In S3 further
lines are in the objects of `journal/`.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any

from ...storage import store
from ...storage.locations import is_remote
from ..discover.watchdog import working_on
from .database import Change, Database, from_line, packed

log = logging.getLogger(__name__)

_MANY_LINES = 20_000


def migrate(path: str, journal: str, header: dict[str, Any], database: Database) -> int:
    """Fill an empty database. Returns the number of the first damaged line, or 0."""
    damaged = 0
    lines = islice(_lines(path, journal, header.get("segments", 0)), 1, None)
    for number, line in enumerate(lines, 2):
        working_on(path)
        if number == _MANY_LINES:
            log.info("%s: converting it, which takes a while for a large archive", path)
        try:
            change = from_line(line)
            if change.table == "outputs" and change.value and change.value.digests:
                change = change._replace(value=replace(change.value, grouped_earlier=True))
            if change.table != "pairs":  # Frames are compared in another way now.
                database.apply(change)
        except (ValueError, TypeError, AttributeError):
            damaged = damaged or number
    if header["version"] == 1:
        _from_version_1(database)
    database.commit()
    return damaged


def _lines(path: str, journal: str, folded: int) -> Iterator[bytes]:
    rest = b""
    for block in store.blocks(path):
        *lines, rest = (rest + block).split(b"\n")
        yield from lines  # A last one without its end was cut short by a kill.
    for number in count(folded + 1) if is_remote(path) else ():
        try:
            yield from store.read(f"{journal}/{number:012}.jsonl").splitlines()
        except FileNotFoundError:
            return


def _from_version_1(database: Database) -> None:
    """Its records lack their originals' stamps, which only `files` had."""
    if last := dict(database.pages("runs")).get("last"):
        database.apply(Change("runs", "version 1", last))
    for name, record in database.pages("outputs", "is_made"):
        sql = "SELECT json_extract(value, '$[0]') FROM files WHERE key = ?"
        found = [database.query(sql, packed(path)) for path in record.sources]
        stamps = [rows[0][0] for rows in found] if all(found) else []
        database.apply(Change("outputs", name, replace(record, stamps=stamps, inherited=True)))
