"""The few things an archive does with folders, on a disk or in S3."""

import hashlib
import os
import shutil
import stat
import time
import unicodedata
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from ...base.errors import EvenlightError
from ...storage.failures import cause
from ...storage.locations import filesystem, is_remote


class Entry(NamedTuple):
    name: str
    is_folder: bool
    size: int
    stamp: str  # Changes when the content does.
    touched: float  # When it was last written here; 0 in S3, whose objects appear whole.
    modified: float = 0  # When its content was made, which a copy may keep.


@contextmanager
def reaching_s3() -> Iterator[None]:
    """Missing credentials and a dead endpoint are not OSErrors, but deserve one line too."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp")):
            raise
        raise EvenlightError(f"S3: {cause(error)}") from error


def absolute(path: str, base: str = "") -> str:
    """A URL as it is, or a full path; a relative one starts from `base`."""
    if "://" in path:
        scheme, _, rest = path.partition("://")
        return f"{scheme.lower()}://{rest.rstrip('/')}"
    if base and "\\" in path and not os.path.lexists(os.path.join(base, path)):
        path = path.replace("\\", "/")  # A catalog written on Windows.
    return os.path.abspath(os.path.join(base, os.path.expanduser(path))).replace(os.sep, "/")


def join(*parts: str) -> str:
    return "/".join(part.removesuffix("/") for part in parts if part)


def entries(folder: str) -> list[Entry]:
    """A folder's contents. Links are followed; a broken one is listed as an empty file."""
    if is_remote(folder):
        listed = filesystem(folder).ls(folder, detail=True)
        own = folder.partition("://")[2]  # Some tools mark a folder with an empty object.
        return [_remote_entry(info) for info in listed if info["name"].rstrip("/") != own]
    with os.scandir(folder) as found:
        return [each for item in found if (each := entry(item.path))]


def entry(path: str) -> Entry | None:
    try:
        if is_remote(path):
            return _remote_entry(filesystem(path).info(path))
        status = os.stat(path) if os.path.exists(path) else os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    # Copies keep their modification time, which a camera may have set in the future.
    touched = max(status.st_ctime, status.st_mtime if status.st_mtime <= time.time() else 0)
    stamp = f"{status.st_size}:{status.st_mtime_ns}"
    is_folder = stat.S_ISDIR(status.st_mode)
    return Entry(os.path.basename(path), is_folder, status.st_size, stamp, touched, status.st_mtime)


def listing(folder: str) -> dict[str, Entry]:
    """By `composed` name. A folder that is not there is empty."""
    try:
        return {composed(entry.name): entry for entry in entries(folder)}
    except OSError:
        return {}


class Listings:
    """What lies under a path within `root`, with each folder listed once."""

    def __init__(self, root: str) -> None:
        self._listing = cache(lambda folder: listing(join(root, folder)))

    def __call__(self, name: str) -> Entry | None:
        folder, name = os.path.split(name)
        return self._listing(folder).get(composed(name))


def composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    return composed(name).casefold()


def real(path: str) -> str:
    return path if is_remote(path) else os.path.realpath(path)


def content_file(path: str) -> str:
    """The file that stands for an image: a zarr store is a folder."""
    return join(path, "zarr.json") if path.lower().endswith(".zarr") else path


def read(path: str) -> bytes:
    if is_remote(path):
        return bytes(filesystem(path).cat_file(path))
    with open(path, "rb") as file:
        return file.read()


def write(path: str, data: bytes) -> None:
    """Whole or not at all. Only the run that holds the archive's lock may call this."""
    if is_remote(path):
        from ...storage.upload import put

        put(path, data)
        return
    folder, name = os.path.split(path)
    with open(partial := os.path.join(folder, f".{name}.partial"), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    os.replace(partial, path)


def digest(path: str) -> str:
    """A checksum of an image's content."""
    path = content_file(path)
    checksum = hashlib.sha256()
    with filesystem(path).open(path, "rb") if is_remote(path) else open(path, "rb") as file:
        while block := file.read(1 << 20):
            checksum.update(block)
    return checksum.hexdigest()[:32]


def make_folder(path: str) -> None:
    if not is_remote(path):
        os.makedirs(path, exist_ok=True)


def move(source: str, target: str) -> None:
    """Put a file or a folder in the place of `target`."""
    if not is_remote(source):
        if os.path.isdir(source):
            remove(target)
        shutil.move(source, target, shutil.copyfile)
        return
    from ...storage.objects import copy

    # fsspec's own `mv` and `rm` would read brackets in a name as a glob pattern.
    store, start = filesystem(source), len(source.partition("://")[2])
    if store.isdir(source):
        remove(target)
    sizes = {key: info["size"] for key, info in store.find(source, detail=True).items()}
    index = [key for key in sizes if key[start:] == "/zarr.json"]  # It announces the rest.
    for batch in ([key for key in sizes if key not in index], index):
        _each(lambda key: copy(f"s3://{key}", target + key[start:], sizes[key]), batch)
    remove(source)


def remove(path: str) -> None:
    if is_remote(path):
        store = filesystem(path)
        _each(store.rm_file, store.find(path))
    elif os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(FileNotFoundError):
            os.remove(path)


def _each(request: Callable[[str], object], keys: list[str]) -> None:
    with ThreadPoolExecutor(32) as pool:  # A pyramid is thousands of objects.
        list(pool.map(request, keys))


def _remote_entry(info: dict[str, Any]) -> Entry:
    name, size = info["name"].rstrip("/").rpartition("/")[2], info.get("size") or 0
    version = str(info.get("ETag", "")).strip('"')
    modified = info["LastModified"].timestamp() if info.get("LastModified") else 0
    return Entry(name, info["type"] == "directory", size, f"{size}:{version}", 0, modified)
