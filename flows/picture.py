"""One picture of any size as a Prefect flow: its stages are Prefect tasks, their tiles Dask's."""

import hashlib
import logging
import math
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from . import runtime  # isort: skip

from distributed import Client
from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from ..tasks.errors import InputError
from ..tasks.files.source import ImageInfo
from ..tasks.job import Job, Outcome, check_job, run_job
from ..tasks.locations import filesystem, is_remote
from ..tasks.plan import FLOW_BYTES, WORKER_BYTES, choose_tile, free_memory, plan_locally
from ..tasks.recipe import Recipe
from ..tasks.resume import scratch_for
from ..tasks.sizes import parse_size
from ..tasks.tiles.cluster import ClusterWorkspace
from ..tasks.tiles.grid import Box
from ..tasks.tiles.raster import Raster
from ..tasks.tiles.scratch import Scratch
from .cluster import connect

log = logging.getLogger(__name__)

R = TypeVar("R")
StrPath = str | os.PathLike[str]


class _FlowWorkspace(ClusterWorkspace):
    def stage(self, name: str, work: Callable[[], R]) -> R:
        # The store remembers finished work, so Prefect is given no data to keep.
        return task(name=name, cache_policy=NO_CACHE, persist_result=False)(lambda: work())()

    def store(self, name: str, raster: Raster, pieces: Sequence[Box] | None = None) -> Raster:
        return self.stage(name, partial(super().store, name, raster, pieces))


def develop(
    sources: StrPath | Sequence[StrPath],
    output: StrPath,
    *,
    scheduler: str = "local",
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: StrPath | None = None,
    overwrite: bool = False,
    evaluate: bool = False,
    diagnostics: StrPath | None = None,
    save_response: StrPath | None = None,
    plot_response: StrPath | None = None,
    **settings: Any,
) -> Outcome:
    """Make a picture from a file or a bracket of files, of any size, as a Prefect flow on Dask.

    The arguments are the flags of `evenlight tonemap` and `evenlight merge`. The same call resumes
    a run that was cut off.
    """
    paths = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    if not paths:
        raise InputError(f"{os.fspath(output)}: no source was given for it")
    job = Job(
        tuple(os.fspath(path) for path in paths),
        os.fspath(output),
        Recipe.of(**settings),
        overwrite,
        evaluate,
        diagnostics=_text(diagnostics),
        save_response=_text(save_response),
        plot_response=_text(plot_response),
    )
    limit = None if memory is None else parse_size(memory)
    return run_flow(job, scheduler, workers, limit, _text(scratch))


def _text(path: StrPath | None) -> str | None:
    return None if path is None else os.fspath(path)


def run_flow(
    job: Job, scheduler: str, workers: int | None, memory: int | None, scratch: str | None
) -> Outcome:
    """Start or join a Prefect server and a cluster, once the job is known to be possible."""
    info = check_job(job)[0]
    for_workers = None
    if scheduler.lower() == "local":
        memory = memory or free_memory()
        workers, tile = plan_locally(job, info, memory, workers, FLOW_BYTES, WORKER_BYTES)
        job, for_workers = job.with_tile(tile), memory - FLOW_BYTES
        if not scratch and is_remote(job.output):
            scratch = tempfile.gettempdir()
    with (
        scratch_for(job, info, scratch) as store,
        connect(scheduler, workers=workers, memory=for_workers) as client,
        runtime.prefect_server(),
    ):
        return _run(job, info, store, client)


def run_on_cluster(
    job: Job,
    client: Client,
    *,
    scratch: str | None = None,
) -> Outcome:
    """For a caller that has a server and a cluster already."""
    info = check_job(job)[0]
    with scratch_for(job, info, scratch) as store:
        return _run(job, info, store, client)


def _run(job: Job, info: ImageInfo, store: Scratch, client: Client) -> Outcome:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    rooms = [
        (w["memory_limit"] - WORKER_BYTES) / w["nthreads"] for w in workers if w["memory_limit"]
    ]
    job = job.with_tile(choose_tile(job, info, min(rooms, default=math.inf)))
    store = (store / f"tile-{job.recipe['tile']}").create()
    _check_shared(store, client)

    @flow(name="evenlight-picture", flow_run_name="{name}", persist_result=False)
    def picture(name: str, sources: list[str], output: str) -> Outcome:
        workspace = _FlowWorkspace(store, client)
        outcome = run_job(_within_reach(job, store, client), workspace)
        create_markdown_artifact(_summary(outcome), description=name)
        return outcome

    return picture(os.path.basename(job.output), list(job.sources), job.output)


def _summary(outcome: Outcome) -> str:
    facts = {"size": f"{outcome.width} x {outcome.height}", **outcome.scores, **outcome.settings}
    return "\n".join(["| | |", "|---|---|", *(f"| {k} | {v} |" for k, v in facts.items())])


def _check_shared(store: Scratch, client: Client) -> None:
    if not is_remote(store.root) and not all(client.run(os.path.isdir, store.root).values()):
        raise InputError(
            "the workers cannot see this machine's disk; "
            "give --scratch an s3:// URL or a folder that they share"
        )


def _within_reach(job: Job, store: Scratch, client: Client) -> Job:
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

    paintings = {
        name: reachable(job.recipe[name])
        for name in ("mask", "strokes")
        if job.recipe.settings.get(name)
    }
    return replace(
        job, sources=tuple(map(reachable, job.sources)), recipe=job.recipe.replacing(**paintings)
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
