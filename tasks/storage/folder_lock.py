"""A private folder under the kernel's lock, which dies with its holder."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO

from ..base import system
from ..base.errors import EvenlightError, InputError
from .locations import hidden_beside, is_remote

log = logging.getLogger(__name__)


class Busy(EvenlightError):
    """Another run holds the lock."""


def private_folder(path: str) -> Path:
    if is_remote(path):
        name = f"{system.user_id()} {os.fsencode(path).hex()}"
        path = os.path.join(tempfile.gettempdir(), name)
    return hidden_beside(path, "partial")


@dataclass(frozen=True)
class LockedFolder:
    folder: Path
    file: IO[bytes]
    exclusive: bool  # False where the file system has no locks.

    def is_in_place(self) -> bool:
        """Once the lock's file is removed, another run can lock a new one."""
        try:
            return os.path.samestat(os.fstat(self.file.fileno()), (self.folder / "lock").stat())
        except FileNotFoundError:
            return False

    def empty(self) -> None:
        for entry in self.folder.iterdir():
            if entry.name != "lock":
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


@contextmanager
def locked_folder(path: str, name: str) -> Iterator[LockedFolder]:
    """The private folder of `path`, which messages call `name`. It is empty, and removed after."""
    held = _take(path, name)
    with held.file:
        try:
            held.empty()
            yield held
        finally:
            with suppress(OSError):
                if held.is_in_place():
                    held.empty()
                    if system.WINDOWS:  # It removes no open file, so a successor's is safe.
                        held.file.close()
                    (held.folder / "lock").unlink()
                    held.file.close()  # NFS keeps an open file's name.
                    held.folder.rmdir()


def _take(path: str, name: str) -> LockedFolder:
    folder = private_folder(path)
    while True:
        with suppress(FileExistsError):
            folder.mkdir(0o700 if is_remote(path) else 0o777)
        if folder.is_symlink():
            raise InputError(f"{name}: {folder} is in the way")
        try:
            file = (folder / "lock").open("ab")
        except FileNotFoundError:  # The last holder has just removed the folder.
            continue
        try:
            locked = system.try_lock(file)
            if locked is False:
                raise Busy(f"{name}: another run is writing it")
        except BaseException as error:
            file.close()
            if isinstance(error, OSError):
                error.filename = name
            raise
        if locked is None and not is_remote(path):
            _say_once_that_there_are_no_locks()
        held = LockedFolder(folder, file, exclusive=bool(locked))
        if held.is_in_place():
            return held
        file.close()


@cache
def _say_once_that_there_are_no_locks() -> None:
    log.warning("this file system has no locks, so start only one run at a time for an output")
