"""One writer at a time for a file, folder or S3 prefix. A killed run leaves no lasting lock.

On this machine the lock is the kernel's, which dies with its holder. Between machines that share
S3 it is a lease, which runs out unless it is renewed.
"""

import json
import logging
import math
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..base import system
from ..base.errors import EvenlightError
from ..base.patience import duration
from .bucket import request
from .failures import reply_time, s3_reply
from .fences import fenced
from .folder_lock import Busy, locked_folder, private_folder
from .locations import bucket_and_key, is_remote

__all__ = ["Busy", "LockLost", "claimed", "confirm_held", "in_turn", "private_folder"]

log = logging.getLogger(__name__)

LEASE_SECONDS = 300.0
# As shares of a lease. The rest allows for slow requests.
_RENEWED_AFTER, _TRUSTED_FOR = 0.2, 0.6
_POLL_SECONDS, _REMINDER_SECONDS = 0.5, 300.0

_checks: dict[str, Callable[[], None]] = {}
_obeys_conditions: dict[str, bool] = {}  # By bucket, once it is known.


class LockLost(EvenlightError):
    """Another run has taken the lock over, so this one must write no more."""

    @classmethod
    def of(cls, name: str) -> "LockLost":
        return cls(f"{name}: this run lost its lock, and has stopped; another may be writing it")


@contextmanager
def claimed(path: str, name: str | None = None, *, guards: str | None = None) -> Iterator[Path]:
    """Hold the lock on `path`, which messages call `name`, and yield its empty private folder.

    Once a lease is lost, this process's own writes to S3 at or below `guards` (by default, `path`)
    raise `LockLost`. For any other write, and before giving work to others, call `confirm_held`.
    """
    name = name or path
    with ExitStack() as stack:
        held = stack.enter_context(locked_folder(path, name))

        def check() -> None:
            if not held.is_in_place():
                raise LockLost.of(name)

        if is_remote(path):
            lease = _Lease(path, name, alone_here=held.exclusive)
            stack.enter_context(_kept(lease))
            stack.enter_context(fenced(guards or path, lease.key, lease.admit_write))
        _checks[path] = lease.confirm if is_remote(path) else check
        stack.callback(_checks.pop, path, None)
        yield held.folder


@contextmanager
def in_turn(path: str, note: str, *, guards: str | None = None) -> Iterator[None]:
    """Like `claimed`, but while another run has the lock, wait, and say `note` now and then."""
    with ExitStack() as stack:
        began, remind_after = time.monotonic(), 0.0
        while True:
            with suppress(Busy):
                stack.enter_context(claimed(path, guards, guards=guards))
                break
            if (waited := time.monotonic() - began) >= remind_after:
                log.warning("%s%s", note, f" ({duration(waited)} so far)" if remind_after else "")
                remind_after += _REMINDER_SECONDS
            time.sleep(_POLL_SECONDS)
        yield


def confirm_held(path: str) -> None:
    """Raise `LockLost` unless this process still has the lock that it took on `path`.

    It costs no request while the lease is fresh. After an outage it asks S3, and may wait for it.
    """
    if path not in _checks:
        raise LockLost.of(path)
    _checks[path]()


class _Lease:
    """An object whose every write is conditional on the version last seen.

    Where the store has no such writes it is read first, which misses only runs that start together.
    """

    def __init__(self, path: str, name: str = "", *, alone_here: bool = False) -> None:
        self.key, self.name, self._bucket = f"{path}.lock", name or path, bucket_and_key(path)[0]
        self._run = uuid.uuid4().hex
        place = _identity(private_folder(path).parent) if alone_here else self._run
        self._owner = f"{socket.gethostname()} {place}"
        self._tag, self._written = "", -math.inf
        self.lost = self._released = False
        self._renewing = threading.Lock()

    @property
    def age(self) -> float:
        """As a share of the lease. By the wall clock, which goes on while a machine sleeps."""
        return (time.time() - self._written) / LEASE_SECONDS

    def take(self) -> bool:
        self._tag, lease = self._read()
        # We hold the private folder's lock, so a lease in its name is a killed run's.
        is_free = not self._tag or lease.get("owner") == self._owner or lease.get("has_run_out")
        if not (is_free and self._write()):
            return False
        if self._bucket not in _obeys_conditions:
            self._try_false_conditions()
        return True

    def renew(self, *, once: bool = False) -> bool:
        """False from the moment that another run has had it. `once` waits out no fault."""
        with self._renewing:
            if not (self.lost or self._released):
                self.lost = not self._write(once)
            return not self.lost

    def confirm(self) -> None:
        if self.lost or (self.age > _TRUSTED_FOR and not self.renew()):
            raise LockLost.of(self.name)

    def admit_write(self) -> None:
        if self.lost:
            raise LockLost.of(self.name)
        if self.age > _TRUSTED_FOR:  # A passing fault: the write waits for the next renewal.
            raise TimeoutError("the lease is not renewed yet")

    def release(self, *, once: bool) -> None:
        if self.renew(once=once):  # It is still ours to remove.
            with self._renewing:
                self._released = True
                request("delete_object", self.key, once=True)

    def _read(self, once: bool = False) -> tuple[str, dict[str, Any]]:
        """No tag if nothing is there, and no content if it is not a lease, so not ours to take."""
        try:
            reply = request("get_object", self.key, once=once, whole=True)
        except FileNotFoundError:
            return "", {}
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            lease = json.loads(reply["Body"].data)
            if seconds := lease.get("seconds"):  # By the store's clock alone, which counts seconds.
                has_run_out = reply_time(reply) - reply["LastModified"].timestamp() >= seconds + 1
            else:  # An earlier release's.
                has_run_out = lease["expires"] <= time.time()
            return reply["ETag"], lease | {"has_run_out": has_run_out}
        return reply["ETag"], {}

    def _write(self, once: bool = False) -> bool:
        """False if another run has written since this one did, or looked."""
        while True:
            is_obeyed = _obeys_conditions.get(self._bucket, True)
            condition = {"IfMatch": self._tag} if self._tag else {"IfNoneMatch": "*"}
            if not (is_obeyed and self._put(condition, once)):
                tag, lease = self._read(once)
                if tag != self._tag and lease.get("run") == self._run:  # Our reply was lost.
                    self._tag = tag
                    continue
                if tag != self._tag or (not tag and _obeys_conditions.get(self._bucket, True)):
                    return False
                self._do_without_conditions()  # It has none, or has refused one that was true.
                if not self._put({}, once):
                    return False
            if self.age < _TRUSTED_FOR:  # Or else it was stale by the time that it got there.
                return True

    def _put(self, condition: dict[str, str], once: bool = False) -> bool:
        now = time.time()
        term = {"seconds": LEASE_SECONDS, "expires": now + LEASE_SECONDS}
        lease = {"format_version": 1, "owner": self._owner, "run": self._run, **term}
        try:
            body = json.dumps(lease).encode()
            self._tag = request("put_object", self.key, once=once, Body=body, **condition)["ETag"]
        except OSError as error:
            if not (condition and (refusal := s3_reply(error))):
                raise
            if refusal.status == 501 or refusal.code in ("InvalidArgument", "InvalidRequest"):
                self._do_without_conditions()
            elif refusal.status not in (404, 412):
                raise
            return False
        self._written = now
        return True

    def _try_false_conditions(self) -> None:
        if self._put({"IfNoneMatch": "*"}) or self._put({"IfMatch": "0" * 32}):
            self._do_without_conditions()
        _obeys_conditions.setdefault(self._bucket, True)

    def _do_without_conditions(self) -> None:
        if _obeys_conditions.get(self._bucket, True):
            _obeys_conditions[self._bucket] = False
            log.warning(
                "s3://%s: this store lacks or ignores conditional writes, so it cannot keep "
                "apart two machines that start on one output at the same moment",
                self._bucket,
            )


def _identity(folder: Path) -> str:
    """Equal only for runs that see the very same folder. Its name is no proof of that."""
    boot = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    found = folder.stat()
    return f"{boot}:{found.st_dev}:{found.st_ino}:{system.user_id()}"


@contextmanager
def _kept(lease: _Lease) -> Iterator[None]:
    if not lease.take():
        raise Busy(f"{lease.name}: another run is writing it (see {lease.key})")
    finished, succeeded = threading.Event(), False

    def keep() -> None:
        while not (finished.wait(min(1.0, LEASE_SECONDS / 20)) or lease.lost):
            if lease.age > _RENEWED_AFTER:
                with suppress(Exception):  # Whatever it was, the next renewal may get through.
                    lease.renew(once=True)

    threading.Thread(target=keep, daemon=True).start()
    try:
        yield
        succeeded = True
    finally:
        finished.set()
        with suppress(Exception):  # Left behind, it runs out; nor must it hide why a run ended.
            lease.release(once=not succeeded)
    if lease.lost:
        raise LockLost.of(lease.name)
