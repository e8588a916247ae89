"""Linux's limits on this process, as containers, systemd and SLURM set them, in cgroups v1 or v2.

A limit on any group above this process's own binds it too. With none, the answer is infinity.
"""

import math
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
# In memory.stat of v1 and v2: memory that cannot be had back by dropping cached files.
_HELD = (("total_rss", "total_shmem"), ("anon", "shmem"))


def cpu_quota() -> float:
    """In cores."""
    quotas = [math.inf]
    for group in _groups("cpu", _PROCESS):
        both = _words(group / "cpu.max") or [
            *_words(group / "cpu.cfs_quota_us"),
            *_words(group / "cpu.cfs_period_us"),
        ]
        if len(both) == 2 and all(word.isdecimal() and int(word) for word in both):
            quotas.append(int(both[0]) / int(both[1]))
    return min(quotas)


def memory_limit() -> float:
    return min(map(_limit, _groups("memory", _PROCESS)), default=math.inf)


def memory_room() -> float:
    """Bytes under the tightest limit that other processes do not hold. Ours count as room."""
    resident, shared = (int(pages) for pages in _words(_PROCESS / "statm")[1:3] or "00")
    own = (resident - shared) * mmap.PAGESIZE
    rooms = (_limit(group) - max(_held(group) - own, 0) for group in _groups("memory", _PROCESS))
    return max(min(rooms, default=math.inf), 0)


def _limit(group: Path) -> float:
    words = [word for name in _MEMORY_LIMITS for word in _words(group / name)]
    # v1 also tells of the groups above a container, which it cannot see.
    words.append(_statistics(group).get("hierarchical_memory_limit", ""))
    return min((int(word) for word in words if word.isdecimal()), default=math.inf)


def _held(group: Path) -> int:
    found = _statistics(group)
    return max(sum(int(found.get(name, 0)) for name in names) for names in _HELD)


def _statistics(group: Path) -> dict[str, str]:
    words = _words(group / "memory.stat")
    return dict(zip(words[::2], words[1::2], strict=False))


@cache
def _groups(controller: str, process: Path) -> list[Path]:
    """The folders of this process's groups and of those above them."""
    try:
        return list(_find_groups(controller, process))
    except (OSError, ValueError):  # Not Linux.
        return []


def _find_groups(controller: str, process: Path) -> Iterator[Path]:
    memberships = [line.split(":", 2) for line in _lines(process / "cgroup")]
    for line in _lines(process / "mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == ["cgroup2"]:
            wanted = ""
        elif system[:1] == ["cgroup"] and controller in system[-1].split(","):
            wanted = controller
        else:
            continue
        root, place = map(_unescaped, mount[3:5])
        yield Path(place)
        for _, controllers, name in memberships:
            if wanted in controllers.split(",") and ".." not in PurePosixPath(name).parts:
                with suppress(ValueError):  # It lies outside what is mounted.
                    inner = PurePosixPath(name).relative_to(root)
                    yield from (Path(place, part) for part in [inner, *inner.parents][:-1])


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _lines(path: Path) -> list[str]:
    return os.fsdecode(path.read_bytes()).splitlines()


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
