"""Listing a source's files, folder by folder, without opening any."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...base.errors import InputError
from ...storage import store
from ...storage.failures import cause, is_transient
from ...storage.locations import is_remote
from ...storage.store import Entry, join
from ..config.catalog import Holding
from ..config.globs import Glob
from ..config.options import GUESSING_MODES
from ..records.layout import ADJUSTMENTS, STATE_FOLDER, is_store
from ..records.ledger import Ledger
from ..records.names import holds, parent, real
from . import stamps
from .parts import Part, natural, slices
from .watchdog import waited_for, working_on

_SYSTEM_FOLDERS = re.compile(
    r"^\.|\.lrdata$|^(@eaDir|@Recycle|#recycle|#snapshot|\$RECYCLE\.BIN|__MACOSX|lost\+found"
    r"|System Volume Information|CaptureOne)$",
    re.IGNORECASE,
)
_WILDCARD = re.compile(r"[*?[]")


class Located(NamedTuple):
    source: Holding
    root: str  # The folder to list.
    pattern: str  # For what is below it.
    shadowed: tuple[Holding, ...] = ()  # Wider sources that the catalog lists before it.

    def taker(self) -> Callable[[str], bool]:
        """Whether a file at a path would belong to the source."""
        start, wanted = f"{self.root.removesuffix('/')}/", Glob(self.pattern or "**")
        return lambda path: path.startswith(start) and wanted.matches(path[len(start) :])


class _Place(NamedTuple):
    path: str
    within: str
    real: str
    anchor: str


def locate(sources: Sequence[Holding], output: str) -> list[Located]:
    """In the catalog's order, but each before the wider ones that hold it, so that it wins."""
    found, by_path = [], dict[str, list[int]]()
    ranks: list[tuple[int, tuple[int, ...]]] = []  # The first source that it overlaps, and its own.
    for index, source in enumerate(sources):
        working_on(source.path)
        root, pattern = _split(source.path)
        if real(root) == real(output):
            raise InputError(
                f"{output}: holds the originals; choose another folder, or one inside it"
            )
        is_file = bool(pattern) and not _WILDCARD.search(re.sub(r"\[[*?[]]", "", pattern))
        rank = source.has_own_settings, root.count("/"), bool(pattern), is_file
        around = {source.path, *(root[: slash.start()] for slash in re.finditer("/|$", root))}
        wider = sorted(at for path in around for at in by_path.get(path, ()) if ranks[at][1] < rank)
        ranks.append((min([index, *(ranks[at][0] for at in wider)]), rank))
        found.append(Located(source, root, pattern, tuple(sources[at] for at in wider)))
        by_path.setdefault(source.path if is_file else root, []).append(index)
    order = sorted(range(len(found)), key=lambda at: ranks[at][1], reverse=True)
    return [found[at] for at in sorted(order, key=lambda at: ranks[at][0])]


class Scan:
    """The parts of one source, a folder before those in it."""

    def __init__(
        self,
        located: Located,
        output: str,
        has_pictures: Callable[[str], bool] = lambda within: False,
        leads_on: Callable[[str], bool] = lambda path: True,
    ) -> None:
        """Only folders that `leads_on` accepts are entered."""
        self._source, self._root, pattern, _ = located
        self._has_pictures, self._leads_on = has_pictures, leads_on
        self._excluded = [Glob.anywhere(text) for text in self._source.exclude]
        self._wanted = Glob(pattern).matches if pattern else bool
        self._depth = pattern.count("/") if pattern and "**" not in pattern else None
        self._real_root = real(self._root)
        avoided = {real(output), real(self._source.reference or output)} - {self._real_root}
        self._seen = set(map(hash, avoided))  # Links can lead in circles.

    def __iter__(self) -> Iterator[Part]:
        waiting = deque([_Place(self._root, "", self._real_root, self._root)])
        while waiting:
            place = waiting.pop()
            if hash(place.real) in self._seen:
                continue
            self._seen.add(hash(place.real))
            folders: list[Entry] = []
            yield from self._patiently(place, folders)
            for folder in sorted(folders, key=lambda entry: natural(entry.name), reverse=True):
                below = self._below(place, folder)
                # A folder of the source goes by its own name, unless its pictures have the link's.
                is_alias = folder.is_link and holds(self._real_root, below.real)
                if is_alias and not self._has_pictures(below.within):
                    waiting.appendleft(below)
                else:
                    waiting.append(below)

    def _below(self, place: _Place, folder: Entry) -> _Place:
        path = join(place.path, folder.name)
        target = real(path) if folder.is_link else join(place.real, folder.name)
        is_disk = not holds(self._real_root, target) if folder.is_link else _is_mount(path)
        return _Place(
            path, join(place.within, folder.name), target, path if is_disk else place.anchor
        )

    def _patiently(self, place: _Place, folders: list[Entry]) -> Iterator[Part]:
        while True:
            try:
                folders.clear()
                yield from self._parts(place, folders)
                return
            except OSError as error:
                why = f"{place.path}: {cause(error)}"
                if waited_for(place.anchor if is_transient(error) else self._root):
                    continue
                if not place.within:
                    raise InputError(why) from None
                folders.clear()
                yield Part(self._source, place.path, place.within, place.anchor, cause=why)
                return

    def _parts(self, place: _Place, folders: list[Entry]) -> Iterator[Part]:
        source, (path, within, _, anchor) = self._source, place
        # These are grouped, or toned, as a whole.
        whole = source.sequence or source.brackets not in (*GUESSING_MODES, "none")
        for number, (entries, ahead) in enumerate(slices(self._files(place, folders), whole)):
            part = Part(source, path, within, anchor, entries, ahead=ahead)
            part.start = entries[0].name if number else ""
            part.wants = lambda entry: self._wanted(join(within, entry.name))
            part.excludes = lambda entry: self._excludes(join(within, entry.name))
            if not number:
                has_ledger = any(folder.name == STATE_FOLDER for folder in folders)
                folders[:] = [each for each in folders if self._is_entered(place, each)]
                is_output, part.note = (
                    _judge_ledger(path, not within) if has_ledger else (False, "")
                )
                if is_output:
                    folders.clear()
                    yield from [Part(source, path, within, anchor, note=part.note)] * bool(
                        part.note
                    )
                    return
            if entries or part.note:
                yield part

    def _files(self, place: _Place, folders: list[Entry]) -> Iterator[Entry]:
        working_on(place.path)
        for count, entry in enumerate(store.entries(place.path)):
            if not entry.is_folder:
                yield entry
            elif not is_store(entry.name):
                folders.append(entry)
            elif not self._excludes(name := join(place.within, entry.name)) and self._wanted(name):
                yield stamps.whole_store(join(place.path, entry.name))
            if not count % 32:
                working_on(place.path)

    def _excludes(self, name: str) -> bool:
        return bool(self._excluded) and any(glob.matches(name) for glob in self._excluded)

    def _is_entered(self, place: _Place, folder: Entry) -> bool:
        name, path = join(place.within, folder.name), join(place.path, folder.name)
        is_shallow = self._depth is None or name.count("/") < self._depth or self._wanted(name)
        is_avoided = self._excludes(name) or _is_system_folder(path, folder.name)
        return is_shallow and not is_avoided and self._leads_on(path)


def images_below(folder: str) -> Iterator[str]:
    """The paths, within a folder, of the files that are named as images are."""
    waiting = [""]
    while waiting:
        working_on(path := join(folder, within := waiting.pop()))
        try:
            for entry in store.entries(path):
                from ...files.read import IMAGE_SUFFIXES  # Slow, and most outputs begin empty.

                name = join(within, entry.name)
                if os.path.splitext(name)[1].lower() in IMAGE_SUFFIXES and entry.name[0] != ".":
                    yield name
                elif entry.is_folder and not entry.is_link:
                    waiting += [] if _is_system_folder(join(folder, name), entry.name) else [name]
        except OSError:
            continue


def _judge_ledger(folder: str, is_root: bool) -> tuple[bool, str]:
    """Whether a folder with a ledger is passed over as an output, and what to say of it."""
    try:
        ledger = Ledger(folder)
    except InputError:  # A later release's.
        return not is_root, ""
    with ledger:
        has_made = bool(ledger.pictures_made)
        if has_made and is_root:
            return False, ""
        images = (name for name in images_below(folder) if not holds(ADJUSTMENTS, name))
        stranger = next((name for name in images if not _was_made(name, ledger)), None)
    if not stranger:
        return not is_root, ""
    if ledger.exists and not has_made:
        return False, (
            f"{ledger.folder}: a ledger among originals, as left by giving the output before the "
            "source; the originals are taken all the same, and this folder can be deleted"
        )
    return not is_root, "" if is_root else (
        f"{folder}: is passed over as an archive's output, but that archive did not make "
        f"{stranger}; if these are originals, delete the folder {STATE_FOLDER} there"
    )


def _was_made(name: str, ledger: Ledger) -> bool:
    working_on(ledger.output)
    return any(record.digests for _, record in ledger.namesakes(name))


def _is_mount(path: str) -> bool:
    """`os.path.ismount` would resolve every folder above it."""
    try:
        return not is_remote(path) and os.stat(path).st_dev != os.stat(parent(path) or "/").st_dev
    except OSError:
        return True


def _is_system_folder(path: str, name: str) -> bool:
    is_pyramid = name.endswith("_files") and store.entry(f"{path.removesuffix('_files')}.dzi")
    return bool(is_pyramid or _SYSTEM_FOLDERS.search(name))


def _split(path: str) -> tuple[str, str]:
    """A name that exists is taken literally, whatever characters it has."""
    try:
        found = store.entry(path)
        if found and found.is_folder and not is_store(path):
            return path, ""
        root, _, pattern = path.rpartition("/")
        if found:
            return _as_folder(root), _WILDCARD.sub(r"[\g<0>]", pattern)
        while _WILDCARD.search(root) and not store.entry(root):
            root, _, part = root.rpartition("/")
            pattern = f"{part}/{pattern}"
        if _WILDCARD.search(pattern) and store.entry(_as_folder(root)):
            return _as_folder(root), pattern
    except OSError as error:
        if is_transient(error) and waited_for(re.sub(r"/[^/]*[*?[].*", "", path)):
            return _split(path)
        raise InputError(f"{path}: {cause(error)}") from None
    raise InputError(f"{path}: no such file or folder")


def _as_folder(root: str) -> str:
    """The top of a disk keeps its slash: `C:` alone is that drive's working folder."""
    return f"{root}/" if re.fullmatch("([A-Za-z]:)?", root) else root
