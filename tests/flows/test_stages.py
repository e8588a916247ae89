"""The flow and the in-memory path are one chain, and Prefect shows it."""

import sys
import threading
import time

import pytest

from evenlight.flows import picture
from evenlight.tasks import write
from evenlight.tasks.demo import camera, scene
from evenlight.tasks.pipeline import stages, tone
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.tiles.workspace import Workspace
from support.scenes import colour_room

pytestmark = pytest.mark.usefixtures("prefect_api")

TASKS = ["merge", "measure", "guidance", "solve", "restore colour", "evaluate", "write"]


def stages_called(function, *arguments):
    """The outermost functions of the pipeline that `function` calls, in order."""
    files, called, inside = (stages.__file__, tone.__file__), [], []

    def note(frame, event, _):
        code = frame.f_code
        if event == "call" and code.co_filename in files and code is not function.__code__:
            called.extend([] if inside else [code.co_name])
            inside.append(frame)
        elif event == "return" and inside and inside[-1] is frame:
            inside.pop()

    threading.setprofile(note)
    sys.setprofile(note)
    try:
        function(*arguments)
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return called


@pytest.mark.parametrize(("suffix", "count"), [(".png", 8), (".exr", 4)])
def test_the_flow_and_plain_calls_run_the_same_stages(tmp_path, suffix, count):
    frames = tuple(map(str, camera.photograph(scene.render(96, 64), tmp_path)))
    reference, output = (str(tmp_path / f"{name}{suffix}") for name in ("reference", "out"))
    stages.run_job(Job(frames, reference, Recipe.of()))
    job = Job(frames, output, Recipe.of(), overwrite=True, reference=reference)
    plain = stages_called(stages.run_job, job, Workspace(1))
    assert stages_called(picture.picture, job, Workspace(1)) == plain
    assert (plain[0], plain[-2:], len(plain)) == ("merge", ["write", "check"], count)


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
