"""How much of this machine a run may use."""

import math
import os

from . import cgroups

_MEMORY_SHARE = 0.75


def usable_cores() -> int:
    """Those that this process may run on, or as many as its CPU quota can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(cores or 1, cgroups.cpu_quota())))


def free_memory() -> int:
    """Most of what is available to this process, within its container's or service's limit."""
    import psutil

    return int(_MEMORY_SHARE * min(psutil.virtual_memory().available, cgroups.memory_room()))


def memory_limit() -> int:
    """All that this process could have, if nothing else ran."""
    import psutil

    return int(min(psutil.virtual_memory().total, cgroups.memory_limit()))
