"""Outputs that appear whole or not at all, and have one writer at a time.

An output is built in a hidden folder beside it and renamed into place. The folder's name follows
from the output's, so the next run clears what a killed run left. Its lock is the kernel's, which
dies with its holder. Outputs for S3 are built in the temporary folder and then uploaded.
"""

import errno
import fcntl
import hashlib
import json
import os
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import EvenlightError, InputError
from ..tiles.workspace import Workspace
from .locations import cause, exists, filesystem, is_folder, is_remote, is_zarr

_LEASE_SECONDS = 300
_UPLOAD_THREADS = 16


def staging_folder(path: str) -> Path:
    """Short, because the output's own name may already be as long as names can be."""
    if is_remote(path):
        parent, key = tempfile.gettempdir(), f"{os.getuid()} {path}"
    else:
        parent, key = os.path.split(os.path.abspath(path))
    return Path(parent, f".evenlight-{hashlib.sha256(os.fsencode(key)).hexdigest()[:16]}.partial")


@contextmanager
def staged(path: str, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a local path to write a file or folder at. It becomes `path` if the block succeeds.

    Whatever else is written beside it goes beside `path`, and gets there first.
    """
    folder = staging_folder(path)
    with _failures(path), _locked(folder, path):
        refuse_existing(path, overwrite)
        target = folder / "new" / os.path.basename(path)
        target.parent.mkdir()
        yield target
        if is_remote(path):
            with _leased(path):
                refuse_existing(path, overwrite)
                _upload(target, path)
        else:
            refuse_existing(path, overwrite)
            _move(target, Path(path), folder / "old")


def refuse_existing(path: str, overwrite: bool) -> None:
    if overwrite:
        return
    # What an interrupted upload left of a store is not yet an output.
    partial = is_remote(path) and is_folder(path) and not is_zarr(path)
    if exists(path) and not partial:
        raise InputError(f"{path}: already exists; --overwrite replaces it")


@contextmanager
def _failures(path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or type(error).__module__.startswith("botocore"):
            raise EvenlightError(f"{path}: cannot be written: {cause(error)}") from error
        raise


@contextmanager
def _locked(folder: Path, path: str) -> Iterator[None]:
    """Own the folder, emptied, and remove it afterwards."""
    lock = folder / "lock"
    while True:
        with suppress(FileExistsError):
            folder.mkdir(0o700 if is_remote(path) else 0o777)
        if folder.is_symlink():
            raise InputError(f"{path}: {folder} is in the way")
        try:
            file = lock.open("ab")
        except FileNotFoundError:  # The last holder has just removed the folder.
            continue
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                file.close()
                raise EvenlightError(f"{path}: another run is writing it") from None
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                break
        file.close()

    def empty() -> None:
        for entry in folder.iterdir():
            if entry != lock:
                shutil.rmtree(entry)

    with file:
        try:
            empty()
            yield
        finally:
            with suppress(OSError):
                empty()
                lock.unlink()
                file.close()  # NFS keeps an open file's name.
                folder.rmdir()


def _move(target: Path, path: Path, old: Path) -> None:
    companions = [entry for entry in target.parent.iterdir() if entry != target]
    if companions or target.is_dir():
        old.mkdir()
        for place in (path, *(path.with_name(entry.name) for entry in companions)):
            with suppress(FileNotFoundError):
                place.rename(old / place.name)
    else:
        with target.open("rb+") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
    for entry in (*companions, target):
        entry.replace(path.with_name(entry.name))


def _upload(target: Path, path: str) -> None:
    """An object appears whole. For many, the one that readers start from goes last."""
    s3, parent = filesystem(path), path.rpartition("/")[0]
    marker = target / "zarr.json" if target.is_dir() else target
    others = sorted(file for file in target.parent.rglob("*") if file.is_file() and file != marker)

    def url(file: Path) -> str:
        return f"{parent}/{file.relative_to(target.parent)}"

    if others:
        with suppress(FileNotFoundError):
            s3.rm_file(url(marker))
        for folder in filter(Path.is_dir, target.parent.iterdir()):
            _each(s3.rm_file, [(key,) for key in s3.find(url(folder))])
        _each(s3.put_file, [(str(file), url(file)) for file in others])
    s3.put_file(str(marker), url(marker))


def _each(call: Callable[..., object], arguments: Sequence[tuple[str, ...]]) -> None:
    """One call per object: fsspec's bulk calls would take brackets in names for patterns."""
    for _ in Workspace(_UPLOAD_THREADS).map("uploading", lambda each: call(*each), arguments):
        pass


@contextmanager
def _leased(path: str) -> Iterator[None]:
    """Keep other machines from uploading to `path`. A lease that is not renewed runs out."""
    s3, key, owner = (
        filesystem(path),
        f"{path}.lock",
        f"{socket.gethostname()} {staging_folder(path)}",
    )

    def claim(mode: str) -> None:
        lease = {"format_version": 1, "owner": owner, "expires": time.time() + _LEASE_SECONDS}
        s3.pipe_file(key, json.dumps(lease).encode(), mode=mode)

    def renew() -> None:
        while not finished.wait(_LEASE_SECONDS / 5):
            with suppress(OSError):
                claim("overwrite")

    try:
        claim("create")
    except FileExistsError:
        try:
            lease = json.loads(s3.cat_file(key))
            # We hold the staging folder's lock, so a lease in its name is a killed run's.
            if lease["owner"] != owner and lease["expires"] > time.time():
                raise FileExistsError
            s3.rm_file(key)
            claim("create")
        except (FileExistsError, FileNotFoundError, ValueError, LookupError, TypeError):
            raise EvenlightError(f"{path}: another run is writing it (see {key})") from None
    finished = threading.Event()
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        finished.set()
        renewer.join()
        s3.rm_file(key)
