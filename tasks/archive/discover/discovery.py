"""From a catalog's sources to groups of frames. Only new or changed files are opened."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ...base.processes import Helpers
from ...base.progress import counted
from ..config.catalog import Catalog
from ..config.requests import Requests
from ..groups.grouping import Frame, Pair, group
from ..groups.headers import Header, broken, read_header
from ..groups.hints import advice, untagged_brackets
from ..making.listening import listening
from ..records import storage
from ..records.ledger import Ledger, fingerprint
from .arrival import neighbours, new_files, settled
from .scan import File, Folder, scan
from .vacancy import vacancies

_SAVE_EVERY = 1000


class Group(NamedTuple):
    folder: Folder
    frames: list[Frame]  # Empty, if the folder could not be listed.
    arriving: bool = False
    sidecars: tuple[str, float] | None = None  # Their fingerprint, and when one last changed.


@dataclass(frozen=True)
class Discovery:
    groups: list[Group] = field(default_factory=list)
    unsupported: dict[str, str] = field(default_factory=dict)  # Path: why it is not read.
    notes: dict[str, str] = field(default_factory=dict)  # Path: what its owner should know.


def discover(
    catalog: Catalog,
    ledger: Ledger,
    helpers: Helpers,
    requests: Requests,
    on_new: Callable[[list[File]], None] = lambda files: None,
) -> Discovery:
    """`on_new` hears of the new and changed files before any is opened."""

    def listing() -> list[Folder]:
        return [folder for source in catalog.sources for folder in scan(source, catalog.output)]

    folders = listing()
    on_new(new_files(folders, ledger))
    folders, arriving = settled(folders, listing, catalog.settle, ledger)
    if not requests.allow_empty:
        folders += vacancies(catalog, folders, ledger)
    files = {file.path: file for folder in folders for file in folder.files}
    # What is redone is read afresh, since a later release may learn more from it.
    rows = ledger.outputs.items() if requests.redo else ()
    redone = (row.sources for name, row in rows if requests.redoes(name, row.sources))
    ledger.put("files", [(path, None) for sources in redone for path in sources])
    headers = _headers(files, arriving, ledger, helpers)
    _read_sidecars(folders, ledger)

    found, pairs = Discovery(), _Pairs(ledger, helpers)
    for folder in folders:
        if folder.note:
            found.notes[folder.path] = folder.note
        if folder.cause:
            found.groups.append(Group(folder, []))
            continue
        frames = [Frame(file.path, file.stamp, headers[file.path]) for file in folder.files]
        found.unsupported.update((f.path, f.header.camera) for f in frames if f.header.is_unknown)
        mode = folder.source.brackets
        unsure = neighbours(frames, arriving) if mode != "none" else set()
        items = group(frames, folder.lists, mode, partial(pairs.measure, "likeness"))
        for item in items:
            waits = any(frame.path in arriving or frame.path in unsure for frame in item)
            found.groups.append(Group(folder, item, waits, _sidecars(folder, item, ledger)))
        if mode == "auto":
            for run in untagged_brackets(items, partial(pairs.measure, "step")):
                found.notes[run[0].path] = advice(run)

    disks = {folder.disk: folder.source.path for folder in folders if folder.disk}
    ledger.put("disks", disks.items())
    if not any(folder.cause for folder in folders):  # Else what is away may come back.
        sidecars = {path for folder in folders for path, _ in folder.sidecars.values()}
        wanted = {"files": files, "pairs": pairs.used, "sidecars": sidecars, "disks": disks}
        for table, keys in wanted.items():
            ledger.keep_only(table, keys)
    return found


@dataclass
class _Pairs:
    """Measures of two frames, each taken once and then kept in the ledger."""

    ledger: Ledger
    helpers: Helpers
    used: set[str] = field(default_factory=set)

    def measure(self, what: str, pairs: Sequence[Pair]) -> list[float | None]:
        mark = () if what == "likeness" else (what,)
        keys = [fingerprint(*(frame[:2] for frame in pair), *mark) for pair in pairs]
        new = {
            key: (first.path, second.path)
            for key, (first, second) in zip(keys, pairs, strict=True)
            if key not in self.ledger.pairs
        }
        if new:
            found = self.helpers.map(partial(_measure, what), list(new.values()), math.nan)
            scored = zip(new, counted("comparing frames", found, len(new)), strict=True)
            self.ledger.put("pairs", [(key, round(x, 3)) for key, x in scored if not math.isnan(x)])
        self.used.update(keys)
        return [self.ledger.pairs.get(key) for key in keys]


@listening()
def _measure(what: str, pair: tuple[str, str]) -> float:
    from ..groups.likeness import compare, exposure_step  # OpenCV is loaded by the helpers alone.

    return compare(pair) if what == "likeness" else exposure_step(pair)


def _headers(
    files: dict[str, File], arriving: set[str], ledger: Ledger, helpers: Helpers
) -> dict[str, Header]:
    headers = {
        path: Header(*known[1:])
        for path, file in files.items()
        if (known := ledger.files.get(path)) and known[0] == file.stamp
    }
    new = [path for path in files if path not in headers]
    found = helpers.map(read_header, new, None)
    keep = []
    for path, header in zip(new, counted("reading headers", found, len(new)), strict=True):
        headers[path] = header or broken(f"{path}: crashed the image reader")
        if not headers[path].cause and path not in arriving:  # A fault may pass.
            keep.append((path, [files[path].stamp, *headers[path]]))
        if len(keep) == _SAVE_EVERY:
            ledger.put("files", keep)
            keep.clear()
    ledger.put("files", keep)
    return headers


def _sidecars(folder: Folder, frames: list[Frame], ledger: Ledger) -> tuple[str, float] | None:
    names = (os.path.basename(frame.path) for frame in frames)
    if not (found := [folder.sidecars[name] for name in names if name in folder.sidecars]):
        return None
    digests = [ledger.sidecars[path][1] for path, _ in found]
    return fingerprint(digests), max(entry.modified for _, entry in found)


def _read_sidecars(folders: list[Folder], ledger: Ledger) -> None:
    """They go by content, since photo managers write them again when nothing has changed."""
    changes = {}
    for path, entry in (each for folder in folders for each in folder.sidecars.values()):
        if ledger.sidecars.get(path, [""])[0] != entry.stamp and path not in changes:
            try:
                changes[path] = [entry.stamp, storage.digest(path)]
            except OSError:  # The picture's maker will say why. It is tried again next time.
                changes[path] = ["", entry.stamp]
    ledger.put("sidecars", changes.items())
