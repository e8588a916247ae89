"""Parts: the units in which a source is compared with the ledger, and planned.

A part is a folder's own files. A very large folder is cut into several, at names that do not depend
on their neighbours, so that a new file changes only the part that it falls in.
"""

import hashlib
import os
import re
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from marshal import dumps, loads
from typing import NamedTuple

from ...storage.store import Entry, join
from ..config.catalog import Holding
from ..records.database import packed
from ..records.record import fingerprint

LARGEST_FOLDER = 10_000  # In files. One with more is cut.
MEAN_PART = 2000
OVERLAP = 96  # How far into the next part a bracket may reach, with its twins and sidecars.

# Some of these hold a picture (.thm is a JPEG), so content alone would not rule them out.
_SIDECARS = (
    "xmp pp3 dop aae on1 cos cof cop cot acr arp nksc dr4 vrd spd rrdata pto pts thm gpx srt wav "
    "json xml htm html md yaml yml ini db log md5 sha1 sha256 par2 lrcat dzi"
)
_VIDEOS = "mov mp4 m4v avi mts m2ts mkv webm mpg mpeg wmv 3gp mxf lrv lrf insv braw r3d crm"
_UNFINISHED = "bak tmp temp part partial filepart crdownload download"
_LISTS = (".txt", ".csv", ".tsv", ".hdrgen")
_NO_IMAGES = (
    *(f".{suffix}" for suffix in f"{_SIDECARS} {_VIDEOS} {_UNFINISHED}".split()),
    *("~", "_original", *_LISTS),
)
_LIST_BYTES = 16_000
_DIGITS = re.compile(r"\d+")


class File(NamedTuple):
    path: str
    stamp: str
    touched: float


@dataclass
class Part:
    source: Holding
    path: str  # Of its folder.
    within: str  # That folder's path below the source.
    anchor: str  # The source's folder, or the nearest mount point or link between the two.
    entries: list[Entry] = field(default_factory=list)  # In no order. A zarr store is one.
    wants: Callable[[Entry], bool] = lambda entry: True  # By the source's pattern.
    excludes: Callable[[Entry], bool] = lambda entry: False
    start: str = ""  # Its first name, if it is not its folder's first part.
    ahead: list[Entry] = field(default_factory=list)  # The next part's first files.
    taken: list[str] = field(default_factory=list)  # Those of them that its own pictures use.
    cause: str = ""  # Why it could not be listed.
    note: str = ""
    is_certain: bool = True  # Else something could not be read, and is to be tried again.

    @cached_property
    def key(self) -> str:
        source = self.source
        chosen = source.place(""), source.format, source.exclude, source.photos
        return fingerprint(source.path, chosen, self.path, self.start, bool(self.cause))[:16]

    @cached_property
    def signature(self) -> str:
        """Changes when any of its files does."""
        listed = sorted([f"{entry.name}\0{entry.stamp}" for entry in self.entries + self.ahead])
        return hashlib.sha256(packed("\0".join([self.note, *listed]))).hexdigest()[:24]

    @cached_property
    def files(self) -> list[File]:
        """Those that may be images, in natural order, with those `ahead`."""
        found = (each for each in self._included if not each.name.lower().endswith(_NO_IMAGES))
        found = (each for each in found if each.name[0] not in ".~" and self.wants(each))
        ordered = sorted(found, key=lambda entry: natural(entry.name))
        return [File(join(self.path, each.name), each.stamp, each.touched) for each in ordered]

    @cached_property
    def borrowed(self) -> set[str]:
        return {join(self.path, entry.name) for entry in self.ahead}

    @cached_property
    def lists(self) -> list[str]:
        """Small text files, which may give exposures."""
        texts = (each for each in self._included if each.name.lower().endswith(_LISTS))
        small = (each for each in texts if each.size < _LIST_BYTES and not each.is_special)
        names = sorted((each.name for each in small if each.name[0] != "."), key=natural)
        return [join(self.path, name) for name in names]

    @cached_property
    def sidecars(self) -> dict[str, tuple[str, Entry]]:
        """Each one's path and entry, by the path of the file that it describes."""
        by_stem: dict[str, dict[str, Entry]] = defaultdict(dict)
        for entry in self.entries + self.ahead:
            if entry.name.lower().endswith(".xmp") and not entry.is_special:
                by_stem[entry.name.lower().removesuffix(".xmp")][entry.name] = entry
        if not by_stem:
            return {}
        from ...files.tags.sidecar import sidecar_among  # Slow to import.

        found = {}
        for path, name in ((file.path, os.path.basename(file.path)) for file in self.files):
            near = by_stem[name.lower()] | by_stem[os.path.splitext(name)[0].lower()]
            if sidecar := near and sidecar_among(name, near):
                found[path] = join(self.path, sidecar), near[sidecar]
        return found

    @cached_property
    def _included(self) -> list[Entry]:
        return [entry for entry in self.entries + self.ahead if not self.excludes(entry)]


def natural(name: str) -> tuple[str, str]:
    """Sorts frame9 before frame10."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), name.casefold()), name


def slices(entries: Iterable[Entry], whole: bool) -> Iterator[tuple[list[Entry], list[Entry]]]:
    """A folder's parts, each with the files ahead of it. The first comes once all are listed."""
    entries = iter(entries)
    first = list(islice(entries, None if whole else LARGEST_FOLDER + 1))
    if whole or len(first) <= LARGEST_FOLDER:
        yield first, []
        return
    before: list[Entry] = []
    for piece in _cut(_sorted_on_disk(chain(first, entries))):
        if before:
            yield before, piece[:OVERLAP]
        before = piece
    yield before, []


def _sorted_on_disk(entries: Iterable[Entry]) -> Iterator[Entry]:
    rows = ((packed("\0".join(natural(each.name))), dumps(each[:])) for each in entries)
    with closing(sqlite3.connect("")) as spill:
        spill.execute("CREATE TABLE entries (key BLOB, entry BLOB)")
        spill.executemany("INSERT INTO entries VALUES (?, ?)", rows)
        for (entry,) in spill.execute("SELECT entry FROM entries ORDER BY key"):
            yield Entry._make(loads(entry))


def _cut(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Never between files that differ only in their endings, as an image and its sidecar do."""
    piece: list[Entry] = []
    last = ""
    for entry in entries:
        stem = entry.name.rpartition(".")[0].lower()
        if len(piece) > OVERLAP and not _is_one_shot(stem, last):
            is_mark = zlib.crc32(packed(stem)) % MEAN_PART == 0
            if is_mark or len(piece) > LARGEST_FOLDER:
                yield piece
                piece = []
        piece.append(entry)
        last = stem
    yield piece


def _is_one_shot(stem: str, other: str) -> bool:
    return stem == other or stem.startswith(f"{other}.") or other.startswith(f"{stem}.")
