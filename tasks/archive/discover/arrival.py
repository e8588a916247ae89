"""Files that are still being copied in, and so are left for the next run."""

import os
import time
from collections.abc import Callable
from contextlib import suppress

from ...storage.locations import is_remote
from ..groups.grouping import Frame
from ..records.ledger import Ledger
from .scan import File, Folder

_LONGEST_WATCH = 5.0  # Seconds. A file that needs longer to settle is left for the next run.
_STALLED = 3600.0  # A file that has stood open and unchanged this long is not being copied.


def new_files(folders: list[Folder], ledger: Ledger) -> list[File]:
    files = (file for folder in folders for file in folder.files)
    return [file for file in files if ledger.files.get(file.path, [""])[0] != file.stamp]


def settled(
    folders: list[Folder], listing: Callable[[], list[Folder]], settle: float, ledger: Ledger
) -> tuple[list[Folder], set[str]]:
    """The folders, listed again if need be, and their files that are still being written."""

    def watched(folders: list[Folder]) -> list[File]:
        return [file for file in new_files(folders, ledger) if not is_remote(file.path)]

    now, new = time.time(), watched(folders)
    left = {file.path: settle - max(now - file.touched, 0) for file in new}
    arriving = {path for path, seconds in left.items() if seconds > _LONGEST_WATCH}
    watch = max((seconds for seconds in left.values() if seconds <= _LONGEST_WATCH), default=0)
    if watch > 0:
        time.sleep(watch)
        folders, before = listing(), set(new)
        arriving |= {file.path for file in watched(folders) if file not in before}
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


def neighbours(frames: list[Frame], arriving: set[str]) -> set[str]:
    """Photos next in name to one whose header has not arrived, and so perhaps of its set."""
    return {
        other.path
        for index, frame in enumerate(frames)
        if frame.path in arriving and frame.header.cause
        for other in frames[max(index - 2, 0) : index + 3]
        if other.header.level is not None and other.path.endswith(os.path.splitext(frame.path)[1])
    }
