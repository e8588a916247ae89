"""Files that are still being copied in, and so are left for the next run."""

import logging
import math
import os
import time
from contextlib import suppress

from ...base.patience import duration
from ...storage.locations import is_remote
from ..groups.frames import Frame
from ..records.names import leaf, parent
from . import stamps
from .parts import File
from .watchdog import working_on

log = logging.getLogger(__name__)

_LONGEST_WATCH = 5.0  # Seconds. A file that needs longer to settle is left for the next run.
_STALLED = 3600.0  # A file that has stood open and unchanged this long is not being copied.
_SKEW = 5.0  # Seconds by which a file's time may lie ahead before the clocks are said to differ.


class Arrivals:
    def __init__(self, settle: float) -> None:
        self._settle = settle
        self._ahead = 0.0  # The least by which the files' clock is ahead of this machine's.
        self._open, self._looked = set[str](), -math.inf

    def among(self, new: list[File]) -> set[str]:
        """Those that are still being written. It may watch them for a few seconds."""
        if not (new := [file for file in new if not is_remote(file.path)]):
            return set()
        now = self._now(max(new, key=lambda file: file.touched))
        left = {file: self._settle - (now - file.touched) for file in new}
        if self._ahead > _SKEW:  # The newest may be far older than they seem, and no wait tells.
            left = {file: min(seconds, _LONGEST_WATCH) for file, seconds in left.items()}
        arriving = {file.path for file, seconds in left.items() if seconds > _LONGEST_WATCH}
        if fresh := {
            file: seconds for file, seconds in left.items() if 0 < seconds <= _LONGEST_WATCH
        }:
            arriving |= _changing(list(fresh), max(fresh.values()))
        recent = [file.path for file in new if now - file.touched < _STALLED]
        return arriving | self._open_for_writing(recent) if recent else arriving

    def _now(self, newest: File) -> float:
        ahead = newest.touched - time.time()
        if ahead > _SKEW >= self._ahead:
            log.warning(
                "%s: was written %s from now; set this machine's clock, or its disk's",
                *(newest.path, duration(ahead)),
            )
        self._ahead = max(self._ahead, ahead)
        return time.time() + self._ahead

    def _open_for_writing(self, paths: list[str]) -> set[str]:
        """Finds a copy that has stalled, where the system tells: Linux, in the user's programs."""
        if time.monotonic() - self._looked > _LONGEST_WATCH:
            self._open, self._looked = _files_being_written(), time.monotonic()
        names = set(map(leaf, self._open))
        return {
            path for path in paths if leaf(path) in names and os.path.realpath(path) in self._open
        }


def _files_being_written() -> set[str]:
    """From /proc alone. Asking the files themselves would hang on anyone's frozen mount."""
    written = set()
    for process in filter(str.isdecimal, os.listdir("/proc") if os.path.isdir("/proc") else ()):
        working_on("/proc")
        with suppress(OSError), os.scandir(f"/proc/{process}/fd") as descriptors:
            for each in descriptors:
                with suppress(OSError):
                    if each.stat(follow_symlinks=False).st_mode & 0o200:
                        written.add(os.readlink(each.path))
    return written


def _changing(files: list[File], seconds: float) -> set[str]:
    """Those that change in that time, or whose folder gets more, which may be of their bracket."""

    def names(folder: str) -> int:
        with suppress(OSError):
            return os.stat(folder).st_mtime_ns
        return 0

    def has_changed(file: File) -> bool:
        working_on(file.path)
        with suppress(OSError):
            return not (found := stamps.original(file.path)) or found.stamp != file.stamp
        return True

    before = {folder: names(folder) for folder in {parent(file.path) for file in files}}
    working_on(files[0].path, pause=seconds)
    growing = {folder for folder, then in before.items() if names(folder) != then}
    return {file.path for file in files if parent(file.path) in growing or has_changed(file)}


def neighbours(frames: list[Frame], arriving: set[str]) -> set[str]:
    """Photos next in name to one whose header has not arrived, and so perhaps of its set."""
    return {
        other.path
        for index, frame in enumerate(frames)
        if frame.path in arriving and frame.header.cause
        for other in frames[max(index - 2, 0) : index + 3]
        if other.header.level is not None and other.path.endswith(os.path.splitext(frame.path)[1])
    }
