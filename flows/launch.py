"""Starting the picture flow: its plan, its scratch space, a cluster and a Prefect server."""

import math
import os
import tempfile
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Unpack

from ..tasks.archive.config.recipe_file import with_recipe
from ..tasks.base.errors import InputError
from ..tasks.base.machine import free_memory
from ..tasks.base.patience import patience as waiting_up_to
from ..tasks.base.sizes import parse_size
from ..tasks.files.source import ImageInfo
from ..tasks.keywords import DevelopKeywords
from ..tasks.pipeline.idle import warn_of_job
from ..tasks.pipeline.job import Job, Outcome, Target, check_job
from ..tasks.pipeline.memory import FLOW_BYTES, process_bytes
from ..tasks.pipeline.plan import plan_locally, task_budget, worker_budget
from ..tasks.pipeline.recipe import Recipe
from ..tasks.pipeline.resume import scratch_for, with_tiling
from ..tasks.storage.locations import is_remote
from ..tasks.tiles.scratch import Scratch
from .services import runtime, startup

if TYPE_CHECKING:
    from distributed import Client

StrPath = str | os.PathLike[str]


def develop(
    sources: StrPath | Sequence[StrPath],
    output: StrPath,
    *,
    scheduler: str = "local",
    workers: int | None = None,
    memory: str | int | None = None,
    scratch: StrPath | None = None,
    also: Sequence[tuple[StrPath, int | None]] = (),
    overwrite: bool = False,
    evaluate: bool = False,
    diagnostics: StrPath | None = None,
    save_response: StrPath | None = None,
    plot_response: StrPath | None = None,
    reference: StrPath | None = None,
    patience: float | None = None,
    **settings: Unpack[DevelopKeywords],
) -> Outcome:
    """Make a picture from a file or a bracket of files, of any size, as a Prefect flow on Dask.

    The same call resumes a run that was cut off.

    Args:
        sources: An image, or a bracket's frames: paths or s3:// URLs.
        output: Its suffix names the format.
        scheduler: "local" for a new cluster, or a scheduler's tcp:// or tls:// address.
        workers: Of a local cluster. By default one for each core, as memory allows.
        memory: A cap on all of the run's processes, in bytes or as "4GB".
        scratch: A folder or s3:// URL for unfinished work. By default beside the output.
        also: For each further output, a path and its longer side, or None for full size.
        overwrite: Replace outputs that exist.
        evaluate: Score the picture against its radiance.
        diagnostics: A folder for the operator's intermediate maps.
        save_response: A JSON file for a bracket's response curve.
        plot_response: An .svg or .png file for a plot of it.
        reference: A file to score the output against.
        patience: Seconds to wait for storage, a server or workers that are away.
        settings: The other flags of `evenlight tonemap` and `evenlight merge`.

    >>> outcome = develop("scene.exr", "picture.tif", also=[("small.jpg", 64)])
    >>> outcome.also[0].width
    64
    """
    paths = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    if not paths:
        raise InputError(f"{os.fspath(output)}: no source was given for it")
    recipe = Recipe.of(**with_recipe(settings))
    job = Job(
        tuple(os.fspath(path) for path in paths),
        os.fspath(output),
        recipe,
        overwrite,
        evaluate,
        diagnostics=_text(diagnostics),
        save_response=_text(save_response),
        plot_response=_text(plot_response),
        reference=_text(reference),
        also=tuple(Target.beside(recipe, os.fspath(path), size=size) for path, size in also),
    )
    warn_of_job(job)
    limit = None if memory is None else parse_size(memory)
    with waiting_up_to(patience):
        return run_flow(job, scheduler, workers, limit, _text(scratch))


def _text(path: StrPath | None) -> str | None:
    return None if path is None else os.fspath(path)


def run_flow(
    job: Job, scheduler: str, workers: int | None, memory: int | None, scratch: str | None
) -> Outcome:
    """Start or join a Prefect server and a cluster, once the job is known to be possible."""
    info = check_job(job)[0]
    for_workers, budget = None, None
    if scheduler.lower() == "local":
        memory = memory or free_memory()
        idle = process_bytes(job, scratch)
        workers = plan_locally(job, info, memory, workers, FLOW_BYTES, idle).workers
        budget = task_budget(job, info, memory, workers, FLOW_BYTES, idle)
        for_workers = memory - FLOW_BYTES
        if not scratch and is_remote(job.output):
            scratch = tempfile.gettempdir()
    with (
        scratch_for(job, info, scratch) as store,
        startup.start(scheduler, workers=workers, memory=for_workers),
    ):
        # Prefect takes seconds to import, in which its server and the workers start.
        from . import picture  # noqa: F401
        from .services.cluster import connect

        with (
            connect(scheduler, workers=workers, memory=for_workers) as client,
            runtime.prefect_server(),
        ):
            return _run(job, info, store, client, budget)


def run_on_cluster(
    job: Job,
    client: "Client",
    *,
    scratch: str | None = None,
) -> Outcome:
    """For a caller that has a server and a cluster already."""
    info = check_job(job)[0]
    with scratch_for(job, info, scratch) as store:
        return _run(job, info, store, client)


def _run(
    job: Job, info: ImageInfo, home: Scratch, client: "Client", budget: float | None = None
) -> Outcome:
    """`budget` is the memory for one task. By default, the smallest worker decides it."""
    from ..tasks.tiles.cluster import ClusterWorkspace
    from ..tasks.tiles.pool import WorkerPool
    from .picture import picture
    from .visibility import check_shared, read_by_workers, with_visible_inputs

    with closing(WorkerPool(client)) as pool:
        pool.await_worker()
        check_shared(home, pool)
        if budget is None:
            idle = process_bytes(job, home.root)
            budget = min((worker_budget(*limit, idle) for limit in pool.limits()), default=math.inf)
        job, store = with_tiling(job, info, home, budget)
        job = with_visible_inputs(job, home, pool)
        workspace = ClusterWorkspace(store, pool, read_by_workers(job), budget)
        outcome = picture(job, workspace)
        workspace.clear()
        return outcome
