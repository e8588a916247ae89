"""What lies in the output folder: whether a picture is there, whole, and as it was made."""

import os
import unicodedata
from contextlib import suppress

from ...base.errors import InputError
from ...storage import store
from ...storage.locations import is_remote
from ...storage.store import join
from ...storage.upload import at_once
from ..making.orders import Made
from .database import Database, packed
from .layout import is_tree, parts_of
from .names import composed, leaf, parent
from .record import fingerprint

_LITTER = (".DS_Store", "Thumbs.db")  # File managers leave these wherever they look.
_FOLDER = -1
_DIGEST_LETTERS = 12


def contents_of(path: str) -> Made:
    if not is_tree(path):
        return Made(store.digest(path), found.size if (found := store.entry(path)) else 0)
    files = tree_digests(path)
    return Made(fingerprint(files), files=files)


def tree_files(path: str) -> dict[str, str]:
    """The paths of a zarr store's or a pyramid's files, by name. A pyramid's index is ""."""
    folder, *index = parts_of(path)
    names = (name for name in store.names_under(folder) if leaf(name) not in _LITTER)
    found = {name: join(folder, name) for name in names}
    return found | {"": path} if index and store.entry(path, may_be_folder=False) else found


def tree_digests(path: str) -> dict[str, str]:
    def digest(file: str) -> str:
        with suppress(InputError, IsADirectoryError):  # A pipe or a link, so none of ours.
            return store.digest(file)[:_DIGEST_LETTERS]
        return ""

    files = tree_files(path)
    return dict(zip(files, at_once(digest, list(files.values())), strict=True))


class Presence:
    """Which files lie below `root`. In S3 each folder is listed once, into a temporary table."""

    def __init__(self, root: str) -> None:
        self._root, self._listed = root, set[str]()
        self._sizes = Database("a listing") if is_remote(root) else None

    def __contains__(self, name: str) -> bool:
        return self.size(name) is not None

    def size(self, name: str) -> int | None:
        """A folder's is not 0. Copying between systems may have changed how accents are spelt."""
        if self._sizes:
            return self._remote_size(self._sizes, name)
        path = f"{self._root}/{name}"
        try:
            return os.stat(path).st_size or -os.path.isdir(path)
        except (OSError, ValueError):
            pass
        others = () if name.isascii() else (unicodedata.normalize(f, name) for f in ("NFC", "NFD"))
        for other in (name, *others):
            with suppress(OSError, ValueError):
                return os.lstat(f"{self._root}/{other}").st_size
        return None

    def _remote_size(self, sizes: Database, name: str) -> int | None:
        if (folder := parent(name)) not in self._listed:
            with suppress(FileNotFoundError):
                for each in store.entries(join(self._root, folder)):
                    key = packed(composed(join(folder, each.name)))
                    size = _FOLDER if each.is_folder else each.size
                    sizes.query("REPLACE INTO files VALUES (?, NULL, ?)", key, size)
            self._listed.add(folder)
        rows = sizes.query("SELECT value FROM files WHERE key = ?", packed(composed(name)))
        return int(rows[0][0]) if rows else None
