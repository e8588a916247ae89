"""How the ledger is kept in an archive's `.evenlight` folder.

    ledger.jsonl    one line with the version, which is where every release looks first
    ledger.sqlite   the tables
    changes/        numbered files of JSON lines: what has changed since
    status.json     what `evenlight status` shows

On a disk that has locks, the tables are used in place and the last two do not exist. They use a
rollback journal, since a write-ahead log does not work over a network. In S3, or on a mount without
locks, a run works on a temporary copy, adds each commit to `changes/`, and now and then folds them
by storing its copy.
"""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from ...base.errors import EvenlightError, InputError
from ...storage import store
from ...storage.failures import cause, from_network
from ...storage.locations import is_remote
from ...storage.store import join
from .database import Change, Damaged, Database, as_line, from_line
from .layout import STATE_FOLDER
from .migration import migrate

VERSION = 3

_CHECKED_BYTES = 32 << 20  # A larger ledger is read whole only once a run has met damage in it.
_FOLDED_BYTES = (
    1 << 20
)  # Folding costs about as much as one more file of changes, for each of these.
_RECOVERY = "a run keeps what can be read, and knows the other pictures by their content"


@contextmanager
def reaching_s3() -> Iterator[None]:
    """Missing credentials and a dead endpoint are not OSErrors, but deserve one line too."""
    try:
        yield
    except Exception as error:
        if not from_network(error):
            raise
        raise EvenlightError(f"S3: {cause(error)}") from error


class LedgerFiles:
    def __init__(self, output: str) -> None:
        self.folder = join(output, STATE_FOLDER)
        self.header, self.tables = self._path("ledger.jsonl"), self._path("ledger.sqlite")
        self.status, self._changes = self._path("status.json"), self._path("changes")
        self._suspect = self._path("ledger.suspect")
        self.exists = True
        self.in_place = False
        self.damage = ""  # What was found wrong, as a line for the user.
        self._folded = self._stored = 0  # The last file of changes in the tables, and of all.

    def open(self, *, writable: bool, private: bool) -> Database:
        """A `private` database may be changed, and nothing of that is stored."""
        header, has_tables = self._read_header(), store.entry(self.tables, may_be_folder=False)
        if header and header["version"] < VERSION and not (self.damage and has_tables):
            database = Database(self.header)
            if line := migrate(self.header, self._path("journal"), header, database):
                self.damage = (
                    self.damage or f"{self.header}: is damaged from line {line}; {_RECOVERY}"
                )
            old = self.header, f"{self.header}.{'damaged' if self.damage else header['version']}"
            return self._install(database, old) if writable else database
        self.damage = ""  # The header's one line is simply written again.
        if not has_tables:
            self.exists = bool(header)
            self.damage = f"{self.tables}: is missing; {_RECOVERY}" if header else ""
            database = Database(self.tables)
            return self._install(database, None) if writable else database
        is_suspect = has_tables.size < _CHECKED_BYTES or bool(store.entry(self._suspect))
        database = self._load(writable, private, checking=is_suspect and (writable or private))
        if writable and self.damage:
            return self._install(database, (self.tables, f"{self.tables}.damaged"))
        if writable and header != {"version": VERSION}:
            self._write_header()
        if writable and has_tables.size >= _CHECKED_BYTES:
            store.delete([self._suspect])
            database.on_damage = lambda: store.write(self._suspect, b"")
        return database

    def append(self, changes: list[Change]) -> None:
        store.make_folder(self._changes)
        store.write(self._change_file(self._stored + 1), map(as_line, changes), durable=True)
        self._stored += 1

    def is_worth_folding(self, database: Database, *, closing: bool) -> bool:
        waiting = self._stored - self._folded
        return waiting > database.size // _FOLDED_BYTES + (0 if closing else 200)

    def fold(self, database: Database) -> None:
        # Numbering goes on from fold to fold, so that a file left behind is known to be old.
        database.apply(Change("runs", "folded", self._stored))
        with tempfile.TemporaryDirectory(prefix="evenlight-") as folder:
            store.write(file := join(folder, "ledger"), b"")
            with closing(Database(self.tables, file)) as copy:
                copy.query("PRAGMA synchronous = OFF")
                database.copy_to(copy)
            if not is_remote(self.tables):  # It would be played back into the new file.
                store.delete([f"{self.tables}-journal"])
            store.copy(file, self.tables, durable=True)
        self._folded = self._stored
        store.remove(self._changes)

    def _load(self, writable: bool, private: bool, checking: bool) -> Database:
        database = None if is_remote(self.tables) else self._in_place(writable, checking)
        if database and not (private or self._waiting()):
            self.in_place = True
            return database
        if database:
            with closing(database) as stored:
                stored.copy_to(database := Database(self.tables))
        database = database or self._fetched(checking)
        self._folded = self._stored = dict(database.pages("runs")).get("folded", 0)
        database.notes_changes = "reported" in dict(database.pages("runs"))
        for number in self._waiting():
            if number > self._folded:
                try:
                    database.apply_all(
                        map(from_line, store.read(self._change_file(number)).splitlines())
                    )
                except FileNotFoundError:  # A run has just folded it.
                    break
                except (ValueError, TypeError):
                    self.damage = f"{self._change_file(number)}: is damaged; {_RECOVERY}"
                self._stored = number
        return database

    def _in_place(self, writable: bool, checking: bool) -> Database | None:
        """None if it is damaged, cannot be locked, or awaits a rollback that no reader may do."""
        database = None
        with suppress(EvenlightError):
            database = Database(self.tables, self.tables, writable=writable)
            if writable:
                database.query("BEGIN EXCLUSIVE")
                database.commit()
            database.check() if checking else database.query("SELECT count(*) FROM runs")
            return database
        if database:
            database.close()
        return None

    def _fetched(self, checking: bool) -> Database:
        with tempfile.TemporaryDirectory(prefix="evenlight-") as folder:
            store.copy(self.tables, file := join(folder, "ledger"))
            if os.path.exists(f"{self.tables}-journal"):
                store.copy(f"{self.tables}-journal", f"{file}-journal")
            with closing(Database(self.tables, file)) as stored:
                database = Database(self.tables)
                try:
                    stored.check() if checking else stored.query("SELECT count(*) FROM runs")
                    stored.copy_to(database)
                except Damaged:
                    self.damage = f"{self.tables}: is damaged; {_RECOVERY}"
                    database.apply_all(stored.readable_rows())
        return database

    def _install(self, database: Database, old: tuple[str, str] | None) -> Database:
        """Store a database that was built anew. Until the header is written, the old one counts."""
        journal = self._path("journal")
        if old:
            store.copy(*old, durable=True)
        if self.damage or "last" not in dict(database.pages("runs")):
            database.apply(Change("runs", "recovering", {}))
        database.apply(Change("runs", "reported", None))
        self._stored = max([self._stored, *self._waiting()])
        self.fold(database)
        self._write_header()
        store.delete([self._suspect, *(join(journal, name) for name in store.names(journal))])
        if is_remote(self.tables) or not (in_place := self._in_place(True, False)):
            return database
        self.in_place = True
        database.close()
        return in_place

    def _read_header(self) -> dict[str, Any] | None:
        try:
            line = store.read(self.header, 0, 1000).partition(b"\n")[0]
        except (FileNotFoundError, NotADirectoryError):
            return None
        try:
            header = dict(json.loads(line))
            is_newer = header["version"] > VERSION
        except (ValueError, KeyError, TypeError):
            self.damage = f"{self.header}: is damaged from line 1; {_RECOVERY}"
            return {"version": 2}
        if is_newer:
            raise InputError(f"{self.header}: version {header['version']} needs a newer Evenlight")
        return header

    def _write_header(self) -> None:
        store.write(self.header, json.dumps({"version": VERSION}).encode() + b"\n", durable=True)

    def _waiting(self) -> list[int]:
        stems = (name.removesuffix(".jsonl") for name in store.names(self._changes))
        return sorted(int(stem) for stem in stems if stem.isdecimal())

    def _change_file(self, number: int) -> str:
        return f"{self._changes}/{number:012}.jsonl"

    def _path(self, name: str) -> str:
        return join(self.folder, name)
