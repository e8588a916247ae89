"""Locks between runs, which a killed run does not leave behind."""

import logging
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from ..tasks.files.locations import filesystem, is_remote

log = logging.getLogger(__name__)

LEASE_SECONDS = 120.0
_POLL_SECONDS = 0.25


@contextmanager
def exclusive(path: str, note: str) -> Iterator[None]:
    """Hold the lock at `path`. If another run has it, log `note` and wait."""
    if is_remote(path):
        with _lease(path, note):
            yield
    else:
        with open(path, "ab") as file:
            _wait_for(lambda: _try_lock(file), note, _POLL_SECONDS)
            yield


def _wait_for(take: Callable[[], bool], note: str, pause: float) -> None:
    if not take():
        log.info("%s", note)
        while not take():
            time.sleep(pause)


def _try_lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


class _Lease:
    """An object that its holder keeps rewriting. Each write is conditional on the last one seen.

    It is abandoned once it has stood still for a while, so no two clocks need agree.
    """

    def __init__(self, path: str) -> None:
        self.path, self.store = path, filesystem(path)
        self.tag, self.since = "", time.monotonic()

    def take(self) -> bool:
        try:
            tag = self.store.info(self.path)["ETag"]
        except FileNotFoundError:
            return self.write(IfNoneMatch="*")
        if tag != self.tag:
            self.tag, self.since = tag, time.monotonic()
        return time.monotonic() - self.since > LEASE_SECONDS and self.write(IfMatch=tag)

    def write(self, **condition: Any) -> bool:
        bucket, key, _ = self.store.split_path(self.path)
        try:
            reply = self.store.call_s3(
                "put_object", Bucket=bucket, Key=key, Body=uuid.uuid4().bytes, **condition
            )
        except OSError as error:
            if any(
                code in str(error.__cause__) for code in ("Precondition", "Conflict", "NoSuchKey")
            ):
                return False
            raise
        self.tag = reply["ETag"]
        return True

    def renew(self, released: threading.Event) -> None:
        while not released.wait(LEASE_SECONDS / 6):
            with suppress(OSError):  # The next renewal may get through.
                self.write(IfMatch=self.tag)


@contextmanager
def _lease(path: str, note: str) -> Iterator[None]:
    lease, released = _Lease(path), threading.Event()
    _wait_for(lease.take, note, LEASE_SECONDS / 60)
    renewing = threading.Thread(target=lease.renew, args=(released,), daemon=True)
    renewing.start()
    try:
        yield
    finally:
        released.set()
        renewing.join()
        if lease.write(IfMatch=lease.tag):  # It is still ours to remove.
            lease.store.rm_file(path)
