"""What a path or an s3:// URL names, and opening it to read. `store.py` has the rest."""

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, cast

from ..base import system
from ..base.errors import InputError

_first_bytes: ContextVar[dict[str, Any]] = ContextVar("first bytes")


def is_remote(path: str) -> bool:
    return path.startswith("s3://")


def trimmed(path: str) -> str:
    """With `/` between its parts on every system, and none at its end unless it is a root."""
    if "://" in path:
        return path.rstrip("/")
    drive, rest = os.path.splitdrive(system.slashed(path))
    return drive + (rest.rstrip("/") or rest[:1])


def absolute(path: str) -> str:
    return trimmed(path if "://" in path else os.path.abspath(path))


def is_within(path: str, folder: str) -> bool:
    """Whether `path` is `folder` or lies in it, however either is spelt or linked to."""
    if is_remote(path) or is_remote(folder):
        return f"{trimmed(path)}/".startswith(f"{trimmed(folder)}/")
    inner, outer = Path(os.path.realpath(path)), Path(os.path.realpath(folder))
    for above in (inner, *inner.parents):  # A disk may ignore case, or be mounted twice.
        with suppress(OSError):
            if above.stat().st_ino and above.samefile(outer):  # Some number every file 0.
                return True
    return inner.is_relative_to(outer)


def bucket_and_key(url: str) -> tuple[str, str]:
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return bucket, key


def hidden_beside(path: str, purpose: str) -> Path:
    """The same on every run, and short: the path's own name may be as long as names can be."""
    folder, name = os.path.split(os.path.abspath(path))
    digest = hashlib.sha256(os.fsencode(os.path.normcase(name))).hexdigest()[:16]
    return Path(folder, f".evenlight-{digest}.{purpose}")


def filesystem(path: str) -> Any:
    """The fsspec file system that holds `path`. S3 waits out passing faults: see `s3.py`."""
    import fsspec

    return _s3(path) if is_remote(path) else fsspec.filesystem("file")


def zarr_store(path: str, *, read_only: bool = True) -> Any:
    """What to give zarr in place of `path`. Given a URL, it would not wait out passing faults."""
    from zarr.storage import FsspecStore, LocalStore

    if not is_remote(path):
        return LocalStore(path, read_only=read_only)
    key = path.removeprefix("s3://").rstrip("/")
    return FsspecStore(_s3(path, asynchronous=True), read_only=read_only, path=key)


def _s3(path: str, **options: bool) -> Any:
    try:
        from .s3 import PatientS3
    except ImportError:
        raise InputError(f"{path}: s3:// needs s3fs: pip install 'evenlight[s3]'") from None
    # Other processes write too, so remembered listings would go stale.
    return PatientS3(use_listings_cache=False, **options)


def exists(path: str) -> bool:
    return bool(filesystem(path).exists(path)) if is_remote(path) else os.path.lexists(path)


def is_folder(path: str) -> bool:
    return bool(filesystem(path).isdir(path)) if is_remote(path) else os.path.isdir(path)


def is_zarr(folder: str) -> bool:
    marks = ("zarr.json", ".zgroup", ".zarray")
    return any(exists(f"{folder.rstrip('/')}/{mark}") for mark in marks)


@contextmanager
def opened_once() -> Iterator[None]:
    """Within the block, on this thread, opening an S3 object again reuses its first request."""
    token = _first_bytes.set(_first_bytes.get({}))
    try:
        yield
    finally:
        _first_bytes.reset(token)


def open_binary(path: str) -> IO[bytes]:
    if is_remote(path):
        return cast(IO[bytes], filesystem(path).open_object(path, _first_bytes.get({})))
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path}: not a regular file")  # Opening a pipe would wait for ever.
    return open(path, "rb")


def size_of(file: IO[bytes]) -> int:
    return file.seek(0, io.SEEK_END)


def read_exactly(file: IO[bytes], offset: int, length: int) -> bytes:
    """Never asks for more than the file holds, whatever a damaged header claims."""
    if offset < 0 or length < 0 or offset + length > size_of(file):
        raise EOFError
    file.seek(offset)
    data = file.read(length)
    if len(data) < length:
        raise EOFError
    return data
