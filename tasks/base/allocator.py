"""Keeping freed memory at hand, so that each tile's arrays need not be faulted in afresh."""

from functools import cache

from .machine import usable_cores
from .system import call_glibc

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for the settings.


@cache
def reuse_memory() -> None:
    """Dask starts its workers with the opposite setting, which doubles their time."""
    call_glibc("mallopt", _TRIM_THRESHOLD, 64 << 20)
    call_glibc("mallopt", _MMAP_THRESHOLD, 32 << 20)
    # Threads come and go, and what one frees the next should reuse.
    call_glibc("mallopt", _ARENA_MAX, max(usable_cores() // 4, 1))


def release_memory() -> None:
    """Give what is freed back to the system."""
    call_glibc("malloc_trim", 0)
