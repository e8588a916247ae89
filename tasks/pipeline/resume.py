"""The scratch space of a run: found again by the same command, and by no other."""

import errno
import hashlib
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial

from ..base.errors import EvenlightError, InputError, Unavailable
from ..base.sizes import format_size
from ..files.source import ImageInfo
from ..storage import store
from ..storage.failures import cause, reading
from ..storage.locations import absolute, is_remote, open_binary, size_of
from ..storage.locks import claimed
from ..tiles.scratch import Scratch, checksum
from ..tiles.stored import FORMAT_VERSION, MARKERS, StoredWorkspace
from ..version import VERSION
from .job import Job, Outcome
from .memory import process_bytes, task_bytes
from .plan import choose_tile, output_bytes, plan_locally, scratch_bytes, task_budget
from .stages import run_job

log = logging.getLogger(__name__)

_SPOT_CHECKS, _SPOT_BYTES = 256, 1 << 16
_DIGEST_CHARACTERS = 16
_TILING = "tile-"


@contextmanager
def scratch_for(job: Job, info: ImageInfo, place: str | None) -> Iterator[Scratch]:
    """Own the job's scratch. Finished work goes only once the job is done, or has changed."""
    output = absolute(job.output)
    place = absolute(place or os.path.dirname(output))
    home = Scratch(f"{place}/.evenlight-{_digest(output)}.scratch")
    stamp = fingerprint(job)
    with reading(place):
        if not is_remote(place):
            os.makedirs(place, exist_ok=True)
    with claimed(home.root, job.output):
        _check_space(job, info, place, home)
        for name in home.names():
            if name == stamp:
                log.info("resuming from %s", home.root)
            else:
                log.info("the job has changed, so its earlier work is discarded")
                (home / name).remove()
        try:
            yield (home / stamp).create()
        except BaseException as error:
            if not (isinstance(error, Unavailable) and is_remote(place)):  # It would wait again.
                _remove_if_unused(home)
            if isinstance(error, OSError):
                raise EvenlightError(
                    f"{place}: {cause(error)}; the same command continues from the finished work"
                ) from error
            raise
        home.remove()


def _remove_if_unused(home: Scratch) -> None:
    """A job that was refused before any work leaves nothing behind."""
    with suppress(OSError, EvenlightError):
        keys = home.files()
        if not any(f"/{MARKERS}/" in key or key.endswith("/copied") for key in keys):
            home.remove()
        else:
            log.info("finished work is kept in %s", home.root)


def with_tiling(job: Job, info: ImageInfo, home: Scratch, budget: float) -> tuple[Job, Scratch]:
    """The job with a tile whose tasks fit in `budget` bytes, and the folder for work at that tile.

    The memory at hand is no part of the job, so an earlier run's tile is kept if it still fits.
    """
    sides = (name.removeprefix(_TILING) for name in home.names() if name.startswith(_TILING))
    earlier = [int(side) if side.isdigit() else None for side in sorted(sides)]
    fitting = [tile for tile in earlier if task_bytes(job, info, tile) <= budget]
    tile = fitting[0] if fitting else choose_tile(job, info, budget)
    if earlier and not fitting:
        log.warning("the earlier run's tiles need more memory than this one has; starting anew")
    return job.with_tile(tile), (home / f"{_TILING}{tile}").create()


def run_on_disk(
    job: Job, info: ImageInfo, memory: int, threads: int | None, place: str | None
) -> Outcome:
    """On this process's threads, for a memory cap that leaves no room for a cluster."""
    if not place and is_remote(job.output):
        place = tempfile.gettempdir()
    idle = process_bytes(job, place)
    threads = plan_locally(job, info, memory, threads, idle, 0).workers
    budget = task_budget(job, info, memory, threads, idle, 0)
    with scratch_for(job, info, place) as home:
        tiled, scratch = with_tiling(job, info, home, budget)
        workspace = StoredWorkspace(scratch, threads)
        return workspace.repairing(partial(run_job, tiled, workspace))


def fingerprint(job: Job) -> str:
    """Changes with the inputs, the settings and the program."""
    described: dict[str, object] = asdict(job) | {
        "recipe": job.recipe.settings,
        "overwrite": None,
        "sources": [],
        "output": os.path.splitext(job.output)[1],
    }
    stamps = [_stamp(path) for path in job.inputs]
    return _digest(json.dumps([VERSION, FORMAT_VERSION, described, stamps], sort_keys=True))


def _stamp(path: str) -> list[object]:
    """Size, time of modification and a look at the content.

    Not the time of the last change, which moving a file away and back, or a backup, would alter.
    """
    with reading(path):
        found = store.entry(path)
        if found and not found.is_folder:
            return [found.stamp, is_remote(path) or _spot_checks(path)]
        files = sorted((each.name, each.stamp) for each in store.walk(path)) if found else []
        if not files:  # It is away, which is not a change.
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        return [*files]


def _spot_checks(path: str) -> int:
    """A checksum of evenly spread runs, which cover all of a file of up to 16 MB."""
    crc = 0
    with open_binary(path) as file:
        size = size_of(file)
        for start in range(0, size, max(-(-size // _SPOT_CHECKS), _SPOT_BYTES)):
            file.seek(start)
            crc = checksum(file.read(_SPOT_BYTES), crc)
    return crc


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:_DIGEST_CHARACTERS]


def _check_space(job: Job, info: ImageInfo, place: str, home: Scratch) -> None:
    needed, wants = scratch_bytes(job, info), dict[int, tuple[str, int]]()
    scratch_device = None if is_remote(place) else os.stat(place).st_dev
    for target in job.targets:
        path, size = target.path, output_bytes(job, target, info)
        in_pieces = target.is_made_in_pieces
        # Any other output for S3 is put together in the temporary folder.
        folder = tempfile.gettempdir() if is_remote(path) else os.path.dirname(path) or "."
        device = None if is_remote(path) and in_pieces else os.stat(folder).st_dev
        if device is not None:
            wants[device] = folder, size + wants.get(device, (folder, 0))[1]
        renamed = device is not None and device == scratch_device and target.form.name != "TIFF"
        if in_pieces and not renamed:  # The pieces wait in the scratch space, and are copied.
            needed += size
    log.info("needs up to %s of scratch space in %s", format_size(needed), place)
    if scratch_device is not None:
        _, also = wants.get(scratch_device, (place, 0))
        used = sum(each.size for each in store.walk(home.root)) if home.names() else 0
        wants[scratch_device] = (place, needed + also - used)
    for where, size in wants.values():
        if (free := shutil.disk_usage(where).free) < size:
            raise InputError(
                f"{where}: {format_size(size)} is needed and {format_size(free)} is free; "
                "make room, or point --scratch or the output at a larger disk"
            )
