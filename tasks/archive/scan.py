"""Listing a source's files, folder by folder, without opening any."""

import os
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..base.errors import InputError
from ..storage.locations import is_remote
from . import storage
from .catalog import Holding
from .ledger import STATE_FOLDER

# Some of these hold a picture (.thm is a JPEG), so content alone would not rule them out.
_PASSED_OVER = re.compile(
    r"^[.~]|(~|_original|\.(xmp|pp3|dop|aae|on1|cos|thm|lrv|mov|mp4|avi|mts|wav|json|xml|html?|md"
    r"|ya?ml|ini|db|log|pdf|zip|dzi|bak|tmp|temp|part|partial|filepart|crdownload|download))$",
    re.IGNORECASE,
)
_SYSTEM_FOLDERS = re.compile(
    r"^\.|\.lrdata$|^(@eaDir|@Recycle|#recycle|#snapshot|\$RECYCLE\.BIN|__MACOSX|lost\+found"
    r"|System Volume Information|CaptureOne)$",
    re.IGNORECASE,
)
_LISTS = (".txt", ".csv", ".tsv", ".hdrgen")
_LIST_BYTES = 16_000
_WILDCARDS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}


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
    cause: str = ""  # Why it could not be listed.


def natural(name: str) -> tuple[str, str]:
    """Sorts frame9 before frame10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name


def locate(source: Holding, output: str) -> tuple[str, str]:
    """The folder to list, and the pattern for what is below it."""
    root, pattern = _split(source.path)
    if _real(root) == _real(output):
        raise InputError(f"{output}: holds the originals; choose another folder, or one inside it")
    return root, pattern


def scan(source: Holding, output: str) -> Iterator[Folder]:
    root, pattern = locate(source, output)
    excluded = [
        _glob(text.lstrip("/") if "/" in text.rstrip("/") else f"**/{text}")
        for text in (text.replace("\\", "/").removeprefix("./") for text in source.exclude)
    ]
    seen = {_real(output), _real(source.reference or output)} - {_real(root)}
    depth = pattern.count("/") if pattern and "**" not in pattern else None
    wanted = _glob(pattern or "**")

    def walk(path: str, within: str) -> Iterator[Folder]:
        if (real := _real(path)) in seen:  # Links can lead in circles.
            return
        seen.add(real)
        try:
            found = sorted(storage.entries(path), key=lambda entry: natural(entry.name))
        except OSError as error:
            cause = f"{path}: {(error.strerror or str(error)).lower()}"
            if not within:
                raise InputError(cause) from None
            yield Folder(source, path, within, [], [], cause)
            return
        names = {entry.name for entry in found}
        if within and STATE_FOLDER in names:  # The output of some archive.
            return
        folder = Folder(source, path, within, [], [])
        below = []
        for entry in found:
            name, full = storage.join(within, entry.name), storage.join(path, entry.name)
            if any(pattern.fullmatch(name) for pattern in excluded):
                continue
            if entry.is_folder and storage.content_file(full) == full:
                shallow = depth is None or name.count("/") < depth or wanted.fullmatch(name)
                if shallow and not _is_system_folder(entry.name, names):
                    below.append((full, name))
            elif entry.name.lower().endswith(_LISTS):
                if entry.size < _LIST_BYTES and not entry.name.startswith("."):
                    folder.lists.append(full)
            elif not _PASSED_OVER.search(entry.name) and wanted.fullmatch(name):
                stamp = (storage.stamp(full) or "") if entry.is_folder else entry.stamp
                folder.files.append(File(full, stamp, entry.touched))
        if folder.files:
            yield folder
        for full, name in below:
            yield from walk(full, name)

    yield from walk(root, "")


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


def _glob(pattern: str) -> re.Pattern[str]:
    """Matches in any letter case, and all that lies below a folder it matches."""

    def translate(found: re.Match[str]) -> str:
        part = found[0]
        if len(part) > 2 and part[0] == "[":
            members = re.escape(part[1:-1].removeprefix("!")).replace(r"\-", "-")
            return f"[{'^' if part[1] == '!' else ''}{members}]"
        return _WILDCARDS.get(part) or re.escape(part)

    body = re.sub(r"(?s)\*\*/?|\[[^]/]+\]|.", translate, pattern.rstrip("/"))
    try:
        return re.compile(f"{body}(?:/.*)?", re.IGNORECASE | re.DOTALL)
    except re.error:
        raise InputError(f"{pattern}: not a valid glob pattern") from None


def _real(path: str) -> str:
    return path if is_remote(path) else os.path.realpath(path)
