"""Bytes that this process has fetched from S3, or from a mount that cannot be mapped.

Neighbouring tiles want the same bytes, and what is stored under a key never changes.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable

CACHE_BYTES = 160 << 20
_MOST_RUNS = 256

_runs: OrderedDict[tuple[Hashable, int, int | None], bytes] = OrderedDict()
_lock = threading.Lock()


def recall(file: Hashable, start: int, stop: int | None) -> memoryview | None:
    """Bytes start..stop, if one fetch held them all. A `stop` of None is the file's end."""
    with _lock:
        for key in reversed(_runs):
            name, first, last = key
            if name == file and first <= start and (last is None or (stop or last + 1) <= last):
                _runs.move_to_end(key)
                return memoryview(_runs[key])[start - first : stop and stop - first]
    return None


def remember(file: Hashable, start: int, data: bytes, whole: bool) -> None:
    with _lock:
        _runs[file, start, None if whole else start + len(data)] = data
        while len(_runs) > _MOST_RUNS or sum(map(len, _runs.values())) > CACHE_BYTES:
            _runs.popitem(last=False)


def forget_all() -> None:
    with _lock:
        _runs.clear()
