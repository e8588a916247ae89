"""From a catalog's sources to groups of frames. Only new or changed files are opened."""

import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..base.processes import Helpers
from ..base.progress import counted
from ..storage.locations import is_remote
from .catalog import Catalog
from .grouping import Frame, Pair, group
from .headers import Header, broken, read_header
from .ledger import Ledger, fingerprint
from .scan import File, Folder, scan

_LONGEST_WATCH = 5.0  # Seconds. A file that needs longer to settle is left for the next run.
_STALLED = 3600.0  # A file that has stood open and unchanged this long is not being copied.
_SAVE_EVERY = 1000


class Group(NamedTuple):
    folder: Folder
    frames: list[Frame]  # Empty, if the folder could not be listed.
    arriving: bool = False


def discover(catalog: Catalog, ledger: Ledger, helpers: Helpers) -> Iterator[Group]:
    folders, arriving = _settled(catalog, ledger)
    files = {file.path: file for folder in folders for file in folder.files}
    headers = _headers(files, arriving, ledger, helpers)
    compared: set[str] = set()

    def compare(pairs: Sequence[Pair]) -> list[float | None]:
        keys = [fingerprint(*(frame[:2] for frame in pair)) for pair in pairs]
        new = {
            key: (first.path, second.path)
            for key, (first, second) in zip(keys, pairs, strict=True)
            if key not in ledger.pairs
        }
        if new:
            found = helpers.map(_compare, list(new.values()), math.nan)
            scored = zip(new, counted("comparing frames", found, len(new)), strict=True)
            ledger.put("pairs", [(key, round(x, 3)) for key, x in scored if not math.isnan(x)])
        compared.update(keys)
        return [ledger.pairs.get(key) for key in keys]

    for folder in folders:
        if folder.cause:
            yield Group(folder, [])
            continue
        frames = [Frame(file.path, file.stamp, headers[file.path]) for file in folder.files]
        unsure = _neighbours(frames, arriving) if folder.source.brackets != "none" else set()
        for item in group(frames, folder.lists, folder.source.brackets, compare):
            yield Group(folder, item, any(f.path in arriving or f.path in unsure for f in item))
    ledger.put("pairs", [(key, None) for key in ledger.pairs if key not in compared])


def _compare(pair: tuple[str, str]) -> float:
    from .likeness import compare  # OpenCV is loaded by the helpers alone.

    return compare(pair)


def _settled(catalog: Catalog, ledger: Ledger) -> tuple[list[Folder], set[str]]:
    """The folders, and those of their files that are still being written."""

    def listing() -> list[Folder]:
        return [folder for source in catalog.sources for folder in scan(source, catalog.output)]

    def new_files(folders: list[Folder]) -> list[File]:
        files = (file for folder in folders for file in folder.files if not is_remote(file.path))
        return [file for file in files if ledger.files.get(file.path, [""])[0] != file.stamp]

    folders = listing()
    now, new = time.time(), new_files(folders)
    left = {file.path: catalog.settle - max(now - file.touched, 0) for file in new}
    arriving = {path for path, seconds in left.items() if seconds > _LONGEST_WATCH}
    watch = max((seconds for seconds in left.values() if seconds <= _LONGEST_WATCH), default=0)
    if watch > 0:
        time.sleep(watch)
        folders, before = listing(), set(new)
        arriving |= {file.path for file in new_files(folders) if file not in before}
    if recent := [file.path for file in new if now - file.touched < _STALLED]:
        arriving |= _open_for_writing(recent)
    return folders, arriving


def _open_for_writing(paths: list[str]) -> set[str]:
    """Finds a copy that has stalled, where the system tells: Linux, for the user's processes."""
    import psutil

    written = set()
    for process in psutil.process_iter() if psutil.LINUX else ():
        with suppress(psutil.Error, OSError):
            written |= {file.path for file in process.open_files() if file.mode != "r"}
    names = {os.path.basename(path) for path in written}
    candidates = (path for path in paths if os.path.basename(path) in names)
    return {path for path in candidates if os.path.realpath(path) in written}


def _headers(
    files: dict[str, File], arriving: set[str], ledger: Ledger, helpers: Helpers
) -> dict[str, Header]:
    ledger.put("files", [(path, None) for path in ledger.files if path not in files])
    headers = {
        path: Header(*known[1:])
        for path, known in ledger.files.items()
        if known[0] == files[path].stamp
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


def _neighbours(frames: list[Frame], arriving: set[str]) -> set[str]:
    """Photos next in name to one whose header has not arrived, and so perhaps of its set."""
    return {
        other.path
        for index, frame in enumerate(frames)
        if frame.path in arriving and frame.header.cause
        for other in frames[max(index - 2, 0) : index + 3]
        if other.header.level is not None and other.path.endswith(os.path.splitext(frame.path)[1])
    }
