"""What a worker does with a task."""

import hashlib
import os
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import cloudpickle
from distributed import get_worker

from ..base.allocator import release_memory, reuse_memory
from ..base.errors import EvenlightError, InputError
from ..base.patience import patience
from ..base.release import RELEASE
from . import fetched, relay
from .scratch import Scratch

_CROWDED = 0.6  # Of a worker's limit. At 0.8 Dask pauses it, for as long as it stays there.


class Reply(NamedTuple):
    worker: str
    seconds: float
    results: bytes  # Pickled, so that its size is known.


class Unseen(InputError):
    """A worker lacks a file or folder that the job needs."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: the workers cannot see it; use a shared disk or s3://"


class OtherRelease(EvenlightError):
    """The worker runs other code than the driver."""


@dataclass(frozen=True)
class StoredWork:
    """A large function, which travels once through the scratch space and not with every task."""

    folder: Scratch
    digest: str

    @classmethod
    def of(cls, message: bytes, folder: Scratch) -> "StoredWork":
        folder.put(digest := hashlib.sha256(message).hexdigest(), message)
        return cls(folder, digest)


@dataclass(frozen=True)
class BatchTask:
    work: bytes | StoredWork  # A pickled function of one argument.
    needs: tuple[str, ...]  # Local paths.
    patience: float | None

    def loaded(self) -> Any:
        return pickle.loads(self.work) if isinstance(self.work, bytes) else _load(self.work)

    def message(self, argument: Any) -> bytes:
        """Bytes for which `pickle.loads` runs the task.

        The scheduler then needs no Evenlight. On a worker that lacks it the task fails, where a
        function that Dask could not unpickle would end the worker.
        """
        return pickle.dumps(_Deferred(_run, (RELEASE, pickle.dumps((self, argument)))))


@dataclass(frozen=True)
class _Deferred:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _run(release: str, message: bytes) -> Reply:
    if release != RELEASE:
        raise OtherRelease(f"they have Evenlight {RELEASE}, not {release}")
    call, argument = pickle.loads(message)
    with task_context(call.needs, call.patience):
        return timed_reply(call.loaded(), argument)


def timed_reply(work: Callable[[Any], Any], argument: Any) -> Reply:
    began = time.monotonic()
    results = cloudpickle.dumps(work(argument))
    return Reply(get_worker().address, time.monotonic() - began, results)


def is_visible(path: str) -> bool:
    """An empty folder is taken for a mount point whose disk is away."""
    if not os.path.isdir(path):
        return os.access(path, os.R_OK)
    try:
        with os.scandir(path) as entries:
            return any(entries) and os.access(path, os.R_OK)
    except OSError:
        return False


def culprit(error: BaseException) -> str | None:
    """The worker whose task raised this. None if it came from Dask itself."""
    return getattr(error, "evenlight_worker", None)


@contextmanager
def task_context(needs: tuple[str, ...], seconds: float | None) -> Iterator[None]:
    worker = get_worker()
    try:
        _check_visible(needs)
        reuse_memory()
        with patience(seconds), relay.sending(worker):
            try:
                yield
            except Exception:
                _check_visible(needs)  # A disk that went away meanwhile is the true cause.
                raise
    except Exception as error:
        vars(error)["evenlight_worker"] = worker.address
        raise
    finally:
        limit = worker.memory_manager.memory_limit
        if limit and worker.monitor.get_process_memory() > _CROWDED * limit:
            fetched.forget_all()
            release_memory()


def _check_visible(paths: tuple[str, ...]) -> None:
    for path in paths:
        if not is_visible(path):
            raise Unseen(path)


@lru_cache(maxsize=1)
def _load(stored: StoredWork) -> Any:
    message = stored.folder.get(stored.digest)
    # Whoever can write the store may not run code.
    if hashlib.sha256(message).hexdigest() != stored.digest:
        raise EvenlightError(f"{stored.folder.root}: was changed during the run")
    return pickle.loads(message)
