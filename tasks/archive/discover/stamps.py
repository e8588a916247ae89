"""Telling that an original has changed: at a glance by its stamp, and for sure by its checksum.

A stamp is `SIZE:VERSION`. The version is a file's time in nanoseconds, an object's ETag, or for a
zarr store a fingerprint of the stamps of all its files.
"""

from collections.abc import Iterator

from ...base.errors import InputError
from ...storage import store
from ...storage.store import Entry, join
from ..records.layout import is_store
from ..records.names import holds, leaf, real
from ..records.record import fingerprint

# In nanoseconds, how finely times are kept: by NTFS, utimes, Java, exFAT, tar, and FAT and zip.
_SECOND = 10**9
_TICKS = (100, 10**3, 10**6, 10**7, _SECOND, 2 * _SECOND)
_OF_A_STORE = "store-"


def original(path: str) -> Entry | None:
    found = store.entry(path)
    return whole_store(path) if found and found.is_folder else found


def whole_store(path: str) -> Entry:
    """A zarr store as one file. Its chunks can be rewritten with no trace in its metadata."""
    files = list(_files_below(path))
    size = sum(entry.size for _, entry in files)
    version = fingerprint([(name, entry.stamp) for name, entry in files])
    return Entry(
        leaf(path),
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
        if is_store(path) and (found := store.entry(path)) and found.is_folder:
            files = _files_below(path)
            return fingerprint([(name, store.digest(f"{path}/{name}")) for name, _ in files])
        return store.digest(path)
    except (OSError, InputError):
        return ""


def _files_below(folder: str) -> Iterator[tuple[str, Entry]]:
    """Depth first, by name. Links are followed, but into no folder twice."""
    seen, waiting = set(), [("", Entry("", True, 0, "", 0))]
    while waiting:
        name, entry = waiting.pop()
        if not entry.is_folder:
            if entry.name != ".DS_Store" and not entry.is_special:
                yield name, entry
        elif (place := real(join(folder, name))) not in seen and not (
            name and holds(place, real(folder))
        ):
            seen.add(place)
            inside = sorted(store.entries(join(folder, name)), reverse=True)
            waiting += ((join(name, each.name), each) for each in inside)
