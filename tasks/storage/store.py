"""Files on a disk and objects in S3, behind one set of functions that take a path or a URL.

Whatever is written or moved appears whole or not at all. In S3 each function makes one request
unless it says otherwise, and `?` or `[` in a name is a plain letter.
"""

import errno
import hashlib
import os
import re
import stat
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ..base import system
from . import bucket
from .locations import bucket_and_key, hidden_beside, is_remote, open_binary
from .upload import at_once, copy_object, put, upload

Bytes: TypeAlias = bytes | bytearray | memoryview

INDEX = "zarr.json"  # Readers of a folder start from it, so in S3 it comes last and goes first.

_BLOCK_BYTES = 1 << 20
_MOVED = ".evenlight-moved"  # In a folder that has been copied, and may be half deleted.


class Entry(NamedTuple):
    name: str
    is_folder: bool
    size: int
    stamp: str  # Changes when the content does.
    touched: float  # When it was last written here; 0 in S3, whose objects appear whole.
    modified: float = 0  # When its content was made, which a copy may keep.
    is_link: bool = False  # The rest describes its target. A broken link is an empty file.
    is_special: bool = False  # A pipe, socket or device, which could block whoever opens it.


def join(*parts: str) -> str:
    return "/".join(part.removesuffix("/") for part in parts if part)


def storable(name: str, place: str) -> str:
    """A relative name, with `%XX` for each byte or letter that `place` cannot hold."""

    def escaped(found: re.Match[str]) -> str:
        return f"%{ord(found[0]) & 0xFF:02X}"

    if is_remote(place):
        return re.sub("[\ud800-\udfff]", escaped, name)
    return system.UNFIT_FOR_WINDOWS.sub(escaped, name) if system.WINDOWS else name


def entry(path: str, *, may_be_folder: bool = True) -> Entry | None:
    """None if nothing is there. In S3, looking for a folder takes a second request."""
    name = os.path.basename(path)
    with suppress(FileNotFoundError, NotADirectoryError):
        if not is_remote(path):
            return _disk_entry(name, path)
        if bucket_and_key(path)[1]:
            with suppress(FileNotFoundError):
                return _object_entry(name, bucket.request("head_object", path))
        if may_be_folder and bucket.is_prefix(path):
            return _object_entry(name, None)
    return None


def entries(folder: str) -> Iterator[Entry]:
    """A folder's contents as they arrive, in no order; in S3, a thousand for each request.

    It raises FileNotFoundError if the folder is missing, as an empty one in S3 is.
    """
    if is_remote(folder):
        yield from (_object_entry(*each) for each in bucket.listed(folder, deep=False) if each[0])
        return
    with os.scandir(folder) as found:
        for item in found:
            with suppress(FileNotFoundError):  # It has just gone.
                yield _disk_entry(item.name, item.path)


def walk(folder: str) -> Iterator[Entry]:
    """Like `entries`, for the files at any depth, by relative name. Links are not entered.

    S3 gives them in the order of their names' bytes.
    """
    if is_remote(folder):
        listed = bucket.listed(folder, deep=True)
        yield from (_object_entry(name, info) for name, info in listed if os.path.basename(name))
        return
    waiting = [""]
    while waiting:
        inner = waiting.pop()
        for each in entries(os.path.join(folder, inner)):
            if each.is_folder and not each.is_link:
                waiting.append(f"{inner}{each.name}/")
            else:
                yield each._replace(name=inner + each.name)


def names(folder: str) -> list[str]:
    """Of the files and folders directly in it. A missing folder has none."""
    with suppress(FileNotFoundError, NotADirectoryError):
        return [each.name for each in entries(folder)] if is_remote(folder) else os.listdir(folder)
    return []


def names_under(folder: str) -> list[str]:
    """Of the files at any depth. A missing folder has none."""
    found = []
    with suppress(FileNotFoundError, NotADirectoryError):
        for each in walk(folder):
            found.append(each.name)
    return found


def read(path: str, start: int = 0, length: int | None = None) -> bytes:
    """The whole, or what there is of a range. A negative `start` counts from the end."""
    if length == 0:
        return b""
    if is_remote(path):
        return bucket.read(path, start, length)
    with open_binary(path) as file:
        file.seek(start if start >= 0 else max(file.seek(0, os.SEEK_END) + start, 0))
        return file.read(length if length is not None else -1)


def blocks(path: str) -> Iterator[bytes]:
    """All of a file, in bounded memory. In S3, a request for each 32 MB."""
    if is_remote(path):
        yield from bucket.blocks(path)
        return
    with open_binary(path) as file:
        while block := file.read(_BLOCK_BYTES):
            yield block


def digest(path: str) -> str:
    """A checksum of a file's content: the first half of its SHA-256."""
    checksum = hashlib.sha256()
    for block in blocks(path):
        checksum.update(block)
    return checksum.hexdigest()[:32]


def make_folder(path: str) -> None:
    """With those above it, to any depth: `os.makedirs` would recurse."""
    if is_remote(path) or os.path.isdir(path):
        return
    folder = Path(path)
    for each in reversed([folder, *takewhile(lambda above: not above.exists(), folder.parents)]):
        each.mkdir(exist_ok=True)


def write(
    path: str, data: bytes | Iterable[Bytes], *, durable: bool = False, via: str | None = None
) -> str:
    """Write into a folder that exists, and return the new `Entry.stamp`.

    `durable` waits for the disk, so that a power cut leaves the old file or the new one.
    Until it is whole, the file has a hidden name beside `path`, or in the folder `via`.
    """
    parts = [data] if isinstance(data, bytes) else data
    if is_remote(path):
        return _stamp(len(whole := b"".join(parts)), put(path, whole))
    unfinished = os.path.join(via or os.path.dirname(path), f".evenlight-{uuid.uuid4().hex[:12]}")
    try:
        write_at(unfinished, 0, parts)
        if durable:
            system.flush(unfinished)
        stamp = _disk_entry("", unfinished).stamp
        system.replace(unfinished, path)
    except BaseException as error:
        with suppress(OSError):
            os.remove(unfinished)
        if isinstance(error, OSError) and error.filename in (None, unfinished):
            error.filename = path
        raise
    return stamp


def write_at(path: str, offset: int, parts: Iterable[Bytes]) -> int:
    """Write into a local file, and return how much. Writing the same twice is harmless."""
    try:
        with system.open_to_update(path) as file:
            file.seek(offset)
            return sum(map(file.write, parts))
    except OSError as error:
        error.filename = error.filename or path  # Tells which disk is full.
        raise


def copy(source: str, target: str, size: int | None = None, *, durable: bool = False) -> str:
    """Like `write`, from a file anywhere. Within S3, giving its `size` saves a request.

    Between disks it keeps the time of modification, where the target's mount allows.
    """
    if not is_remote(target):
        write(target, blocks(source), durable=durable)
        if not is_remote(source):
            with suppress(OSError):
                os.utime(target, ns=(time.time_ns(), os.stat(source).st_mtime_ns))
        return _disk_entry("", target).stamp
    if not is_remote(source):
        return _stamp(os.path.getsize(source), upload(source, target))
    if size is None:
        size = int(bucket.request("head_object", source)["ContentLength"])
    return _stamp(size, copy_object(source, target, size))


def copy_all(source: str, target: str, found: Entry | None = None) -> None:
    """`copy` of a file, or of all the files under a folder, without deleting any."""
    if not (found := found or _present(source)).is_folder:
        copy(source, target, found.size, durable=True)
        return

    def copy_one(file: Entry) -> None:
        make_folder(os.path.dirname(place := join(target, file.name)))
        copy_all(join(source, file.name), place, file)

    make_folder(target)
    files = list(walk(source))
    largest = max((file.size for file in files), default=0)
    for is_index in (False, True):
        list(at_once(copy_one, [f for f in files if (f.name == INDEX) == is_index], largest))


def move(source: str, target: str, found: Entry | None = None) -> None:
    """Put a file or folder from anywhere in the place of `target`, whose folder exists.

    On a disk, a failure leaves `target` as it was. After a kill, the same call finishes the move.
    `found` is the source's entry, if that is known.
    """
    found, moved = found or _present(source), join(source, _MOVED)
    files = names_under(source) if found.is_folder else []
    if not found.is_folder or (files and _MOVED not in files):
        if is_remote(target):
            if found.is_folder:
                delete([join(target, INDEX)])
                remove(target)
            copy_all(source, target, found)
        else:
            try:
                if not is_remote(source):
                    return _rename(source, target, found.is_folder)
            except OSError as error:  # Only trying tells: two mounts may share a device number.
                if error.errno != errno.EXDEV:
                    raise
            _fetch(source, target, found)
    if not found.is_folder:
        return delete([source])
    put(moved, b"") if is_remote(moved) else Path(moved).touch()
    delete(join(source, name) for name in files if name != _MOVED)
    return remove(source)


def replace_together(moves: Sequence[tuple[Path, Path]], aside: Path) -> None:
    """Rename each to its place, in order, or none. What was there is left in the folder `aside`."""
    aside.mkdir()
    away = [(place, aside / place.name) for _, place in reversed(moves) if os.path.lexists(place)]
    with ExitStack() as undo:
        for source, destination in (*away, *moves):
            undo.callback(_move_back, destination, source)
            system.replace(source, destination)
        undo.pop_all()


def delete(paths: Iterable[str]) -> None:
    """Files of one disk or bucket, there or not. In S3, a thousand for each request."""
    if (paths := list(paths)) and is_remote(paths[0]):
        bucket.delete(paths)
        return
    for path in paths:
        with suppress(FileNotFoundError):
            os.remove(path)


def remove(path: str) -> None:
    """A file, or all that can be removed of a folder. In S3 it lists, and then deletes."""
    if is_remote(path):
        inside = []
        with suppress(FileNotFoundError):
            inside = [f"{path}/{name}" for name, _ in bucket.listed(path, deep=True)]
        delete(inside or [path])
        return
    if not os.path.isdir(path) or system.is_link(os.lstat(path)):
        delete([path])
        return
    folders = [path]
    for folder in folders:  # It grows. `shutil.rmtree` would recurse.
        with suppress(OSError):
            for each in list(entries(folder)):
                inner = os.path.join(folder, each.name)
                if each.is_folder and not each.is_link:
                    folders.append(inner)
                else:
                    with suppress(OSError):
                        os.remove(inner)
    for folder in reversed(folders):
        with suppress(OSError):
            os.rmdir(folder)


def _present(path: str) -> Entry:
    if not (found := entry(path)):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    return found


def _fetch(source: str, target: str, found: Entry) -> None:
    """From another disk, it is copied beside its target first."""
    remove(folder := str(hidden_beside(target, "arriving")))
    arriving = os.path.join(folder, "new")
    try:
        os.mkdir(folder)
        copy_all(source, arriving, found)
        _rename(arriving, target, found.is_folder)
    except OSError as error:
        error.filename = str(error.filename or arriving).replace(arriving, target)
        raise
    finally:
        remove(folder)


def _rename(source: str, target: str, is_folder: bool) -> None:
    if not is_folder:
        system.replace(source, target)
        return
    aside = hidden_beside(target, "replaced")
    with suppress(FileNotFoundError):  # A kill may have left the old one there.
        _move_back(aside / Path(target).name, Path(target))
    remove(str(aside))
    try:
        replace_together([(Path(source), Path(target))], aside)
    except OSError:
        with suppress(OSError):
            aside.rmdir()
        raise
    remove(str(aside))


def _move_back(moved: Path, origin: Path) -> None:
    if not os.path.lexists(origin):
        system.replace(moved, origin)


def _disk_entry(name: str, path: str) -> Entry:
    status = os.lstat(path)
    if is_link := system.is_link(status):
        with suppress(OSError):
            status = os.stat(path)
    mode, size, modified = status.st_mode, status.st_size, status.st_mtime
    is_folder = stat.S_ISDIR(mode)
    is_special = not (is_folder or stat.S_ISREG(mode) or stat.S_ISLNK(mode))
    # Copies keep their modification time, which a camera may have set in the future.
    touched = max(status.st_ctime, modified if modified <= time.time() else 0)
    stamp = f"{size}:{status.st_mtime_ns}"
    return Entry(name, is_folder, size, stamp, touched, modified, is_link, is_special)


def _object_entry(name: str, info: dict[str, Any] | None) -> Entry:
    if info is None:
        return Entry(name, True, 0, _stamp(0, ""), 0)
    size = info.get("Size", info.get("ContentLength", 0))
    modified = info["LastModified"].timestamp() if info.get("LastModified") else 0
    return Entry(name, False, size, _stamp(size, info.get("ETag", "")), 0, modified)


def _stamp(size: int, etag: str) -> str:
    return f"{size}:" + etag.strip('"')
