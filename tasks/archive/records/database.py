"""The ledger's tables, in SQLite.

Every table holds JSON values under text keys, each with an owner by which a folder's rows are
found together. `outputs` has further columns that follow from its values, for its indexes. Keys are
kept as bytes, since a file's name need not be Unicode.
"""

import json
import posixpath
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...base.errors import EvenlightError
from .names import composed, folded
from .record import Record

TABLES = (
    *("runs", "looks", "recipes", "outputs", "contents", "adjustments", "splits"),
    *("files", "pairs", "sidecars", "disks", "unsupported", "notes", "parts"),
)
_REPORTED = ("outputs", "notes", "unsupported")
_PAGE = 1000  # Rows read at a time. Between pages a reader holds no lock, so it delays no run.
_BUSY_SECONDS = 120

_PLAIN_TABLE = """
CREATE TABLE {0} (key BLOB PRIMARY KEY, owner BLOB, value TEXT) WITHOUT ROWID;
CREATE INDEX {0}_by_owner ON {0} (owner);
"""
_OUTPUTS = """
CREATE TABLE outputs (
    key BLOB UNIQUE, owner BLOB, folded BLOB, folder BLOB, state TEXT, is_copy INT,
    is_made INT, has_warnings INT, scale TEXT, score REAL, value TEXT
);
CREATE INDEX outputs_by_owner ON outputs (owner, state, is_copy, key);
CREATE INDEX outputs_by_folded ON outputs (folded);
CREATE INDEX outputs_by_folder ON outputs (folder, key);
CREATE INDEX outputs_by_score ON outputs (scale, score) WHERE scale IS NOT NULL;
CREATE INDEX outputs_in_trouble ON outputs (key) WHERE state = 'failed' OR has_warnings;
CREATE INDEX outputs_publishing ON outputs (key) WHERE state = 'publishing';

CREATE TABLE frames (
    folder BLOB, original BLOB, key BLOB, PRIMARY KEY (folder, original, key)
) WITHOUT ROWID;
CREATE TABLE unreported (name TEXT, key BLOB, PRIMARY KEY (name, key)) WITHOUT ROWID;

CREATE TABLE counts (
    folder BLOB, state TEXT, outputs INT, made INT, PRIMARY KEY (folder, state)
) WITHOUT ROWID;
CREATE TRIGGER counting AFTER INSERT ON outputs WHEN NOT new.is_copy OR new.state = 'failed' BEGIN
    INSERT INTO counts VALUES (new.folder, new.state, 1, new.is_made)
    ON CONFLICT (folder, state) DO UPDATE SET outputs = outputs + 1, made = made + new.is_made;
END;
CREATE TRIGGER uncounting AFTER DELETE ON outputs WHEN NOT old.is_copy OR old.state = 'failed' BEGIN
    UPDATE counts SET outputs = outputs - 1, made = made - old.is_made
    WHERE folder = old.folder AND state = old.state;
END;
"""


class Damaged(EvenlightError):
    """The file does not hold what was written to it."""


class Change(NamedTuple):
    """A line of a journal. A value of None deletes."""

    table: str
    key: str
    value: Any
    owner: str = ""


ALL_REPORTED = Change("unreported", "", None)


def packed(key: str) -> bytes:
    return key.encode("utf-8", "surrogatepass")


def unpacked(key: bytes) -> str:
    return key.decode("utf-8", "surrogatepass")


class Database:
    """One connection, which threads may share. `name` is for messages."""

    def __init__(self, name: str, file: str | None = None, *, writable: bool = True) -> None:
        """Without a `file`, it is a new temporary one, of which even a kill leaves nothing."""
        self.name, self.lock = name, threading.RLock()
        self.on_damage: Callable[[], object] = lambda: None
        self.notes_changes = False  # For the report, unless that is to be written whole.
        mode = "rw" if writable else "ro"
        address = f"{Path(file).absolute().as_uri()}?mode={mode}" if file else ""
        # A network path's host must stand in the path, not before it.
        address = address if address.startswith("file:///") else address.replace("//", "////", 1)
        with self._translated():
            self._connection = sqlite3.connect(
                address, _BUSY_SECONDS, uri=True, check_same_thread=False
            )
            if not file:
                plain = (_PLAIN_TABLE.format(table) for table in TABLES if table != "outputs")
                self._connection.executescript(_OUTPUTS + "".join(plain))

    def query(self, sql: str, *values: Any) -> list[Any]:
        with self._translated():
            return self._connection.execute(sql, values).fetchall()

    def pages(
        self, table: str, where: str = "1", values: Sequence[Any] = (), start: bytes = b""
    ) -> Iterator[tuple[str, Any]]:
        """The keys from `start` on, with their values."""
        sql = f"SELECT key, value FROM {table} WHERE key >= ? AND ({where}) ORDER BY key LIMIT ?"
        while rows := self.query(sql, start, *values, _PAGE):
            yield from self.decoded(table, rows)
            if len(rows) < _PAGE:
                return
            start = rows[-1][0] + b"\0"

    def decoded(self, table: str, rows: list[tuple[bytes, str]]) -> list[tuple[str, Any]]:
        try:
            return [(unpacked(key), _value(table, text)) for key, text in rows]
        except (ValueError, TypeError, AttributeError) as error:
            raise self._damaged() from error

    def apply(self, change: Change) -> bool:
        """Whether it changed anything. It is part of a transaction that `commit` ends."""
        if change == ALL_REPORTED:
            self.query("DELETE FROM unreported")
            return True
        table, name, value, owner = change
        key, is_output = packed(name), table == "outputs"
        if is_output and value:
            owner = value.part
        text = None if value is None else _as_json(value)
        with self._translated():
            run = self._connection.execute
            old = run(f"SELECT value, owner FROM {table} WHERE key = ?", (key,)).fetchone()
            if (old == (text, packed(owner))) if old else text is None:
                return False
            if old:
                run(f"DELETE FROM {table} WHERE key = ?", (key,))
            if is_output:
                self._index(
                    name, self.decoded(table, [(key, old[0])])[0][1] if old else None, value
                )
            if is_output and value:
                run(_INSERT_OUTPUT, (key, *_columns(name, value), text))
            elif text:
                run(f"INSERT INTO {table} VALUES (?, ?, ?)", (key, packed(owner), text))
            if (table, name) == ("runs", "reported"):
                self.notes_changes = bool(value)
            if self.notes_changes and table in _REPORTED:
                run("INSERT OR IGNORE INTO unreported VALUES (?, ?)", (table, key))
        return True

    def apply_all(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self.apply(change)
        self.commit()

    def commit(self) -> None:
        with self._translated():
            self._connection.commit()

    def copy_to(self, other: "Database") -> None:
        with self._translated():
            self._connection.commit()
            other._connection.commit()
            self._connection.backup(other._connection)

    def close(self) -> None:
        with self.lock:
            self._connection.close()

    @property
    def size(self) -> int:
        return int(self.query("PRAGMA page_count")[0][0] * self.query("PRAGMA page_size")[0][0])

    def check(self) -> None:
        """Read all of it, and raise `Damaged` if it is."""
        if self.query("PRAGMA integrity_check(1)") != [("ok",)]:
            raise self._damaged()
        for table in TABLES:
            if self.query(f"SELECT 1 FROM {table} WHERE NOT json_valid(value) LIMIT 1"):
                raise self._damaged()

    def readable_rows(self) -> Iterator[Change]:
        """What is left of a damaged file: each table from both ends, as far as it can be read."""
        self._connection.text_factory = bytes
        with suppress(sqlite3.Error):
            self._connection.execute("PRAGMA writable_schema = ON")  # Opens one that is cut short.
        for table in TABLES[:-1]:  # Without its parts, every folder is looked at again.
            for order in ("ASC", "DESC"):
                by = "rowid" if table == "outputs" else "key"
                sql = f"SELECT key, value FROM {table} ORDER BY {by} {order}"
                with suppress(sqlite3.Error, UnicodeError):
                    for key, text in self._connection.execute(sql):
                        with suppress(ValueError, TypeError, AttributeError):
                            value = _value(table, text)
                            value = replace(value, part="") if table == "outputs" else value
                            yield Change(table, unpacked(key), value)
                    break

    def _index(self, name: str, old: Record | None, new: Record | None) -> None:
        if old and new and old.sources == new.sources:
            return
        folder, key = packed(posixpath.dirname(name)), packed(name)
        for record, sql in ((old, _DELETE_FRAME), (new, _INSERT_FRAME)):
            for path in record.sources if record else ():
                self._connection.execute(sql, (folder, original_key(path), key))

    def _damaged(self) -> Damaged:
        self.on_damage()
        return Damaged(f"{self.name}: is damaged; the next run keeps what can be read of it")

    @contextmanager
    def _translated(self) -> Iterator[None]:
        with self.lock:
            try:
                yield
            except sqlite3.DatabaseError as error:
                kind = getattr(error, "sqlite_errorname", "")
                # A plain error, from a statement that is known to be right, means a table is lost.
                if kind.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")) or (
                    "decode" in str(error)
                ):
                    raise self._damaged() from error
                raise EvenlightError(f"{self.name}: {error}") from error


_INSERT_OUTPUT = "INSERT INTO outputs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_INSERT_FRAME = "INSERT OR IGNORE INTO frames VALUES (?, ?, ?)"
_DELETE_FRAME = "DELETE FROM frames WHERE folder = ? AND original = ? AND key = ?"


def original_key(path: str) -> bytes:
    return packed(composed(path.rpartition("/")[2]))


def _columns(name: str, record: Record) -> tuple[Any, ...]:
    state = record.state if record.current else "retired"
    is_shown = state == "done" and not record.copy_of
    return (
        packed(record.part) if record.current else None,
        packed(folded(name)),
        packed(posixpath.dirname(name)),
        state,
        bool(record.copy_of),
        bool(record.digests),
        is_shown and "warnings" in record.details,
        *((is_shown and record.score) or (None, None)),
    )


_as_json = json.JSONEncoder(separators=(",", ":"), default=Record.as_dict).encode


def _value(table: str, text: str | bytes) -> Any:
    value = json.loads(text)
    return Record(**value) if table.startswith("outputs") else value


def as_line(change: Change) -> bytes:
    return _as_json(change).encode() + b"\n"


def from_line(line: bytes) -> Change:
    """Raises ValueError or TypeError if it is none."""
    change = Change(*json.loads(line))
    if change != ALL_REPORTED and not (change.table in TABLES and isinstance(change.key, str)):
        raise ValueError(change.table)
    is_record = change.table == "outputs" and change.value
    return change._replace(value=Record(**change.value)) if is_record else change
