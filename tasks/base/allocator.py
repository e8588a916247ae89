"""Keeping freed memory at hand, so that each tile's arrays need not be faulted in afresh."""

from functools import cache

from .system import call_glibc

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for the settings.


@cache
def reuse_memory() -> None:
    """Dask starts its workers with the opposite setting, which doubles their time."""
    call_glibc("mallopt", _TRIM_THRESHOLD, 64 << 20)
    call_glibc("mallopt", _MMAP_THRESHOLD, 32 << 20)


def release_memory() -> None:
    """Give what is freed back to the system."""
    call_glibc("malloc_trim", 0)
