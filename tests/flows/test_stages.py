"""Prefect shows the chain."""

import time

import pytest

from evenlight.flows import picture
from evenlight.tasks import write
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.tiles.workspace import Workspace
from support.scenes import colour_room

pytestmark = pytest.mark.usefixtures("prefect_api")

TASKS = ["merge", "measure", "guidance", "solve", "restore colour", "evaluate", "write"]


def test_the_server_lists_the_named_tasks_in_order(tmp_path):
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter

    write(source := str(tmp_path / "in.exr"), colour_room())
    picture.picture(Job((source,), str(tmp_path / "named.png"), Recipe.of()), Workspace(1))
    with get_client(sync_client=True) as client:
        (run,) = client.read_flow_runs(flow_run_filter=FlowRunFilter(name={"any_": ["named.png"]}))
        for _ in range(150):  # Tasks report in the background.
            query = {"flow_runs": {"id": {"any_": [str(run.id)]}}}
            tasks = client._client.post("/task_runs/filter", json=query).json()
            if [task["state_type"] for task in tasks] == ["COMPLETED"] * len(TASKS):
                break
            time.sleep(0.1)
    listed = [(t["name"], t["state_type"]) for t in sorted(tasks, key=lambda t: t["start_time"])]
    assert listed == [(name, "COMPLETED") for name in TASKS]
