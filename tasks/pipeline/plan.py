"""Sizing a job before it starts: in memory or not, how many workers, which tile, how much disk."""

import math
from typing import NamedTuple

from ..base.errors import InputError
from ..base.machine import free_memory, usable_cores
from ..base.sizes import format_size
from ..files.source import ImageInfo
from ..tiles.grid import CHUNK
from .job import Job, Target, output_shape
from .memory import (
    FLOW_BYTES,
    WORKER_BYTES,
    driver_bytes,
    joining_bytes,
    layout_of,
    memory_needed,
    plane_bytes,
    process_bytes,
    task_bytes,
    whole_bytes,
)

# Past this, a run is long enough that being able to resume it is worth the flow's start-up.
_MAX_PIXELS_IN_MEMORY = 250_000_000
_SURELY_FITS = 1_000_000_000

_SMALLEST_TILE = 128
_IDLE_BYTES = 32 << 20  # What a worker's allocator keeps at hand.
_USABLE_SHARE = 0.9  # Of a worker's limit. At 0.95, Dask kills it.


class Plan(NamedTuple):
    workers: int
    tile: int | None  # None is the solver's own choice.


def fits_in_memory(
    job: Job, info: ImageInfo, memory: int | None, threads: int | None = None
) -> bool:
    needed = memory_needed(job, threads or usable_cores())
    if memory is None and needed < _SURELY_FITS:
        return True
    small = info.width * info.height <= _MAX_PIXELS_IN_MEMORY
    return small and needed <= (memory or free_memory())


def flow_fits(job: Job, info: ImageInfo, memory: int, scratch: str | None = None) -> bool:
    return _fitting(job, info, memory - FLOW_BYTES, process_bytes(job, scratch)) >= 1


def choose_tile(job: Job, info: ImageInfo, budget: float) -> int | None:
    """The recipe's tile, or the solver's own, halved until a task fits in `budget` bytes."""
    tile: int | None = job.recipe.layout.tile
    while (needed := task_bytes(job, info, tile)) > budget:
        side = layout_of(job, info, tile).down.tile // 2
        if job.recipe.layout.tile or side < _SMALLEST_TILE:
            helps = job.recipe.layout.tile and task_bytes(job, info, side) < needed
            raise _short_of(job, info, needed - budget, ", or a smaller --tile" if helps else "")
        tile = side
    return tile


def plan_locally(
    job: Job, info: ImageInfo, memory: int, workers: int | None, fixed: int, each: int
) -> Plan:
    """As many workers as fit, when the run takes `fixed` bytes and each worker `each` more."""
    count = workers or max(min(usable_cores(), _fitting(job, info, memory - fixed, each)), 1)
    tile = choose_tile(job, info, task_budget(job, info, memory, count, fixed, each))
    if (short := fixed + count * each + joining_bytes(job, info) - memory) > 0:
        raise _short_of(job, info, short, "")
    return Plan(count, tile)


def _fitting(job: Job, info: ImageInfo, budget: int, each: int) -> int:
    """The workers that fit, both while they work and while they wait for the coarse step."""
    task = task_bytes(job, info, job.recipe.layout.tile)
    working = (budget - driver_bytes(job, info)) // (each + task)
    return min(working, (budget - joining_bytes(job, info)) // (each + _IDLE_BYTES))


def _short_of(job: Job, info: ImageInfo, short: float, hint: str) -> InputError:
    if whole_bytes(job, info) >= short:
        hint = "; its operator or its output's format needs the whole image at once"
    return InputError(f"{job.sources[0]}: needs {format_size(short)} more memory than it has{hint}")


def task_budget(
    job: Job, info: ImageInfo, memory: int, workers: int, fixed: int, each: int
) -> float:
    """The bytes that are left for each worker's task."""
    return (memory - fixed - driver_bytes(job, info)) / workers - each


def worker_budget(limit: int, threads: int, idle: int = WORKER_BYTES) -> float:
    """The bytes for one task on a worker that was started with this memory limit."""
    return (_USABLE_SHARE * limit - idle) / threads


def scratch_bytes(job: Job, info: ImageInfo) -> int:
    """At most."""
    per_pixel = plane_bytes(job)
    if job.is_bracket:
        per_pixel += 16 + 6 * len(job.sources)
    elif info.kind != "hdr":
        per_pixel += 8
    return per_pixel * (info.width + CHUNK[0]) * (info.height + CHUNK[0])  # Chunks are whole.


def output_bytes(job: Job, target: Target, info: ImageInfo) -> int:
    """A rough ceiling, with a third more for a pyramid's levels."""
    form = target.form
    sample = 4 if form.is_hdr or job.gets_radiance(target) else form.picture_dtype.itemsize
    lossy = form.name in ("JPEG", "DeepZoom", "WebP", "AVIF")
    return math.prod(output_shape(job, target, info)) * (1 if lossy else 4 * sample)
