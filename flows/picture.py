"""One picture of any size, as a Prefect flow. Each stage is a task, and its tiles run on Dask.

`tasks/pipeline/stages.py` has the chain: merge, measure, guidance, solve, restore colour, evaluate
and write. `shan`, `gu` and `fattal` solve each tile by multigrid, and blend the tiles. `natural`
uses multigrid for its overview alone. At full size, its guidance, solve and colour are one
`map_overlap` over the radiance, which runs in the task "restore colour", or for a pyramid in
"write".
"""

from .services import runtime  # noqa: F401  # isort: skip

import os

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from ..tasks.pipeline.job import Job, Outcome
from ..tasks.pipeline.stages import chain
from ..tasks.tiles.workspace import Workspace
from .steps import step


def picture(job: Job, workspace: Workspace) -> Outcome:
    """Run the chain as a flow. The server is told paths, never arrays."""

    @flow(name="evenlight-picture", flow_run_name="{name}", persist_result=False)
    def run(name: str, sources: list[str], output: str) -> Outcome:
        outcome = workspace.repairing(lambda: chain(job, workspace, step))
        create_markdown_artifact(_summary(outcome), description=name)
        return outcome

    return run(os.path.basename(job.output), list(job.sources), job.output)


def _summary(outcome: Outcome) -> str:
    facts = {"size": f"{outcome.width} x {outcome.height}", **outcome.scores, **outcome.settings}
    return "\n".join(["| | |", "|---|---|", *(f"| {k} | {v} |" for k, v in facts.items())])
