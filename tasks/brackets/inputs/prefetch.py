"""Decoding a bracket's frames on a spare core, while a new process is still importing modules."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from ...base.errors import EvenlightError
from ...base.machine import free_memory
from ...files.read import open_codes
from ...files.source import Source
from ...storage.locations import is_remote

_MOST_PIXELS = 50_000_000  # About what can be decoded in that time.
_LEAST_MEMORY = 2 << 30  # With less, even these might be missed.
_SUFFIXES = (".jpg", ".jpeg", ".png", ".heic", ".heif", ".hif")

_opened: dict[str, Source] = {}


@contextmanager
def prefetching(paths: Sequence[str]) -> Iterator[None]:
    """Within this, `open_frame` may give frames that are decoded already.

    Faults are left to those who open and read the frames in earnest.
    """
    helper, pixels = ThreadPoolExecutor(1), 0
    try:
        with suppress(EvenlightError):
            for path in paths if free_memory() > _LEAST_MEMORY else ():
                if is_remote(path) or not path.lower().endswith(_SUFFIXES):
                    break
                _opened[path] = open_codes(path)
                pixels += _opened[path].info.width * _opened[path].info.height
                if pixels > _MOST_PIXELS:
                    break
                helper.submit(_opened[path].__getitem__, (slice(1), slice(1)))
        yield
    finally:
        helper.shutdown(cancel_futures=True)
        _opened.clear()


def open_frame(path: str) -> Source:
    return _opened.pop(path, None) or open_codes(path)
