"""Folders of analyses on disk, under a size cap. Several editors may share them."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from filelock import FileLock

from ..base.system import try_lock
from ..storage import store

_USERS = "users"  # Each editor that has an analysis open holds a lock on a file in here.


class AnalysisCache:
    def __init__(self, folder: str, most_bytes: int) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        os.makedirs(folder, 0o700, exist_ok=True)
        self._lock = FileLock(os.path.join(folder, "lock"))

    @contextmanager
    def held(self, key: str) -> Iterator[str]:
        """The folder for a key. Nobody removes it until the block ends."""
        users = os.path.join(self.folder, key, _USERS)
        with self._lock:
            os.makedirs(users, exist_ok=True)
            mine = open(os.path.join(users, uuid.uuid4().hex), "wb")  # noqa: SIM115
            try_lock(mine)
        try:
            with mine:
                yield os.path.dirname(users)
        finally:
            store.delete([mine.name])  # This also dates the folder's last use.

    def trim(self) -> None:
        """Remove those used longest ago, until the rest fit or are all in use."""
        with self._lock:
            folders = [
                store.join(self.folder, e.name) for e in store.entries(self.folder) if e.is_folder
            ]
            sizes = {folder: _bytes_in(folder) for folder in folders}
            excess = sum(sizes.values()) - self.most_bytes
            for folder in sorted(folders, key=_last_used):
                if excess > 0 and not _is_in_use(folder):
                    store.remove(folder)
                    excess -= sizes[folder]


def _bytes_in(folder: str) -> int:
    with suppress(FileNotFoundError):  # Its maker is starting afresh.
        return sum(entry.size for entry in store.walk(folder))
    return 0


def _last_used(folder: str) -> float:
    users = store.entry(os.path.join(folder, _USERS))
    return users.modified if users else 0


def _is_in_use(folder: str) -> bool:
    """A killed editor's file is there, but no longer locked."""
    for name in store.names(os.path.join(folder, _USERS)):
        with suppress(FileNotFoundError), open(os.path.join(folder, _USERS, name), "r+b") as file:
            if try_lock(file) is False:
                return True
    return False
