"""Files and folders outside any archive. Their edits are kept in the user's own data folder."""

import json
import os
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from filelock import FileLock

from ..archive.config.catalog import check_brackets
from ..archive.discover.parts import natural
from ..archive.groups.folder import group_folder
from ..archive.groups.frames import Frame, Pair
from ..archive.groups.headers import read_header
from ..archive.records.record import fingerprint
from ..base.errors import InputError
from ..files.read import IMAGE_SUFFIXES
from ..storage import store
from ..storage.failures import reading
from ..storage.locations import is_remote, is_zarr
from .library import PAGE, Entry, Listing, Picture, Settings

EDITS_VERSION = 1

_LISTS = (".txt", ".csv", ".tsv", ".hdrgen")


class _Contents(NamedTuple):
    folders: dict[str, str]  # Their paths, by name.
    pictures: dict[str, Picture]


class LooseFiles:
    def __init__(self, paths: Sequence[str], brackets: str, edits_folder: str) -> None:
        for path in paths:
            with reading(path):
                if not store.entry(path):
                    raise InputError(f"{path}: no such file or folder")
        self._paths = list(dict.fromkeys(map(_absolute, paths)))
        self._brackets, self._edits_folder = check_brackets(brackets), edits_folder
        self._listed: dict[str, _Contents] = {}
        self._listing = threading.RLock()
        first = self._paths[0]
        self._is_one_folder = len(self._paths) == 1 and _is_folder(first)
        self.title = os.path.basename(first if self._is_one_folder else os.path.dirname(first))
        self.orders = {"name": "By folder"}

    def listing(self, order: str, folder: str, start: int) -> Listing:
        folders, pictures = self._contents(folder)
        shown = list(pictures.values())[start : start + PAGE]
        entries = [Entry(picture.name, self._readable_edits(picture)) for picture in shown]
        more = start + PAGE < len(pictures)
        return Listing([] if start else list(folders), entries, start + PAGE if more else None)

    def picture(self, name: str) -> Picture:
        if not (found := self._contents(name.rpartition("/")[0]).pictures.get(name)):
            raise InputError(f"{name}: is not among the pictures that the editor was given")
        for path in found.sources:
            self._refuse_outside(path)
        return found

    def edits(self, picture: Picture) -> Settings:
        path = self._edits_path(picture)
        try:
            stored = json.loads(store.read(path))
            version, settings = int(stored["version"]), dict(stored["settings"])
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}: holds the edits of {picture.name}, and is damaged") from None
        if version > EDITS_VERSION:
            raise InputError(f"{path}: version {version} needs a newer Evenlight")
        return settings

    def update(self, picture: Picture, change: Callable[[Settings], Settings]) -> Settings:
        store.make_folder(self._edits_folder)
        with FileLock(os.path.join(self._edits_folder, "lock")):
            settings, path = change(self.edits(picture)), self._edits_path(picture)
            stored = {"version": EDITS_VERSION, "sources": picture.sources, "settings": settings}
            if settings:
                store.write(path, json.dumps(stored, indent=1).encode(), durable=True)
            else:
                store.delete([path])
        return settings

    def _edits_path(self, picture: Picture) -> str:
        key = fingerprint(sorted(map(_real, picture.sources)))
        return os.path.join(self._edits_folder, f"{key}.json")

    def _readable_edits(self, picture: Picture) -> Settings:
        """Opening the picture tells what is wrong with the others."""
        try:
            return self.edits(picture)
        except InputError:
            return {}

    def _refuse_outside(self, path: str) -> None:
        real = f"{_real(path)}/"
        if not any(real.startswith(f"{_real(given).rstrip('/')}/") for given in self._paths):
            raise InputError(
                f"{path}: is a link that leads out of the folder; to edit it, name it itself"
            )

    def _contents(self, folder: str) -> _Contents:
        with self._listing:
            if folder not in self._listed:
                self._listed[folder] = self._list(folder)
            return self._listed[folder]

    def _list(self, folder: str) -> _Contents:
        if not folder and not self._is_one_folder:
            return self._grouped("", self._paths, [])
        above = (
            self._contents(folder.rpartition("/")[0]).folders if folder else {"": self._paths[0]}
        )
        if folder not in above:
            raise InputError(f"{folder}: is not among the folders that the editor was given")
        self._refuse_outside(path := above[folder])
        with reading(path):
            found = sorted(store.entries(path), key=lambda entry: natural(entry.name))
        tiles = {f"{entry.name[:-4]}_files" for entry in found if entry.name.endswith(".dzi")}
        found = [
            e for e in found if not (e.name.startswith(".") or e.is_special or e.name in tiles)
        ]
        images = [e for e in found if e.is_folder or _suffix(e.name) in IMAGE_SUFFIXES]
        lists = [store.join(path, e.name) for e in found if _suffix(e.name) in _LISTS]
        return self._grouped(folder, [store.join(path, entry.name) for entry in images], lists)

    def _grouped(self, folder: str, paths: list[str], lists: list[str]) -> _Contents:
        contents = _Contents({}, {})

        def name_for(label: str) -> str:
            name = wanted = store.join(folder, label)
            count = 1
            while name in contents.folders or name in contents.pictures:
                name = f"{wanted} ({(count := count + 1)})"
            return name

        files = []
        for path in paths:
            if _is_folder(path):
                contents.folders[name_for(os.path.basename(path))] = path
            else:
                files.append(path)
        for frames in _pictures_among(files, lists, self._brackets):
            more = f" +{len(frames) - 1}" if len(frames) > 1 else ""
            name = name_for(os.path.basename(frames[0].path) + more)
            base = {"exposures": frames[0].exposures} if more and frames[0].exposures else {}
            contents.pictures[name] = Picture(name, tuple(frame.path for frame in frames), base)
        return contents


def _pictures_among(paths: list[str], lists: list[str], brackets: str | int) -> list[list[Frame]]:
    """Grouped as an archive would. Frames that only look like a bracket are taken for one too."""
    from ..archive.groups.likeness import measure

    def compare(pairs: Sequence[Pair]) -> list[list[float | None] | None]:
        return [measure((first.path, second.path)) for first, second in pairs]

    frames = [Frame(path, "", read_header(path)) for path in sorted(paths, key=natural)]
    items = group_folder(
        frames, lists, "content" if brackets == "auto" else brackets, compare
    ).items
    # An archive passes over our own pictures, and files of unknown kinds.
    items += ([frame] for frame in frames if not frame.header.is_taken)
    return sorted(items, key=lambda item: natural(os.path.basename(item[0].path)))


def _is_folder(path: str) -> bool:
    found = store.entry(path)
    return bool(found and found.is_folder and not is_zarr(path))


def _suffix(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def _absolute(path: str) -> str:
    return path.rstrip("/") if is_remote(path) else os.path.abspath(path).replace(os.sep, "/")


def _real(path: str) -> str:
    return path if is_remote(path) else os.path.realpath(path).replace(os.sep, "/")
