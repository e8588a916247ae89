"""Sizing a job before it starts: in memory or not, how many workers, which tile, how much disk."""

from typing import NamedTuple

from ..base.errors import InputError
from ..base.machine import free_memory, usable_cores
from ..base.sizes import format_size
from ..files.source import ImageInfo
from ..files.write import output_format
from ..operators.settings import Windowed
from ..solve.joining import BYTES_PER_NODE
from ..solve.layout import HALO_CELLS, Layout
from ..tiles.grid import CHUNK
from .job import Job, memory_needed

# Past this, a run is long enough that being able to resume it is worth the flow's start-up.
_MAX_PIXELS_IN_MEMORY = 250_000_000
_SURELY_FITS = 1_000_000_000

# Measured resident sizes, in bytes.
FLOW_BYTES = 800_000_000  # The driver with Prefect and the scheduler, and the embedded server.
WORKER_BYTES = 300_000_000  # A process with its libraries loaded.
_PER_TILE_PIXEL = 120
_PER_BAND_PIXEL = 36
_PER_FRAME_PIXEL = 8

_SMALLEST_TILE = 128
_USABLE_SHARE = 0.9  # Of a worker's limit. At 0.95, Dask kills it.


class Plan(NamedTuple):
    workers: int
    tile: int | None  # None is the solver's own choice.


def fits_in_memory(job: Job, info: ImageInfo, memory: int | None) -> bool:
    needed = memory_needed(job)
    if memory is None and needed < _SURELY_FITS:
        return True
    small = info.width * info.height <= _MAX_PIXELS_IN_MEMORY
    return small and needed <= (memory or free_memory())


def flow_fits(job: Job, info: ImageInfo, memory: int) -> bool:
    least = FLOW_BYTES + WORKER_BYTES + task_bytes(job, info, job.recipe.layout.tile)
    return least + driver_bytes(job, info) <= memory


def task_bytes(job: Job, info: ImageInfo, tile: int | None) -> int:
    """The peak of one task: a band of whole rows, or one of the solver's tiles."""
    frames = len(job.sources) * _PER_FRAME_PIXEL if job.is_bracket else 0
    band = min(CHUNK[0], info.height) * info.width * (_PER_BAND_PIXEL + frames)
    down, across = _layout(job, info, tile)
    halo = 2 * HALO_CELLS * down.spacing
    pixels = min(down.tile + halo, info.height) * min(across.tile + halo, info.width)
    return max(band, pixels * _PER_TILE_PIXEL)


def driver_bytes(job: Job, info: ImageInfo) -> int:
    """What the coarse problem adds to the driving process."""
    rows, columns = _layout(job, info, job.recipe.layout.tile).nodes
    return rows * columns * BYTES_PER_NODE


def choose_tile(job: Job, info: ImageInfo, room: float) -> int | None:
    """The recipe's tile, or the solver's own, halved until a task fits in `room` bytes."""
    tile: int | None = job.recipe.layout.tile
    while task_bytes(job, info, tile) > room:
        side = _layout(job, info, tile).down.tile // 2
        if job.recipe.layout.tile or side < _SMALLEST_TILE:
            short = format_size(task_bytes(job, info, tile) - room)
            hint = ", or a smaller --tile" if job.recipe.layout.tile else ""
            raise InputError(f"{job.sources[0]}: needs {short} more memory than it has{hint}")
        tile = side
    return tile


def plan_locally(
    job: Job, info: ImageInfo, memory: int, workers: int | None, fixed: int, each: int
) -> Plan:
    """As many workers as fit, when the run takes `fixed` bytes and each worker `each` more."""
    room = memory - fixed - driver_bytes(job, info)
    fitting = room // (each + task_bytes(job, info, job.recipe.layout.tile))
    count = workers or max(min(usable_cores(), fitting), 1)
    return Plan(count, choose_tile(job, info, task_room(job, info, memory, count, fixed, each)))


def task_room(job: Job, info: ImageInfo, memory: int, workers: int, fixed: int, each: int) -> float:
    """The bytes that are left for each worker's task."""
    return (memory - fixed - driver_bytes(job, info)) / workers - each


def worker_room(limit: int, threads: int) -> float:
    """The bytes for one task on a worker that was started with this memory limit."""
    return (_USABLE_SHARE * limit - WORKER_BYTES) / threads


def scratch_bytes(job: Job, info: ImageInfo) -> int:
    """At most: luminance, two more maps and the solution's patches, all float32."""
    per_pixel = 18
    if job.is_bracket:
        per_pixel += 16 + 6 * len(job.sources)
    elif info.kind != "hdr":
        per_pixel += 8
    if job.rereads_picture:
        per_pixel += 16
    return per_pixel * (info.width + CHUNK[0]) * (info.height + CHUNK[0])  # Chunks are whole.


def output_bytes(job: Job, info: ImageInfo) -> int:
    """A rough ceiling, with a third more for a pyramid's levels."""
    form = output_format(job.output)
    sample = 4 if form.is_hdr or job.radiance_only else form.picture_dtype.itemsize
    lossy = form.name in ("JPEG", "DeepZoom", "WebP", "AVIF")
    return int(info.width * info.height * (1 if lossy else 4 * sample))


def _layout(job: Job, info: ImageInfo, tile: int | None) -> Layout:
    operator = job.recipe.operator
    reach = (operator.window if isinstance(operator, Windowed) else 3) - 1
    return Layout.of((info.height, info.width), reach, False, tile)
