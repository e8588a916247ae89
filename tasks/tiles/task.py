"""What a worker does with a batch of pieces."""

import ctypes
import hashlib
import os
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import cloudpickle
from distributed import get_worker

from ..base.allocator import reuse_memory
from ..base.errors import EvenlightError
from ..base.patience import patience
from . import fetched
from .markers import Batch
from .scratch import Scratch

_CROWDED = 0.6  # Of a worker's limit. At 0.8 Dask pauses it, for as long as it stays there.


class Reply(NamedTuple):
    worker: str
    seconds: float
    results: bytes  # A pickled list, so that its size is known.


class Unseen(EvenlightError):
    """A worker lacks a file or folder that the job needs. The message is its path."""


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
    work: bytes | StoredWork  # Pickled: a function from a batch to the list of its results.
    needs: tuple[str, ...]  # Local paths.
    patience: float | None

    def __call__(self, batch: bytes) -> Reply:
        with on_duty(self.needs, self.patience):
            work = pickle.loads(self.work) if isinstance(self.work, bytes) else _load(self.work)
            return replied(work, pickle.loads(batch))


def replied(work: Callable[[Batch], list[Any]], batch: Batch) -> Reply:
    began = time.monotonic()
    results = cloudpickle.dumps(work(batch))
    return Reply(get_worker().address, time.monotonic() - began, results)


def culprit(error: BaseException) -> str | None:
    """The worker whose task raised this. None if it came from Dask itself."""
    return getattr(error, "evenlight_worker", None)


@contextmanager
def on_duty(needs: tuple[str, ...], seconds: float | None) -> Iterator[None]:
    worker = get_worker()
    try:
        for path in needs:
            if not os.path.exists(path):
                raise Unseen(path)
        reuse_memory()
        with patience(seconds):
            yield
    except Exception as error:
        vars(error)["evenlight_worker"] = worker.address
        raise
    finally:
        limit = worker.memory_manager.memory_limit
        if limit and worker.monitor.get_process_memory() > _CROWDED * limit:
            _give_back_memory()


def _give_back_memory() -> None:
    fetched.forget_all()
    with suppress(OSError, AttributeError):  # Another C library.
        ctypes.CDLL(None).malloc_trim(0)


@lru_cache(maxsize=1)
def _load(stored: StoredWork) -> Any:
    message = stored.folder.get(stored.digest)
    # Whoever can write the store may not run code.
    if hashlib.sha256(message).hexdigest() != stored.digest:
        raise EvenlightError(f"{stored.folder.root}: was changed during the run")
    return pickle.loads(message)
