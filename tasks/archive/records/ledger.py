"""The ledger: what an archive has seen and made, kept with its outputs, and never read whole."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from itertools import islice
from typing import Any, Generic, Self, TypeVar

from ...storage import store
from .database import ALL_REPORTED, Change, Database, original_key, packed, unpacked
from .ledger_files import VERSION, LedgerFiles
from .names import folded
from .record import Record

T = TypeVar("T")

_LAST_KEY = b"\xff"  # No UTF-8 has this byte.
_STATUS_SECONDS = 10.0
_LISTED_DURING_A_RUN = 1000


class Table(Generic[T]):
    """Values by key, in the order of their UTF-8."""

    def __init__(self, ledger: "Ledger", name: str) -> None:
        self._ledger, self._name = ledger, name

    def get(self, key: str, default: Any = None) -> T | Any:
        rows = self._ledger.select(self._name, "key = ?", packed(key))
        return rows[0][1] if rows else default

    def __getitem__(self, key: str) -> T:
        if (value := self.get(key)) is None:
            raise KeyError(key)
        return value

    def __contains__(self, key: str) -> bool:
        return self.get(key) is not None

    def __len__(self) -> int:
        return int(self._ledger.database.query(f"SELECT count(*) FROM {self._name}")[0][0])

    def between(self, start: str, stop: str | None = None) -> Iterator[tuple[str, T]]:
        end = _LAST_KEY if stop is None else packed(stop)
        return self._ledger.database.pages(self._name, "key < ?", [end], packed(start))

    def below(self, folder: str) -> Iterator[tuple[str, T]]:
        return self.between(f"{folder}/", f"{folder}0") if folder else self.items()

    def items(self) -> Iterator[tuple[str, T]]:
        return self.between("")

    def values(self) -> Iterator[T]:
        return (value for _, value in self.items())

    def owned_by(self, owner: str) -> Iterator[tuple[str, T]]:
        """They may be changed on the way."""
        database, sql = self._ledger.database, f"SELECT key FROM {self._name} WHERE owner = ?"
        for (key,) in database.query(sql, packed(owner)):
            yield from self._ledger.select(self._name, "key = ?", key)


class Ledger:
    """Threads may share it. What is `put` is safe from a kill once it is committed."""

    def __init__(
        self,
        output: str,
        *,
        writable: bool = False,
        private: bool = False,
        guard: Callable[[], None] = lambda: None,
    ) -> None:
        """A `private` ledger takes changes, and stores none, as for a dry run.

        `guard` is called before each write, and raises if this run may write no more.
        """
        self.output, self.writable, self.guard = output, writable, guard
        self._files = LedgerFiles(output)
        guard()
        self.database: Database = self._files.open(writable=writable, private=private)
        self.folder, self.path = self._files.folder, self._files.header
        self.exists, self.damage = self._files.exists, self._files.damage
        self._uncommitted: list[Change] = []
        self._status_written = -_STATUS_SECONDS

        self.outputs = Table[Record](self, "outputs")
        self.contents = Table[dict[str, str]](self, "contents")  # A folder output's files' digests.
        self.recipes = Table[dict[str, Any]](self, "recipes")
        self.looks = Table[Any](self, "looks")
        self.adjustments = Table[dict[str, Any]](self, "adjustments")  # As last read.
        self.runs = Table[Any](self, "runs")
        self.disks = Table[str](self, "disks")  # A mount point or link: the source that it lies in.
        # Each row of the rest is owned by a part of a source.
        self.parts = Table[list[Any]](self, "parts")  # Its signature, and what it was made into.
        self.files = Table[list[Any]](self, "files")  # Path: its stamp, then what its header says.
        self.pairs = Table[list[float | None]](self, "pairs")  # The likeness of two frames.
        self.sidecars = Table[list[str]](self, "sidecars")  # Path: its stamp and its digest.
        self.splits = Table[list[Any]](self, "splits")  # Frames that would not merge, and why.
        self.unsupported = Table[str](self, "unsupported")
        self.notes = Table[str](self, "notes")
        self.database.notes_changes = not self.report_is_lost

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def refresh(self) -> None:
        """Catch up with a run, if this is a copy."""
        if not self._files.in_place:
            self._files = LedgerFiles(self.output)
            self.database = self._files.open(writable=False, private=False)

    def put(self, table: str, changes: Iterable[tuple[str, Any]], owner: str = "") -> None:
        """A value of None deletes."""
        for key, value in changes:
            self._apply(Change(table, key, value, owner))

    def keep_only(self, table: str, owner: str, rows: Mapping[str, Any]) -> None:
        """Make these the owner's rows."""
        held = self.database.query(f"SELECT key FROM {table} WHERE owner = ?", packed(owner))
        self.put(table, ((key, None) for (raw,) in held if (key := unpacked(raw)) not in rows))
        self.put(table, rows.items(), owner)

    def commit(self, *, urgent: bool = True, last: bool = False) -> None:
        """What is not `urgent` may wait, where a commit costs a request."""
        with self.database.lock:
            if self.writable:
                self.guard()
            self.database.commit()
            if not self.writable or self._files.in_place or not urgent:
                return
            if self._uncommitted:
                self._files.append(self._uncommitted)
                self._uncommitted = []
            if last or time.monotonic() - self._status_written > _STATUS_SECONDS:
                status = self.status(None if last else _LISTED_DURING_A_RUN)
                store.write(self._files.status, json.dumps({"version": VERSION} | status).encode())
                self._status_written = time.monotonic()
            if self._files.is_worth_folding(self.database, closing=last):
                self._files.fold(self.database)

    def _apply(self, change: Change) -> None:
        with self.database.lock:
            if self.database.apply(change) and self.writable and not self._files.in_place:
                self._uncommitted.append(change)

    def select(self, table: str, where: str, *values: Any) -> list[tuple[str, Any]]:
        rows = self.database.query(f"SELECT key, value FROM {table} WHERE {where}", *values)
        return self.database.decoded(table, rows)

    # What a run asks.

    @property
    def first_release_ran(self) -> float | None:
        """A time by which the last run that wrote version 1 had begun."""
        started = self.runs.get("version 1", {}).get("started")
        return datetime.fromisoformat(started).timestamp() + 1 if started else None

    @property
    def pictures_made(self) -> int:
        return int(self.database.query("SELECT total(made) FROM counts")[0][0])

    def made(self) -> Iterator[tuple[str, Record]]:
        return self.database.pages("outputs", "is_made")

    def made_from(self, folder: str, originals: Iterable[str]) -> dict[str, Record]:
        """The outputs in a folder whose originals had any of these names, wherever they lay."""
        sql, place = "SELECT key FROM frames WHERE folder = ? AND original = ?", packed(folder)
        found = (self.database.query(sql, place, original_key(path)) for path in originals)
        keys = dict.fromkeys(key for rows in found for (key,) in rows)
        return dict(row for key in keys for row in self.select("outputs", "key = ?", key))

    def namesakes(self, name: str) -> list[tuple[str, Record]]:
        """The outputs whose names are this one on a disk that ignores case."""
        return self.select("outputs", "folded = ?", packed(folded(name)))

    def outputs_of(self, part: str) -> list[tuple[str, str, bool]]:
        """Each one's name and state, and whether it is a copy. It reads an index alone."""
        sql = "SELECT key, state, is_copy FROM outputs WHERE owner = ?"
        return [
            (unpacked(key), state, copy)
            for key, state, copy in self.database.query(sql, packed(part))
        ]

    def publishing(self) -> list[tuple[str, Record]]:
        return self.select("outputs", "state = 'publishing'")

    # What the report and the editor ask.

    @property
    def report_is_lost(self) -> bool:
        return "reported" not in self.runs

    def unreported(self) -> Iterator[tuple[str, str]]:
        """The tables and keys that were changed or deleted since `mark_reported`."""
        sql = "SELECT name, key FROM unreported WHERE (name, key) > (?, ?) ORDER BY 1, 2 LIMIT 1000"
        rows = [("", b"")]
        while rows := self.database.query(sql, *rows[-1]):
            yield from ((table, unpacked(key)) for table, key in rows)

    def mark_reported(self) -> None:
        self._apply(ALL_REPORTED)
        self.put("runs", [("reported", True)])

    def counts(self) -> dict[str, int]:
        """Of main pictures, and of copies that failed."""
        found = dict(self.database.query("SELECT state, sum(outputs) FROM counts GROUP BY state"))
        found["waiting"] = found.get("waiting", 0) + found.get("publishing", 0)
        return {state: found.get(state, 0) for state in ("done", "failed", "waiting", "retired")}

    def folders(self, parent: str = "") -> list[tuple[str, int]]:
        """The folders in this one, each with the number of pictures at or below it."""
        start = packed(f"{parent}/" if parent else "")
        sql = (
            "SELECT substr(folder, 1, ?1 + instr(substr(CAST(folder || '/' AS BLOB), ?1 + 1), "
            "x'2f') - 1), sum(outputs) FROM counts "
            "WHERE folder > ?2 AND folder < ?3 AND state != 'retired' AND outputs GROUP BY 1"
        )
        rows = self.database.query(sql, len(start), start, start + _LAST_KEY)
        return [(unpacked(folder), count) for folder, count in rows]

    def in_folder(
        self, folder: str, after: str = "", offset: int = 0, limit: int = 200
    ) -> list[tuple[str, Record]]:
        where = "folder = ? AND key > ? AND state != 'retired' AND NOT is_copy ORDER BY key"
        values = packed(folder), packed(after), limit, offset
        return self.select("outputs", f"{where} LIMIT ? OFFSET ?", *values)

    def worst(self, scale: str, offset: int = 0, limit: int = 200) -> list[tuple[str, Record]]:
        """The pictures that are ranked by this score, the lowest first."""
        return self.select(
            "outputs", "scale = ? ORDER BY score LIMIT ? OFFSET ?", scale, limit, offset
        )

    def attention(self, limit: int | None = None) -> Iterator[tuple[str, Record]]:
        """What failed, or was made with warnings."""
        table = "outputs INDEXED BY outputs_in_trouble"
        rows = self.database.pages(table, "state = 'failed' OR has_warnings")
        return islice(rows, limit)

    def status(self, limit: int | None = None) -> dict[str, Any]:
        """`limit` is for each list."""
        failures, notes = [], [*filter(None, [self.damage]), *islice(self.notes.values(), limit)]
        for name, record in self.attention(limit):
            if record.state == "failed":
                failures.append({"sources": record.sources, "output": name, "cause": record.cause})
            else:
                notes += (f"{name}: {text}" for text in record.details["warnings"])
        unsupported = islice(self.unsupported.items(), limit)
        return self.counts() | {
            "failures": failures,
            "unsupported": [{"source": path, "cause": cause} for path, cause in unsupported],
            "notes": notes,
            "last_run": self.runs.get("last"),
        }
