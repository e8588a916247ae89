"""Telling that an original has changed: at a glance by its stamp, and for sure by its checksum.

A stamp is `SIZE:VERSION`. The version is a file's time in nanoseconds, an object's ETag, or for a
zarr store a fingerprint of the stamps of all its files.
"""

import os
from collections.abc import Iterator

from ...storage.locations import is_remote
from ..records import storage
from ..records.ledger import fingerprint
from ..records.storage import Entry

# In nanoseconds, how finely times are kept: by NTFS, utimes, Java, exFAT, tar, and FAT and zip.
_SECOND = 10**9
_TICKS = (100, 10**3, 10**6, 10**7, _SECOND, 2 * _SECOND)
_OF_A_STORE = "store-"


def original(path: str) -> Entry | None:
    found = storage.entry(path)
    return whole_store(path) if found and found.is_folder else found


def whole_store(path: str) -> Entry:
    """A zarr store as one file. Its chunks can be rewritten with no trace in its metadata."""
    files = list(_files_below(path))
    size = sum(entry.size for _, entry in files)
    version = fingerprint([(name, entry.stamp) for name, entry in files])
    return Entry(
        os.path.basename(path),
        True,
        size,
        f"{size}:{_OF_A_STORE}{version}",
        max((entry.touched for _, entry in files), default=0),
        max((entry.modified for _, entry in files), default=0),
    )


def is_of_a_store(stamp: str) -> bool:
    return f":{_OF_A_STORE}" in stamp


def size_in(stamp: str) -> int:
    return int(stamp.partition(":")[0] or 0)


def alike(old: str, new: str) -> bool:
    """Whether two stamps are the same, but for the rounding of a copy or another file system."""
    first, second = old.partition(":")[2], new.partition(":")[2]
    if old == new or size_in(old) != size_in(new) or not (first + second).isdecimal():
        return old == new
    times = int(first), int(second)
    gap = abs(times[0] - times[1])
    # Where both are whole seconds, the gap may as well be an edit.
    rounded = any(gap < tick and min(time % tick for time in times) == 0 for tick in _TICKS)
    return rounded and any(time % _SECOND for time in times)


def checksum(path: str) -> str:
    """Of all that an original holds, or "" if it cannot be read."""
    try:
        if (found := storage.entry(path)) and found.is_folder:
            names = [name for name, _ in _files_below(path)]
            return fingerprint([(name, storage.digest(f"{path}/{name}")) for name in names])
        return storage.digest(path)
    except OSError:
        return ""


def checksum_if_local(path: str) -> str:
    """An object's ETag follows its content already, and a checksum would fetch it again."""
    return "" if is_remote(path) else checksum(path)


def _files_below(folder: str, within: str = "") -> Iterator[tuple[str, Entry]]:
    for entry in sorted(storage.entries(storage.join(folder, within))):
        name = storage.join(within, entry.name)
        if entry.is_folder:
            yield from _files_below(folder, name)
        elif entry.name != ".DS_Store":
            yield name, entry
