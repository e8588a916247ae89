"""One writer at a time for a file, folder or S3 prefix. A killed run leaves no lasting lock.

On this machine the lock is the kernel's, which dies with its holder. Between machines that share
S3 it is a lease, which runs out unless it is renewed.
"""

import errno
import fcntl
import hashlib
import json
import logging
import os
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..base.errors import EvenlightError, InputError
from .locations import filesystem, is_remote

log = logging.getLogger(__name__)

LEASE_SECONDS = 300.0
_POLL_SECONDS = 0.5


class Busy(EvenlightError):
    """Another run holds the lock."""


def private_folder(path: str) -> Path:
    """Short, because the path's own name may already be as long as names can be."""
    if is_remote(path):
        parent, key = tempfile.gettempdir(), f"{os.getuid()} {path}"
    else:
        parent, key = os.path.split(os.path.abspath(path))
    return Path(parent, f".evenlight-{hashlib.sha256(os.fsencode(key)).hexdigest()[:16]}.partial")


@contextmanager
def claimed(path: str, name: str | None = None) -> Iterator[Path]:
    """Hold the lock on `path`, which messages call `name`, and yield its empty private folder."""
    with ExitStack() as stack:
        folder = stack.enter_context(_locked(path, name or path))
        if is_remote(path):
            stack.enter_context(_leased(path, name or path))
        yield folder


@contextmanager
def in_turn(path: str, note: str) -> Iterator[None]:
    """Like `claimed`, but if another run has the lock, log `note` and wait."""
    with ExitStack() as stack:
        waited = False
        while True:
            with suppress(Busy):
                stack.enter_context(claimed(path))
                break
            if not waited:
                log.info("%s", note)
            waited = True
            time.sleep(_POLL_SECONDS)
        yield


@contextmanager
def _locked(path: str, name: str) -> Iterator[Path]:
    folder = private_folder(path)
    lock = folder / "lock"
    while True:
        with suppress(FileExistsError):
            folder.mkdir(0o700 if is_remote(path) else 0o777)
        if folder.is_symlink():
            raise InputError(f"{name}: {folder} is in the way")
        try:
            file = lock.open("ab")
        except FileNotFoundError:  # The last holder has just removed the folder.
            continue
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                file.close()
                raise Busy(f"{name}: another run is writing it") from None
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
            yield folder
        finally:
            with suppress(OSError):
                empty()
                lock.unlink()
                file.close()  # NFS keeps an open file's name.
                folder.rmdir()


class _Lease:
    """An object whose every write is conditional on the version last seen."""

    def __init__(self, path: str) -> None:
        self.key, self.s3, self._tag = f"{path}.lock", filesystem(path), ""
        self._owner = f"{socket.gethostname()} {private_folder(path)}"

    def take(self) -> bool:
        try:
            self._tag = self.s3.info(self.key)["ETag"]
            lease = json.loads(self.s3.cat_file(self.key))
            # We hold the private folder's lock, so a lease in its name is a killed run's.
            if lease["owner"] != self._owner and lease["expires"] > time.time():
                return False
        except FileNotFoundError:
            return self._write(IfNoneMatch="*")
        except (ValueError, LookupError, TypeError):  # Not a lease, so not ours to replace.
            return False
        return self.renew()

    def renew(self) -> bool:
        return self._write(IfMatch=self._tag)

    def _write(self, **condition: str) -> bool:
        lease = {"format_version": 1, "owner": self._owner, "expires": time.time() + LEASE_SECONDS}
        bucket, key, _ = self.s3.split_path(self.key)
        body = json.dumps(lease).encode()
        try:
            reply = self.s3.call_s3("put_object", Bucket=bucket, Key=key, Body=body, **condition)
        except OSError as error:
            lost_races = ("Precondition", "Conflict", "NoSuchKey")
            if any(code in str(error.__cause__) for code in lost_races):
                return False
            raise
        self._tag = reply["ETag"]
        return True


@contextmanager
def _leased(path: str, name: str) -> Iterator[None]:
    lease, finished = _Lease(path), threading.Event()
    if not lease.take():
        raise Busy(f"{name}: another run is writing it (see {lease.key})")

    def keep() -> None:
        while not finished.wait(LEASE_SECONDS / 5):
            with suppress(OSError):  # The next renewal may get through.
                lease.renew()

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        finished.set()
        keeper.join()
        if lease.renew():  # It is still ours to remove.
            lease.s3.rm_file(lease.key)
