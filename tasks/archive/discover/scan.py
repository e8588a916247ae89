"""Listing a source's files, folder by folder, without opening any."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from ...base.errors import InputError
from ...files.tags.sidecar import sidecar_among
from ...storage.locations import is_remote
from ..config.catalog import Holding
from ..config.globs import Glob
from ..records import storage
from ..records.ledger import STATE_FOLDER, Ledger
from . import stamps

# Some of these hold a picture (.thm is a JPEG), so content alone would not rule them out.
_SIDECARS = (
    "xmp pp3 dop aae on1 cos cof cop cot acr arp nksc dr4 vrd spd rrdata pto pts thm gpx srt wav "
    "json xml htm html md yaml yml ini db log md5 sha1 sha256 par2 lrcat dzi"
)
_VIDEOS = "mov mp4 m4v avi mts m2ts mkv webm mpg mpeg wmv 3gp mxf lrv lrf insv braw r3d crm"
_UNFINISHED = "bak tmp temp part partial filepart crdownload download"
_PASSED_OVER = re.compile(
    rf"^[.~]|(~|_original|\.({'|'.join(f'{_SIDECARS} {_VIDEOS} {_UNFINISHED}'.split())}))$",
    re.IGNORECASE,
)
_SYSTEM_FOLDERS = re.compile(
    r"^\.|\.lrdata$|^(@eaDir|@Recycle|#recycle|#snapshot|\$RECYCLE\.BIN|__MACOSX|lost\+found"
    r"|System Volume Information|CaptureOne)$",
    re.IGNORECASE,
)
_LISTS = (".txt", ".csv", ".tsv", ".hdrgen")
_LIST_BYTES = 16_000


class File(NamedTuple):
    path: str
    stamp: str
    touched: float


class Folder(NamedTuple):
    source: Holding
    path: str
    within: str  # Its path below the source.
    files: list[File]  # In natural order.
    lists: list[str]  # Small text files, which may give exposures.
    sidecars: dict[str, tuple[str, storage.Entry]]  # By the name of the file that they describe.
    disk: str = ""  # The nearest mount point or link between it and the source.
    cause: str = ""  # Why it could not be listed.
    note: str = ""


def natural(name: str) -> tuple[str, str]:
    """Sorts frame9 before frame10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name


def locate(source: Holding, output: str) -> tuple[str, str]:
    """The folder to list, and the pattern for what is below it."""
    root, pattern = _split(source.path)
    if storage.real(root) == storage.real(output):
        raise InputError(f"{output}: holds the originals; choose another folder, or one inside it")
    return root, pattern


def takes(source: Holding) -> Callable[[str], bool]:
    """Whether a file at a path would belong to the source."""
    root, pattern = _split(source.path)
    start, wanted = f"{root.removesuffix('/')}/", Glob(pattern or "**")
    return lambda path: path.startswith(start) and wanted.matches(path[len(start) :])


def scan(source: Holding, output: str) -> Iterator[Folder]:
    root, pattern = locate(source, output)
    excluded = [Glob.anywhere(text) for text in source.exclude]
    seen = {storage.real(output), storage.real(source.reference or output)} - {storage.real(root)}
    depth = pattern.count("/") if pattern and "**" not in pattern else None
    is_wanted = Glob(pattern).matches if pattern else bool

    def walk(path: str, within: str, disk: str) -> Iterator[Folder]:
        if (real := storage.real(path)) in seen:  # Links can lead in circles.
            return
        seen.add(real)
        if within and not is_remote(path) and (os.path.islink(path) or os.path.ismount(path)):
            disk = path
        folder, below = Folder(source, path, within, [], [], {}, disk), []
        try:
            found = sorted(storage.entries(path), key=lambda entry: natural(entry.name))
            names = {entry.name for entry in found}
            if STATE_FOLDER in names:
                is_output, note = _judge_ledger(path, is_root=not within)
                folder = folder._replace(note=note)
                found = [] if is_output else found
            for entry in found:
                name, full = storage.join(within, entry.name), storage.join(path, entry.name)
                if any(pattern.matches(name) for pattern in excluded):
                    continue
                if entry.is_folder and storage.content_file(full) == full:
                    shallow = depth is None or name.count("/") < depth or is_wanted(name)
                    if shallow and not _is_system_folder(entry.name, names):
                        below.append((full, name, disk))
                elif entry.name.lower().endswith(_LISTS):
                    if entry.size < _LIST_BYTES and not entry.name.startswith("."):
                        folder.lists.append(full)
                elif not _PASSED_OVER.search(entry.name) and is_wanted(name):
                    entry = stamps.whole_store(full) if entry.is_folder else entry
                    folder.files.append(File(full, entry.stamp, entry.touched))
        except OSError as error:
            cause = f"{path}: {(error.strerror or str(error)).lower()}"
            if not within:
                raise InputError(cause) from None
            yield Folder(source, path, within, [], [], {}, disk, cause)
            return
        if folder.files or folder.note:
            yield folder._replace(sidecars=_sidecars(folder, found))
        for place in below:
            yield from walk(*place)

    yield from walk(root, "", "")


def images_below(folder: str, within: str = "") -> Iterator[str]:
    """The paths, within a folder, of the files that are named as images are."""
    found = storage.listing(storage.join(folder, within))
    for entry in found.values():
        from ...files.read import IMAGE_SUFFIXES  # Slow to import, and most outputs begin empty.

        name = storage.join(within, entry.name)
        if os.path.splitext(name)[1].lower() in IMAGE_SUFFIXES and not entry.name.startswith("."):
            yield name
        elif entry.is_folder and not (
            _is_system_folder(entry.name, found) or os.path.islink(storage.join(folder, name))
        ):
            yield from images_below(folder, name)


def _judge_ledger(folder: str, *, is_root: bool) -> tuple[bool, str]:
    """Whether a folder with a ledger is passed over as an output, and what to say of it."""
    try:
        ledger = Ledger(folder)
    except InputError:  # A later release's.
        return not is_root, ""
    made = {storage.composed(name) for name, row in ledger.outputs.items() if row.digests}
    if made and is_root:
        return False, ""
    images = (name for name in images_below(folder) if storage.composed(name) not in made)
    if not (stranger := next(images, None)):
        return not is_root, ""
    if ledger.exists and not made:
        return False, (
            f"{ledger.folder}: a ledger among originals, as left by giving the output before the "
            "source; the originals are taken all the same, and this folder can be deleted"
        )
    return not is_root, "" if is_root else (
        f"{folder}: is passed over as an archive's output, but that archive did not make "
        f"{stranger}; if these are originals, delete the folder {STATE_FOLDER} there"
    )


def _sidecars(folder: Folder, found: list[storage.Entry]) -> dict[str, tuple[str, storage.Entry]]:
    by_stem: dict[str, dict[str, storage.Entry]] = defaultdict(dict)
    for entry in found:
        if entry.name.lower().endswith(".xmp"):
            by_stem[entry.name.lower().removesuffix(".xmp")][entry.name] = entry
    sidecars = {}
    for name in (os.path.basename(file.path) for file in folder.files if by_stem):
        near = by_stem[name.lower()] | by_stem[os.path.splitext(name)[0].lower()]
        if sidecar := sidecar_among(name, near):
            sidecars[name] = storage.join(folder.path, sidecar), near[sidecar]
    return sidecars


def _is_system_folder(name: str, neighbours: Collection[str]) -> bool:
    is_pyramid = name.endswith("_files") and f"{name.removesuffix('_files')}.dzi" in neighbours
    return is_pyramid or bool(_SYSTEM_FOLDERS.search(name))


def _split(path: str) -> tuple[str, str]:
    """A name that exists is taken literally, whatever characters it has."""
    try:
        found = storage.entry(path)
        if found and found.is_folder and storage.content_file(path) == path:
            return path, ""
        root, _, pattern = path.rpartition("/")
        if found:
            return root or "/", re.sub(r"[*?[]", r"[\g<0>]", pattern)
        while re.search(r"[*?[]", root) and not storage.entry(root):
            root, _, part = root.rpartition("/")
            pattern = f"{part}/{pattern}"
        if re.search(r"[*?[]", pattern) and storage.entry(root or "/"):
            return root or "/", pattern
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from None
    raise InputError(f"{path}: no such file or folder")
