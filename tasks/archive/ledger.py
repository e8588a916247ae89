"""The ledger: what an archive has seen and made, kept with its outputs.

It is a log of JSON lines, `[table, key, value]`, under a line with the version. Later lines win,
and a null value deletes. Appending needs no locking from the file system, survives a kill, and
lets `status` read during a run. S3 cannot append, so there each addition is an object in
`journal/`. A run ends by folding the log into one line for each key.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..base.errors import InputError
from ..storage.locations import is_remote
from . import storage

VERSION = 1
STATE_FOLDER = ".evenlight"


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


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


class Ledger:
    def __init__(self, output: str, *, writable: bool = False) -> None:
        self.folder = storage.join(output, STATE_FOLDER)
        self.path = storage.join(self.folder, "ledger.jsonl")
        self.writable = writable
        self.outputs: dict[str, Record] = {}
        self.files: dict[str, list[Any]] = {}  # Path: its stamp, then what its header says.
        self.pairs: dict[str, float] = {}  # The likeness of two frames.
        self.looks: dict[str, Any] = {}
        self.runs: dict[str, dict[str, Any]] = {}
        self._journal = storage.join(self.folder, "journal")
        self._segments = 0
        self._folded = False
        self.exists = self._load()
        if writable:
            self.fold()  # Also drops a last line that a kill cut short.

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
        if is_remote(self.path):
            self._segments += 1
            storage.write(f"{self._journal}/{self._segments:012}.jsonl", b"".join(lines))
            return
        with open(self.path, "ab") as file:
            file.writelines(lines)
            file.flush()
            os.fsync(file.fileno())

    def fold(self) -> None:
        if self._folded:
            return
        # Numbering goes on from fold to fold, so that a segment left behind is known to be old.
        lines = [json.dumps({"version": VERSION, "segments": self._segments}).encode() + b"\n"]
        for table in _TABLES:
            lines.extend(_line(table, key, value) for key, value in getattr(self, table).items())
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
            raise self._damaged(1) from None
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
        return True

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
                raise self._damaged(number) from None
        return not unfinished

    def _damaged(self, number: int) -> InputError:
        advice = "delete that line, or restore" if number > 1 else "restore"
        return InputError(f"{self.path}: line {number} is damaged; {advice} the file from a backup")


_TABLES = ("files", "pairs", "looks", "outputs", "runs")


def _line(table: str, key: str, value: Any) -> bytes:
    if isinstance(value, Record):
        value = {name: getattr(value, name) for name in Record.__slots__}
    return json.dumps([table, key, value], separators=(",", ":")).encode() + b"\n"
