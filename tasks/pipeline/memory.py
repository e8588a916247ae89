"""The memory that a job takes, in bytes, from its headers.

The figures are measured resident sizes, rounded up. tests/flows/test_memory.py holds runs to them.
"""

import math
from functools import lru_cache

from ..brackets.inputs.headers import merged_info
from ..files.read import open_header, probe
from ..files.source import WORKER_CACHE_BYTES, ImageInfo, Whole
from ..solve.correction import BYTES_PER_NODE
from ..solve.layout import HALO_CELLS, Layout
from ..storage.failures import reading
from ..storage.locations import is_remote
from ..tiles.fetched import CACHE_BYTES
from ..tiles.grid import CHUNK
from ..tiles.raster import strip_rows
from .job import Job, output_shape

FLOW_BYTES = 650_000_000  # The driver with Prefect and the scheduler, and the embedded server.
WORKER_BYTES = 300_000_000  # A process with its libraries loaded.

_S3_BYTES = 60_000_000  # Its libraries.
_PER_TILE_PIXEL = 120
_PER_SOURCE_PIXEL = 16
_PER_MERGED_PIXEL = 20  # Where a bracket's radiance is written, and no picture is made.
_PER_STRIP_PIXEL = 24  # A wide band is rendered in strips.
_PER_FRAME_PIXEL = 8  # Of a band, for each frame of a bracket.
_PER_FLOAT_PIXEL = 40  # Of a band, more for an output of floats, whose encoded bands queue up.
_PER_BRIGHT_PIXEL = 40  # Of a band, more for an output for HDR displays.
_PER_SUM = 32  # For each node of the coarse grid, while the driver adds up a round.
_PER_RAW_PIXEL = 32  # While LibRaw develops it.
_PER_THREAD = 60_000_000  # In memory: a tile, or a piece of the output.
_PIXELS_PER_THREAD = 1 << 19  # A smaller image does not keep another thread busy.

# For each pixel, where the whole image is held by one process.
_WHOLE_WRITERS = {"WebP": 24, "AVIF": 70, "JPEG XL": 60}


def memory_needed(job: Job, threads: int = 1) -> int:
    """The peak when the job runs in memory."""
    info = merged_info([probe(source) for source in job.sources], job.sources)
    per_pixel = _PER_MERGED_PIXEL if job.only_merges else _PER_SOURCE_PIXEL + plane_bytes(job)
    if job.is_bracket:
        per_pixel += len(job.sources) * (16 if info.kind == "photo" else 20)
    pixels = info.width * info.height
    busy = min(threads, pixels // _PIXELS_PER_THREAD + 1)
    each = max(_PER_THREAD, _tile_bytes(job, info, job.recipe.layout.tile))
    working = busy * each - _PER_THREAD  # The first thread's usual share is part of a process.
    decoding = min(threads, len(job.sources)) * _decoding_bytes(job.sources[0])
    return WORKER_BYTES + per_pixel * pixels + working + whole_bytes(job, info) + decoding


def process_bytes(job: Job, scratch: str | None) -> int:
    """One worker, before any task."""
    cached = bool(scratch and is_remote(scratch))
    uses_s3 = cached or any(map(is_remote, (*job.inputs, *(t.path for t in job.targets))))
    return WORKER_BYTES + uses_s3 * _S3_BYTES + cached * CACHE_BYTES


def task_bytes(job: Job, info: ImageInfo, tile: int | None) -> int:
    """The peak of one task: a band of whole rows, or one of the solver's tiles."""
    rows = min(CHUNK[0], info.height)
    per_pixel = _PER_MERGED_PIXEL if job.only_merges else job.recipe.operator.memory.band
    per_pixel += job.is_bracket * len(job.sources) * _PER_FRAME_PIXEL
    per_pixel += any(target.form.is_hdr for target in job.targets) * _PER_FLOAT_PIXEL
    per_pixel += _is_bright(job) * _PER_BRIGHT_PIXEL
    band = info.width * (rows * per_pixel + strip_rows(rows, info.width) * _PER_STRIP_PIXEL)

    # A file that is decoded in one piece stays with the worker, as far as its cache allows.
    decoded = _decoded_bytes(job.sources[0], info.width * info.height)
    kept = min(decoded * len(job.sources), max(decoded, WORKER_CACHE_BYTES))
    decoding = info.width * info.height * _PER_RAW_PIXEL if info.kind == "raw" else decoded
    decoding = max(decoding, _decoding_bytes(job.sources[0]))
    return kept + max(band, decoding, _tile_bytes(job, info, tile))


def driver_bytes(job: Job, info: ImageInfo) -> int:
    """What the job adds to the driving process while tasks run."""
    return _nodes(job, info) * _PER_SUM + whole_bytes(job, info)


def joining_bytes(job: Job, info: ImageInfo) -> int:
    """The coarse step, which runs while nothing else does."""
    return _nodes(job, info) * BYTES_PER_NODE


def whole_bytes(job: Job, info: ImageInfo) -> int:
    """What an operator or a writer takes that cannot work in pieces."""
    operator = 0 if job.radiance_only else job.recipe.operator.memory.whole
    writer = max(
        _WHOLE_WRITERS.get(target.form.name, 0) * math.prod(output_shape(job, target, info))
        for target in job.targets
    )
    writer *= 1 + (_is_bright(job) or job.recipe.operator.gives_radiance)
    return max(operator * info.width * info.height, writer)


def layout_of(job: Job, info: ImageInfo, tile: int | None) -> Layout:
    return Layout.of((info.height, info.width), job.recipe.operator.stencil_radius, False, tile)


def plane_bytes(job: Job) -> int:
    """For each pixel: what the operator keeps at full size, and the picture if that is kept."""
    operator = job.recipe.operator
    planes = 0 if operator.is_local else operator.memory.planes
    pictures = (operator.is_local or job.rereads_picture) + (job.resamples and job.rereads_picture)
    reduced = any(target.export.size for target in job.targets)
    return planes + pictures * 4 * job.rendered_form[0].itemsize + reduced


def _is_bright(job: Job) -> bool:
    return any(target.wants_highlights for target in job.targets)


def _nodes(job: Job, info: ImageInfo) -> int:
    if job.recipe.operator.is_local:
        return 0
    return math.prod(layout_of(job, info, job.recipe.layout.tile).nodes)


def _tile_bytes(job: Job, info: ImageInfo, tile: int | None) -> int:
    down, across = layout_of(job, info, tile)
    halo = 2 * HALO_CELLS * down.spacing
    pixels = min(down.tile + halo, info.height) * min(across.tile + halo, info.width)
    return pixels * _PER_TILE_PIXEL


@lru_cache(maxsize=4)
def _decoding_bytes(path: str) -> int:
    """The decoder's own, which some formats need beside the pixels."""
    return probe(path).decoding_bytes


@lru_cache(maxsize=4)
def _decoded_bytes(path: str, pixels: int) -> int:
    """0 if the file is read in parts. Planning asks many times, and a file in S3 answers slowly."""
    with reading(path):
        stored = open_header(path, None).stored
    return pixels * stored.shape[2] * stored.dtype.itemsize if type(stored) is Whole else 0
