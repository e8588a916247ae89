"""Seeing that a cluster's workers can reach a job's inputs and its scratch space."""

import filecmp
import hashlib
import logging
import os
from dataclasses import replace

from ..tasks.base.errors import InputError
from ..tasks.operators.settings import PAINTINGS
from ..tasks.pipeline.job import Job
from ..tasks.storage.failures import reading
from ..tasks.storage.locations import absolute, is_remote
from ..tasks.storage.store import copy_all, storable
from ..tasks.tiles.pool import WorkerPool
from ..tasks.tiles.scratch import Scratch

log = logging.getLogger(__name__)


def check_shared(store: Scratch, pool: WorkerPool) -> None:
    """Set aside the workers that do not see the scratch space, or refuse if none does."""
    if is_remote(store.root):
        return
    answers = pool.ask_each(os.path.isdir, store.root)
    blind = [worker for worker, sees in answers.items() if sees is False]
    if blind and len(blind) == pool.present:
        raise InputError(
            "the workers cannot see this machine's disk; "
            "give --scratch an s3:// URL or a folder that they share"
        )
    for worker in blind:
        pool.set_aside(worker, f"cannot see {store.root}")


def with_visible_inputs(job: Job, store: Scratch, pool: WorkerPool) -> Job:
    """The job with its inputs where workers find them: in place, or else copied to the store."""

    def reachable(path: str) -> str:
        if is_remote(path):
            return path
        path = absolute(path)
        with reading(path):
            here = _stamp(os.stat(path))
        if all(_stamp(status) == here for status in pool.ask_each(os.stat, path).values()):
            return path
        folder = (store / "inputs" / hashlib.sha256(os.fsencode(path)).hexdigest()[:16]).create()
        copy = f"{folder.root}/{storable(os.path.basename(path), folder.root)}"
        if "copied" not in folder.names() or not _is_whole(copy, path):
            log.info("%s: copying it to the scratch space, for the workers", path)
            copy_all(path, copy)
            folder.put("copied", b"")
        return copy

    files = job.recipe.files
    paintings = {name: reachable(files[name]) for name in PAINTINGS if name in files}
    return replace(
        job,
        sources=tuple(map(reachable, job.sources)),
        recipe=job.recipe.replacing(**paintings),
        reference=job.reference and reachable(job.reference),
    )


def read_by_workers(job: Job) -> list[str]:
    paintings = (job.recipe.files.get(name) for name in PAINTINGS)
    return [*job.sources, *filter(None, [*paintings, job.reference])]


def _stamp(status: object) -> tuple[int, int] | None:
    return (status.st_size, int(status.st_mtime)) if isinstance(status, os.stat_result) else None


def _is_whole(copy: str, source: str) -> bool:
    """A power cut can leave a local copy short."""
    if os.path.isdir(source):
        return all(_is_whole(f"{copy}/{name}", f"{source}/{name}") for name in os.listdir(source))
    return is_remote(copy) or (os.path.isfile(copy) and filecmp.cmp(source, copy, shallow=False))
