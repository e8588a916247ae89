"""Keeping freed memory at hand, so that each tile's arrays need not be faulted in afresh."""

import ctypes
from contextlib import suppress
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for the settings.


@cache
def reuse_memory() -> None:
    """Dask starts its workers with the opposite setting, which doubles their time."""
    with suppress(OSError, AttributeError):  # Another C library.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, 64 << 20)
        mallopt(_MMAP_THRESHOLD, 32 << 20)
