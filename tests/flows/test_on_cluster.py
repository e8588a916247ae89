"""The flow, on a real Prefect server and real Dask workers."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from evenlight.flows import develop
from evenlight.tasks import read, tonemap, write
from evenlight.tasks.demo import camera, scene
from evenlight.tasks.operators.settings import OPERATORS
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.storage.locations import filesystem
from support.scenes import colour_room, listening

pytestmark = pytest.mark.usefixtures("prefect_api")

KILLED_IN_MID_SOLVE = """
import logging, os, signal, sys
from evenlight.flows import develop

class Killer(logging.Handler):
    def emit(self, record):
        if record.progress[:2] == (sys.argv[5], 2):
            os.kill(os.getpid(), signal.SIGKILL)

log = logging.getLogger("evenlight.progress")
log.setLevel(logging.DEBUG)
log.addHandler(Killer())
develop(sys.argv[1], sys.argv[2], scheduler=sys.argv[3], operator=sys.argv[4], tile=128)
"""


def test_two_workers_give_the_pixels_of_threads(panorama, cluster, tmp_path):
    develop(panorama[0], tmp_path / "two.png", scheduler=cluster.scheduler.address, tile=128)
    np.testing.assert_array_equal(read(tmp_path / "two.png"), panorama[1])
    assert os.listdir(tmp_path) == ["two.png"]

    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter

    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=FlowRunFilter(name={"any_": ["two.png"]}))
        assert runs[-1].state.is_completed()


@pytest.mark.parametrize("operator", [name for name in OPERATORS if name != "natural"])
def test_every_operator_gives_the_pixels_of_threads(cluster, tmp_path, operator):
    source = str(tmp_path / ("in.png" if operator == "enhance" else "in.exr"))
    write(source, np.minimum(colour_room(270, 300) / 100, 1))
    run_job(Job((source,), str(tmp_path / "threads.png"), Recipe.of(operator=operator)))
    develop(source, tmp_path / "flow.png", scheduler=cluster.scheduler.address, operator=operator)
    difference = read(tmp_path / "flow.png").astype(int) - read(tmp_path / "threads.png")
    assert np.abs(difference).max() <= 1


@pytest.mark.parametrize("suffix", [".zarr", ".ptif"])
def test_a_pyramid_is_rendered_by_map_overlap_as_it_is_written(
    panorama, cluster, tmp_path, monkeypatch, suffix
):
    monkeypatch.setattr("evenlight.tasks.tiles.overlap.OverlapMap.submit", None)  # No plain task.
    monkeypatch.setattr("evenlight.tasks.files.writers.pyramid._SMALL_PIECE_PIXELS", 1)
    with listening("progress") as progress:
        develop(panorama[0], tmp_path / f"out{suffix}", scheduler=cluster.scheduler.address)
    assert "rendering" not in {each.step for each in progress}
    assert (f"writing out{suffix}", 3, 3) in progress
    wanted = tonemap(read(panorama[0]), dtype=np.uint16)
    np.testing.assert_array_equal(read(tmp_path / f"out{suffix}"), wanted)


def test_one_single_threaded_worker_does_not_deadlock(panorama, tmp_path):
    develop(panorama[0], tmp_path / "out.png", workers=1, tile=128)
    np.testing.assert_array_equal(read(tmp_path / "out.png"), panorama[1])


def test_a_worker_killed_in_mid_solve(panorama, cluster, tmp_path):
    killed = []

    def kill(progress):
        if progress[:2] == ("rendering", 1):
            busy = [worker for worker, tasks in cluster.processing().items() if tasks]
            killed.append(pids[busy[0] if busy else min(pids)])
            os.kill(killed[0], signal.SIGKILL)

    pids = cluster.run(os.getpid)
    with listening("progress", kill):
        develop(panorama[0], tmp_path / "out.png", scheduler=cluster.scheduler.address, tile=128)
    assert len(killed) == 1
    np.testing.assert_array_equal(read(tmp_path / "out.png"), panorama[1])


@pytest.mark.parametrize(
    ("operator", "step"), [("natural", "rendering"), ("shan", "solving, round 1")]
)
def test_the_driver_killed_and_restarted(panorama, cluster, tmp_path, operator, step):
    arguments = [panorama[0], str(tmp_path / "out.png"), cluster.scheduler.address, operator, step]
    first = subprocess.run([sys.executable, "-c", KILLED_IN_MID_SOLVE, *arguments], timeout=300)
    assert first.returncode == -signal.SIGKILL
    assert not (tmp_path / "out.png").exists()
    markers = {path: path.stat().st_ino for path in tmp_path.rglob(f"done/{step[:7]}*/*")}
    assert markers

    def untouched(progress):
        if progress.step.startswith("writing"):
            assert {path: path.stat().st_ino for path in markers} == markers

    with listening("progress", untouched):
        develop(*arguments[:2], scheduler=arguments[2], operator=operator, tile=128)
    unbroken = tonemap(read(panorama[0]), operator, tile=128, dtype=np.uint8)
    np.testing.assert_array_equal(read(tmp_path / "out.png"), unbroken)
    assert os.listdir(tmp_path) == ["out.png"]


def test_source_store_and_output_on_s3(panorama, cluster, s3_bucket):
    s3 = filesystem(s3_bucket)
    s3.put_file(panorama[0], f"{s3_bucket}/in.exr")
    address = cluster.scheduler.address
    develop(f"{s3_bucket}/in.exr", f"{s3_bucket}/out.png", scheduler=address, tile=128)
    np.testing.assert_array_equal(read(f"{s3_bucket}/out.png"), panorama[1])
    assert [key.rpartition("/")[2] for key in s3.find(s3_bucket)] == ["in.exr", "out.png"]


def test_a_file_that_workers_cannot_see_is_sent_to_them(panorama, cluster, s3_bucket, tmp_path):
    with open(panorama[0], "rb") as file:  # This name means the file in this process alone.
        os.dup2(file.fileno(), 777)
    (private := tmp_path / "private.exr").symlink_to("/dev/fd/777")
    try:
        address = cluster.scheduler.address
        develop(private, tmp_path / "out.png", scheduler=address, scratch=s3_bucket, tile=128)
    finally:
        os.close(777)
    np.testing.assert_array_equal(read(tmp_path / "out.png"), panorama[1])
    assert filesystem(s3_bucket).find(s3_bucket) == []


def test_a_bracket(cluster, tmp_path):
    frames = camera.photograph(scene.render(480, 320), tmp_path)
    expected = Job(
        tuple(map(str, frames)), str(tmp_path / "expected.png"), Recipe.of(), evaluate=True
    )
    scores = run_job(expected).scores
    address = cluster.scheduler.address
    outcome = develop(frames, tmp_path / "out.png", scheduler=address, evaluate=True)
    assert np.abs(read(outcome.output).astype(int) - read(expected.output)).max() <= 1
    assert outcome.scores == pytest.approx(scores, abs=1e-3)
    assert scores["tmqi"] > 0.85
