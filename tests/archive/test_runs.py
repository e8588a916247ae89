"""Whole runs, on a real Prefect server and Dask cluster."""

import errno
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.storage import store
from evenlight.tasks.storage.locations import filesystem
from support.archives import (
    command,
    counts,
    pictures,
    reasons,
    run_json,
    sabotage,
    save_bracket,
    save_hdr,
    save_photo,
    scene,
)
from support.servers import until

CATALOGS = Path(__file__).parents[2] / "catalogs"


def test_a_mixed_folder_over_several_nights(run, source, output, tmp_path):
    from prefect import get_client

    whole = save_hdr(source / "a.hdr", 1).read_bytes()
    save_hdr(source / "b.hdr", 2)
    save_photo(source / "2024/photo.jpg", 3)
    save_bracket(source / "2024", 10, seed=4, at=0)
    (source / "cut|<b>.hdr").write_bytes(whole[:-2000])
    originals = {path: path.read_bytes() for path in source.rglob("*.*")}

    first = run(source, output)
    assert counts(first) == (4, 0, 1)
    assert "cut|<b>.hdr" in first.failures[0]["cause"]
    assert pictures(output) == ["2024/IMG_10.jpg", "2024/photo.jpg", "a.jpg", "b.jpg"]
    assert originals == {path: path.read_bytes() for path in source.rglob("*.*")}
    run_job(Job((str(source / "a.hdr"),), str(tmp_path / "alone.jpg"), Recipe.of()))
    assert (output / "a.jpg").read_bytes() == (tmp_path / "alone.jpg").read_bytes()
    with get_client(sync_client=True) as client:
        (artifact,) = [
            each
            for each in client.read_artifacts(sort="CREATED_DESC")
            if str(output) in str(each.data).replace("\\", "")
        ]
        flow_run = client.read_flow_run(artifact.flow_run_id)
    assert flow_run.state.is_failed() and flow_run.name == "out"

    def recorded(what):
        query = {"flow_runs": {"id": {"any_": [str(flow_run.id)]}}}
        query = {"logs": {"flow_run_id": query["flow_runs"]["id"]}} if what == "logs" else query
        with get_client(sync_client=True) as client:
            return client.request("POST", f"/{what}/filter", json=query).json()

    until(lambda: len(recorded("task_runs")) == 4, seconds=60)
    steps = sorted(recorded("task_runs"), key=lambda task: task["expected_start_time"])
    assert [task["name"] for task in steps] == ["discover", "plan", "process", "report"]
    until(lambda: any("cut|<b>.hdr" in line["message"] for line in recorded("logs")), seconds=60)
    assert "4 processed" in artifact.data and r"cut\|&lt;b&gt;" in artifact.data

    assert set(reasons(source, output, saturation=0.2)) == {
        "2024/photo.jpg",
        "a.jpg",
        "b.jpg",
        "2024/IMG_10.jpg",
        "cut|<b>.jpg",
    }
    assert set(reasons(source, output, align=False)) == {"2024/IMG_10.jpg", "cut|<b>.jpg"}
    (source / "cut|<b>.hdr").write_bytes(whole)
    save_hdr(source / "b.hdr", 5)
    save_hdr(source / "A.hdr", 6)  # Sorts first, but must not take the older file's name.
    (output / "2024/photo.jpg").unlink()
    shutil.copy(output / "a.jpg", source / "our own.jpg")
    assert reasons(source, output) == {
        "A-hdr.jpg": "new",
        "b.jpg": "changed",
        "cut|<b>.jpg": "retry",
        "2024/photo.jpg": "missing",
    }
    assert counts(run(source, output)) == (4, 2, 0)

    moved = source.rename(tmp_path / "another disk")
    (moved / "b.hdr").unlink()
    assert counts(run(moved, output)) == (0, 5, 0)
    assert status(str(output))["retired"] == 1 and (output / "b.jpg").exists()


def test_files_it_did_not_make_are_never_replaced(run, source, output):
    for name in ("theirs", "edited", "linked"):
        save_hdr(source / f"{name}.hdr")
    output.mkdir()
    (output / "theirs.jpg").write_text("theirs")
    (output / "report.html").write_text("theirs")
    (output / "linked.jpg").symlink_to(source / "linked.hdr")
    summary = run(source, output)
    assert counts(summary) == (1, 0, 2) and summary.report == str(output / "report-2.html")
    (output / "edited.jpg").write_text("theirs")
    save_hdr(source / "edited.hdr", 1)
    summary = run(source, output)
    assert counts(summary) == (0, 0, 3) and "changed since" in summary.failures[0]["cause"]
    for name in ("theirs.jpg", "edited.jpg", "report.html"):
        assert (output / name).read_text() == "theirs"
    assert (output / "linked.jpg").is_symlink()


def test_crashes_passing_faults_and_races(run, cluster, source, output):
    for name in ("crashes", "falters", "fine", "grows", "raced"):
        save_hdr(source / f"{name}.hdr")

    def before(job):
        path = Path(job.sources[0])
        if path.stem == "crashes":
            os._exit(1)
        if path.stem == "falters" and not (mark := source / ".faltered").exists():
            mark.touch()
            raise OSError(errno.EIO, "Input/output error")
        if path.stem == "grows":
            path.write_bytes(path.read_bytes() + b"\0")
        if path.stem == "raced":
            (output / "raced.jpg").write_text("theirs")

    with sabotage(cluster, before):
        summary = run(source, output)
    assert (*counts(summary), summary.waiting) == (2, 0, 2, 1)
    assert "crashes.hdr: crashed" in summary.failures[0]["cause"]
    assert pictures(output) == ["falters.jpg", "fine.jpg", "raced.jpg"]
    assert (output / "raced.jpg").read_text() == "theirs"


@pytest.mark.long
def test_killed_halfway_it_redoes_nothing(run, cluster, source, output):
    for index in range(20):
        save_hdr(source / f"{index}.hdr", index)
    arguments = "archive", source, output, "--scheduler", cluster.scheduler.address, "--settle", 0
    with subprocess.Popen(command(*arguments)) as process:
        while process.poll() is None and len(list(output.glob("*.jpg"))) < 8:
            time.sleep(0.01)
        process.kill()
    finished = {path: path.stat().st_mtime_ns for path in output.glob("*.jpg")}
    assert 8 <= len(finished) < 20

    with ThreadPoolExecutor(1) as pool:  # The two reruns overlap.
        other = pool.submit(run_json, *arguments)
        summary, (code, second, _) = run(source, output), other.result()
    assert (code, summary.failed, len(pictures(output))) == (0, 0, 20)
    assert 20 - len(finished) - (summary.processed + second["processed"]) in (0, 1)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert not os.listdir(output / ".evenlight/staging")


@pytest.mark.parametrize("moved", [False, True])
def test_stopped_in_the_middle_of_publishing(run, source, output, monkeypatch, moved):
    save_hdr(source / "a.hdr")

    def stop(*paths, move=store.move):
        if moved:
            move(*paths)
        raise RuntimeError("power cut")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power cut"):
        patch.setattr(store, "move", stop)
        run(source, output)
    assert "finished" not in status(str(output))["last_run"]
    assert counts(run(source, output)) == (0, 1, 0) and pictures(output) == ["a.jpg"]


def test_a_sequence_stays_steady_as_frames_are_added(run, source, tmp_path):
    def add(index, sun):
        radiance = scene(1)
        radiance[:, 80:] *= sun
        save_hdr(source / f"{index}.hdr", radiance=radiance)

    def flicker(output):
        levels = [np.mean(cv2.imread(str(path))[:, :50]) for path in output.glob("*.png")]
        return np.ptp(levels)

    add(1, 1)
    add(2, 4)
    (source / "0.hdr").write_bytes((source / "1.hdr").read_bytes()[:-2000])
    assert counts(run(source, tmp_path / "steady", sequence="panorama", format="png")) == (2, 0, 1)
    add(3, 60)
    shutil.copy(source / "1.hdr", source / "4.hdr")
    assert counts(run(source, tmp_path / "steady", sequence="panorama", format="png")) == (2, 2, 1)
    first, last = (cv2.imread(str(tmp_path / f"steady/{index}.png")) for index in (1, 4))
    assert np.array_equal(first, last)
    run(source, tmp_path / "free", format="png")
    assert flicker(tmp_path / "steady") < flicker(tmp_path / "free") / 2


def test_an_item_too_large_for_a_worker_goes_tile_by_tile(
    run, source, tmp_path, monkeypatch, caplog
):
    from evenlight.flows.archive import dispatch

    save_hdr(source / "wide.hdr", radiance=scene(1, 200, 400))
    run(source, tmp_path / "whole", format="png")
    monkeypatch.setattr(dispatch, "memory_per_item", lambda *_: 1000)
    with caplog.at_level("INFO", "evenlight"):
        assert counts(run(source, tmp_path / "tiled", format="png")) == (1, 0, 0)
    assert "tile by tile" in caplog.text and pictures(tmp_path / "tiled") == ["wide.png"]
    whole, tiled = (cv2.imread(str(tmp_path / name / "wide.png")) for name in ("whole", "tiled"))
    assert cv2.PSNR(whole, tiled) > 40


@pytest.mark.long
def test_from_s3_to_s3(run, s3_bucket, source):
    store = filesystem(s3_bucket)
    for path in [save_hdr(source / "a [1].hdr"), *save_bracket(source, 10, seed=1, at=0)]:
        store.pipe_file(f"{s3_bucket}/in/sub/{path.name}", path.read_bytes())
    places = f"{s3_bucket}/in", f"{s3_bucket}/out"
    assert counts(run(*places, format="dzi")) == (2, 0, 0)
    assert store.exists(f"{s3_bucket}/out/sub/a [1]_files/7/0_0.jpeg")
    for name, kind in (("report.html", "text/html"), ("sub/a [1]_files/7/0_0.jpeg", "image/jpeg")):
        assert store.info(f"{s3_bucket}/out/{name}")["ContentType"].startswith(kind)
    store.pipe_file(f"{s3_bucket}/in/sub/a [1].hdr", save_hdr(source / "b.hdr", 2).read_bytes())
    assert counts(run(*places, format="dzi")) == (1, 1, 0)
    assert status(places[1])["done"] == 2 and not store.find(f"{s3_bucket}/out/.evenlight/staging")
    store.rm_file(f"{places[1]}/.evenlight/ledger.sqlite")
    assert reasons(*places, format="dzi") == {}


def test_the_example_catalogs(run, tmp_path):
    shutil.copytree(CATALOGS, tmp_path, dirs_exist_ok=True)
    for name in ("photos/a", "photos/rejects/b", "views/hall/1", "views/hall/2", "scenes/a"):
        save_hdr(tmp_path / f"{name}.hdr")
    for folder, name in (("panoramas", "hall.exr"), ("truth", "a.png")):
        (tmp_path / folder).mkdir()
        run_job(Job((str(tmp_path / "scenes/a.hdr"),), str(tmp_path / folder / name), Recipe.of()))
    assert counts(run(tmp_path / "photo-archive.yaml")) == (1, 0, 0)
    assert counts(run(tmp_path / "panorama.yaml")) == (3, 0, 0)
    assert Image.open(tmp_path / "published/views/hall/2.tif").size == (128, 96)
    assert counts(run(tmp_path / "evaluation.yaml")) == (2, 0, 0)
    scores = {
        name: row.details["scores"]
        for name, row in Ledger(str(tmp_path / "results")).outputs.items()
    }
    truth, other = (
        cv2.imread(str(tmp_path / name)) for name in ("truth/a.png", "results/reinhard/a.png")
    )
    assert scores["natural/a.png"]["psnr"] == "inf"
    assert scores["reinhard/a.png"]["psnr"] == pytest.approx(cv2.PSNR(truth, other), abs=0.01)
