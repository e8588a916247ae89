"""The scratch space of a run: found again by the same command, and by no other."""

import hashlib
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict

from ..base.errors import EvenlightError, InputError
from ..base.sizes import format_size
from ..files.source import ImageInfo
from ..storage.failures import cause, reading
from ..storage.locations import filesystem, is_remote, open_binary, size_of
from ..storage.locks import claimed
from ..tiles.scratch import Scratch
from ..tiles.stored import FORMAT_VERSION, StoredWorkspace
from ..version import VERSION
from .job import Job, Outcome
from .plan import WORKER_BYTES, output_bytes, plan_locally, scratch_bytes
from .stages import run_job

log = logging.getLogger(__name__)

_SPOT_CHECKS, _SPOT_BYTES = 16, 4096
_DIGEST_CHARACTERS = 16


@contextmanager
def scratch_for(job: Job, info: ImageInfo, place: str | None) -> Iterator[Scratch]:
    """Own the job's scratch. It goes if the job is done or refused, and stays if it is cut off."""
    output = job.output if is_remote(job.output) else os.path.abspath(job.output)
    place = place or os.path.dirname(output.rstrip("/"))
    place = place.rstrip("/") if is_remote(place) else os.path.abspath(place)
    home = Scratch(f"{place}/.evenlight-{_digest(output)}.scratch")
    stamp = fingerprint(job)
    with reading(place):
        if not is_remote(place):
            os.makedirs(place, exist_ok=True)
    with claimed(home.root, job.output):
        for name in home.names():
            if name == stamp:
                log.info("resuming from %s", home.root)
            else:
                (home / name).remove()
        _check_space(job, info, place, home)
        try:
            yield (home / stamp).create()
        except InputError:
            home.remove()
            raise
        except OSError as error:
            raise EvenlightError(
                f"{place}: {cause(error)}; the same command continues from the finished work"
            ) from error
        home.remove()


def run_on_disk(
    job: Job, info: ImageInfo, memory: int, threads: int | None, place: str | None
) -> Outcome:
    """On this process's threads, for a memory cap that leaves no room for a cluster."""
    threads, tile = plan_locally(job, info, memory, threads, WORKER_BYTES, 0)
    job = job.with_tile(tile)
    with scratch_for(job, info, place) as store:
        return run_job(job, StoredWorkspace(store, threads))


def fingerprint(job: Job) -> str:
    """Changes with the inputs, the settings and the program."""
    described: dict[str, object] = asdict(job) | {
        "recipe": job.recipe.settings,
        "overwrite": None,
        "sources": [],
        "output": os.path.splitext(job.output.rstrip("/"))[1],
    }
    stamps = [_stamp(path) for path in job.inputs]
    return _digest(json.dumps([VERSION, FORMAT_VERSION, described, stamps], sort_keys=True))


def _stamp(path: str) -> list[object]:
    """Size and times, and a look at the content for file systems whose times are coarse."""
    with reading(path):
        if is_remote(path):
            found = filesystem(path).find(path, detail=True)
            return [(key, entry["size"], entry.get("ETag")) for key, entry in sorted(found.items())]
        if os.path.isdir(path):
            files = (os.path.join(at, name) for at, _, names in os.walk(path) for name in names)
            return [(file, _times(file)) for file in sorted(files)]
        content = hashlib.sha256()
        with open_binary(path) as file:
            size = size_of(file)
            for spot in range(_SPOT_CHECKS):
                file.seek(spot * size // _SPOT_CHECKS)
                content.update(file.read(_SPOT_BYTES))
        return [_times(path), content.hexdigest()]


def _times(path: str) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:_DIGEST_CHARACTERS]


def _check_space(job: Job, info: ImageInfo, place: str, home: Scratch) -> None:
    needed = scratch_bytes(job, info)
    log.info("needs up to %s of scratch space in %s", format_size(needed), place)
    # An output for S3 is put together in the temporary folder.
    folder = tempfile.gettempdir() if is_remote(job.output) else os.path.dirname(job.output) or "."
    wants = {os.stat(folder).st_dev: (folder, output_bytes(job, info))}
    if not is_remote(place):
        _, also = wants.get(device := os.stat(place).st_dev, (place, 0))
        wants[device] = (place, needed + also - _used(home.root))
    for where, size in wants.values():
        if (free := shutil.disk_usage(where).free) < size:
            raise InputError(
                f"{where}: {format_size(size)} is needed and {format_size(free)} is free; "
                "make room, or point --scratch or the output at a larger disk"
            )


def _used(folder: str) -> int:
    total = 0
    for at, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.path.getsize(os.path.join(at, name))
    return total
