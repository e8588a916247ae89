"""One picture of any size, as a Prefect flow. Each stage is a task, and its tiles run on Dask."""

from .services import runtime  # noqa: F401  # isort: skip

import os

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from ..tasks.pipeline import stages, tone
from ..tasks.pipeline.job import Job, Outcome
from ..tasks.tiles.workspace import Workspace
from .steps import step

merge = step("merge", stages.merge)
measure = step("measure", stages.measure)
guidance = step("guidance", tone.guidance)
solve = step("solve", tone.solve)
restore_colour = step("restore colour", stages.restore_colour)
evaluate = step("evaluate", stages.evaluate)
write = step("write", stages.write)
check = step("check against the reference", stages.check)


def chain(job: Job, workspace: Workspace) -> Outcome:
    capture = merge(job, workspace)  # Align, deghost and merge a bracket, or open one image.
    if job.radiance_only:
        finished = stages.as_radiance(job, capture)
    else:
        measured = measure(job, workspace, capture)  # The scene's range; automatic choices.
        guided = guidance(measured)  # The guidance map, by Dask's map_overlap.
        toned = solve(guided)  # Multigrid on each tile, blended, with a coarse correction.
        finished = restore_colour(job, workspace, toned)
        finished = evaluate(job, workspace, finished)  # TMQI.
    outcome = write(job, workspace, finished)
    return check(job, workspace, outcome) if job.reference else outcome  # PSNR.


def picture(job: Job, workspace: Workspace) -> Outcome:
    """Run the chain as a flow. The server is told paths, never arrays."""

    @flow(name="evenlight-picture", flow_run_name="{name}", persist_result=False)
    def run(name: str, sources: list[str], output: str) -> Outcome:
        outcome = workspace.repairing(lambda: chain(job, workspace))
        create_markdown_artifact(_summary(outcome), description=name)
        return outcome

    return run(os.path.basename(job.output), list(job.sources), job.output)


def _summary(outcome: Outcome) -> str:
    facts = {"size": f"{outcome.width} x {outcome.height}", **outcome.scores, **outcome.settings}
    return "\n".join(["| | |", "|---|---|", *(f"| {k} | {v} |" for k, v in facts.items())])
