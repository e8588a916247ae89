"""Seeing that a cluster's workers can reach a job's inputs and its scratch space."""

import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import replace

from distributed import Client

from ..tasks.base.errors import InputError
from ..tasks.pipeline.job import Job
from ..tasks.storage.locations import filesystem, is_remote
from ..tasks.tiles.scratch import Scratch

log = logging.getLogger(__name__)


def check_shared(store: Scratch, client: Client) -> None:
    if not is_remote(store.root) and not all(client.run(os.path.isdir, store.root).values()):
        raise InputError(
            "the workers cannot see this machine's disk; "
            "give --scratch an s3:// URL or a folder that they share"
        )


def within_reach(job: Job, store: Scratch, client: Client) -> Job:
    """The job with its inputs where workers find them: in place, or else copied to the store."""

    def reachable(path: str) -> str:
        if is_remote(path):
            return path
        path = os.path.abspath(path)
        if set(client.run(_stamp, path).values()) == {_stamp(path)}:
            return path
        folder = (store / "inputs" / hashlib.sha256(os.fsencode(path)).hexdigest()[:16]).create()
        copy = f"{folder.root}/{os.path.basename(path)}"
        if "copied" not in folder.names():
            log.info("%s: copying it to the scratch space, for the workers", path)
            _copy(path, copy)
            folder.put("copied", b"")
        return copy

    files = job.recipe.files
    paintings = {name: reachable(files[name]) for name in ("mask", "strokes") if name in files}
    return replace(
        job,
        sources=tuple(map(reachable, job.sources)),
        recipe=job.recipe.replacing(**paintings),
        reference=job.reference and reachable(job.reference),
    )


def _stamp(path: str) -> tuple[int, int] | None:
    with suppress(OSError):
        return os.path.getsize(path), int(os.path.getmtime(path))
    return None


def _copy(source: str, target: str) -> None:
    if os.path.isdir(source):
        Scratch(target).create()
        for name in os.listdir(source):
            _copy(f"{source}/{name}", f"{target}/{name}")
    else:
        filesystem(target).put_file(source, target)
