"""The ledger: what an archive has seen and made, kept with its outputs.

It is a log of JSON lines, `[table, key, value]`, under a line with the version. Later lines win,
and a null value deletes. Appending needs no locking from the file system, survives a kill, and
lets `status` read during a run. S3 cannot append, so there each addition is an object in
`journal/`. A run ends by folding the log into one line for each key.

Version 2 adds the fields of `Record` from `stamps` on, and the tables from `sidecars` on. Version 1
is read by `_upgrade`, and written back as version 2.
"""

import hashlib
import json
import os
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from ...base.errors import InputError
from ...storage.locations import is_remote
from ...version import VERSION as RELEASE
from . import storage

VERSION = 2
STATE_FOLDER = ".evenlight"

# What is hardest to rebuild comes first. `runs` is last, so that a ledger cut short lacks it.
_TABLES = (
    *("looks", "outputs", "files", "pairs"),
    *("sidecars", "disks", "unsupported", "notes", "runs"),
)
_PASSED_OVER = ("other", "unknown")  # Kinds of header that a later release may read differently.


@dataclass(frozen=True, slots=True)
class Record:
    """One output, under its path within the archive."""

    sources: list[str]
    kind: str  # bracket, hdr, raw or photo; or file or folder, if it could not be read.
    state: str  # done, failed, waiting, or publishing: finished, and on its way to its name.
    current: bool = True  # Else its sources are gone or regrouped; the picture is kept.
    cause: str = ""
    key: str = ""  # Of the sources and settings that made the picture.
    digests: list[str] = field(default_factory=list)  # What may be replaced under this name.
    details: dict[str, Any] = field(default_factory=dict)  # For the report.
    stamps: list[str] = field(default_factory=list)  # Of the inputs, as they are in the key.
    checksums: list[str] = field(default_factory=list)  # Of the inputs, where known.
    sidecars: str | None = None  # A fingerprint of them; None if they were never looked at.
    inherited: bool = False  # Its operator may be the first release's default, and stays so.
    adopted: bool = False  # Known as ours by its content, after the ledger had lost it.


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


class Ledger:
    def __init__(
        self, output: str, *, writable: bool = False, guard: Callable[[], None] = lambda: None
    ) -> None:
        """`guard` is called before each write, and raises if this run may write no more."""
        self.folder = storage.join(output, STATE_FOLDER)
        self.path = storage.join(self.folder, "ledger.jsonl")
        self.writable, self.guard = writable, guard
        self.outputs: dict[str, Record] = {}
        self.files: dict[str, list[Any]] = {}  # Path: its stamp, then what its header says.
        self.pairs: dict[str, float] = {}  # The likeness of two frames.
        self.looks: dict[str, Any] = {}
        self.sidecars: dict[str, list[str]] = {}  # Path: its stamp and its digest.
        self.disks: dict[str, str] = {}  # A mount point or link: the source that it lies in.
        self.unsupported: dict[str, str] = {}
        self.notes: dict[str, str] = {}
        self.runs: dict[str, dict[str, Any]] = {}
        self.damage = ""  # What was found wrong with the file, as a line for the user.
        self._journal = storage.join(self.folder, "journal")
        self._segments = 0
        self._folded = False
        self.exists = self._load()
        made = any(record.digests for record in self.outputs.values())
        self.is_lost = bool(self.damage) or not made or not self.runs
        if writable:
            if self.damage:
                guard()
                storage.write(f"{self.path}.damaged", storage.read(self.path))
            self.fold()  # Also drops a last line that a kill cut short.

    @property
    def first_release_ran(self) -> float | None:
        """A time by which the last run that wrote version 1 had begun."""
        started = self.runs.get("version 1", {}).get("started")
        return datetime.fromisoformat(started).timestamp() + 1 if started else None

    def keep_only(self, table: str, keys: Container[str]) -> None:
        self.put(table, [(key, None) for key in getattr(self, table) if key not in keys])

    def put(self, table: str, changes: Iterable[tuple[str, Any]]) -> None:
        """Change some keys, on disk too if this run writes."""
        rows = getattr(self, table)
        lines = []
        for key, value in changes:
            if rows.get(key) != value:
                self._set(table, key, value)
                lines.append(_line(table, key, value) if self.writable else b"")
        if not lines or not self.writable:
            return
        self._folded = False
        self.guard()
        if is_remote(self.path):
            storage.write(f"{self._journal}/{self._segments + 1:012}.jsonl", b"".join(lines))
            self._segments += 1
            return
        with open(self.path, "ab") as file:
            file.writelines(lines)
            file.flush()
            os.fsync(file.fileno())

    def fold(self) -> None:
        if self._folded:
            return
        # Numbering goes on from fold to fold, so that a segment left behind is known to be old.
        header = {"version": VERSION, "segments": self._segments, "release": RELEASE}
        lines = [json.dumps(header).encode() + b"\n"]
        for table in _TABLES:
            lines.extend(_line(table, key, value) for key, value in getattr(self, table).items())
        self.guard()
        storage.write(self.path, b"".join(lines))
        storage.remove(self._journal)
        self._folded = True

    def _set(self, table: str, key: str, value: Any) -> None:
        if value is None:
            getattr(self, table).pop(key, None)
        else:
            getattr(self, table)[key] = value

    def _load(self) -> bool:
        try:
            head, _, body = storage.read(self.path).partition(b"\n")
        except (FileNotFoundError, NotADirectoryError):
            return False
        try:
            header = json.loads(head)
            newer, self._segments = header["version"] > VERSION, int(header.get("segments", 0))
        except (ValueError, KeyError, TypeError):
            header, newer = {"version": VERSION}, False
            self._note_damage(1)
        if newer:
            raise InputError(f"{self.path}: version {header['version']} needs a newer Evenlight")
        self._folded = self._replay(body)
        while is_remote(self.path):
            try:
                self._replay(storage.read(f"{self._journal}/{self._segments + 1:012}.jsonl"))
            except FileNotFoundError:
                break
            self._segments += 1
            self._folded = False
        if header.get("release") != RELEASE or header["version"] < VERSION or self.damage:
            self._upgrade(header["version"])
        return True

    def _upgrade(self, version: int) -> None:
        self._folded = False
        self.files = {path: row for path, row in self.files.items() if row[1] not in _PASSED_OVER}
        if version > 1:
            return
        if last := self.runs.get("last"):
            self.runs["version 1"] = last
        for name, record in self.outputs.items():
            rows = [self.files.get(path) for path in record.sources]
            stamps = [row[0] for row in rows if row] if record.digests and all(rows) else []
            self.outputs[name] = replace(record, stamps=stamps, inherited=bool(record.digests))

    def _replay(self, data: bytes) -> bool:
        """Apply the whole lines, and say whether all were."""
        *lines, unfinished = data.split(b"\n")
        for number, line in enumerate(lines, 2):
            try:
                table, key, value = json.loads(line)
                if table not in _TABLES:
                    raise ValueError(table)
                self._set(table, key, Record(**value) if value and table == "outputs" else value)
            except (ValueError, TypeError):
                self._note_damage(number)
        return not unfinished

    def _note_damage(self, number: int) -> None:
        self.damage = self.damage or (
            f"{self.path}: is damaged from line {number}; a run keeps what can be read, "
            "and knows the other pictures by their content"
        )


def _line(table: str, key: str, value: Any) -> bytes:
    if isinstance(value, Record):
        value = {name: getattr(value, name) for name in Record.__slots__}
    return json.dumps([table, key, value], separators=(",", ":")).encode() + b"\n"
