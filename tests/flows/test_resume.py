"""Resuming, planning and refusing, on a store without a cluster."""

import errno
import os
import shutil
from collections import namedtuple
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from evenlight.tasks import EvenlightError, InputError, read, tonemap, write
from evenlight.tasks.files.read import probe
from evenlight.tasks.pipeline import memory as needs
from evenlight.tasks.pipeline import plan
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.resume import run_on_disk, scratch_for
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.solve.tile import Round
from evenlight.tasks.tiles.cells import InCells
from evenlight.tasks.tiles.scratch import Blocks, Scratch
from support.scenes import colour_room, listening

ROWS_OF_TILES = 5


def on_disk(job, memory=10**9):
    return run_on_disk(job, probe(job.sources[0]), memory, 1, None)


def interrupt(job, step, done, memory=10**9):
    def stop(progress):
        if progress[:2] == (step, done):
            raise KeyboardInterrupt

    with listening("progress", stop), pytest.raises(KeyboardInterrupt):
        on_disk(job, memory)
    assert not os.path.exists(job.output)


@pytest.fixture
def job(panorama, tmp_path):
    return Job((panorama[0],), str(tmp_path / "out.png"), Recipe.of(operator="shan", tile=128))


@pytest.fixture(scope="module")
def expected(panorama):
    return tonemap(read(panorama[0]), "shan", tile=128, dtype=np.uint8)


@pytest.fixture
def small(tmp_path):
    """Gives a job of this shape that takes several rounds, and its picture."""

    def make(shape):
        write(source := str(tmp_path / "in.pfm"), colour_room(*shape))
        job = Job((source,), str(tmp_path / "out.png"), Recipe.of(operator="shan", tile=64))
        run_job(replace(job, output=str(tmp_path / "expected.png")))
        return job, read(tmp_path / "expected.png")

    return make


@pytest.fixture
def solved(monkeypatch):
    """The round of every run of tiles that gets solved in a store."""
    rounds, solve = [], Round.__call__

    def counting(self, group):
        if isinstance(self.previous.blocks, Blocks):
            rounds.append(self.previous.round + 1)
        return solve(self, group)

    monkeypatch.setattr(Round, "__call__", counting)
    return rounds


@pytest.mark.parametrize(
    ("step", "done"), [("guidance", 1), ("solving, round 1", 2), ("writing out.png", 1)]
)
def test_an_interrupted_run_repeats_no_solve(job, expected, tmp_path, solved, step, done):
    interrupt(job, step, done)
    on_disk(job)
    np.testing.assert_array_equal(read(job.output), expected)
    assert {solved.count(round_) for round_ in solved} == {ROWS_OF_TILES}
    assert os.listdir(tmp_path) == ["out.png"]


@pytest.mark.parametrize(
    ("step", "done"), [("measuring", 1), ("rendering", 2), ("writing out.png", 1)]
)
def test_a_local_operator_renders_each_band_once_and_stores_only_the_picture(
    job, panorama, tmp_path, monkeypatch, step, done
):
    job, tops, fill = replace(job, recipe=Recipe.of()), [], InCells._fill
    monkeypatch.setattr(InCells, "_fill", lambda *given: (tops.append(given[-1].top), fill(*given)))
    interrupt(job, step, done)
    assert {path.parent.name for path in tmp_path.rglob("c.0.0*")} <= {"rendering"}
    on_disk(job)
    np.testing.assert_array_equal(read(job.output), panorama[1])
    assert tops == [0, 256, 512]


@pytest.mark.parametrize("shape", [(40, 60), (300, 100)])
@pytest.mark.parametrize(
    "step", ["solving, round 2", "solving, round 2, joining", "writing out.png"]
)
def test_a_small_image_of_several_rounds_resumes(small, shape, solved, step):
    job, expected = small(shape)
    interrupt(job, step, 1)
    on_disk(job)
    np.testing.assert_array_equal(read(job.output), expected)
    assert max(solved) > 1
    assert len({solved.count(round_) for round_ in solved}) == 1


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(
        (data := path.read_bytes())[: len(data) // 2].ljust(len(data), b"\0")
    ),
    "lost": lambda path: path.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("step", ["solving, round 2", "writing out.png"])
def test_any_damaged_file_is_made_again(small, tmp_path, step, damage):
    job, expected = small((300, 40))
    interrupt(job, step, 1)
    (home,) = tmp_path.glob(".*.scratch")
    shutil.copytree(home, kept := tmp_path / "kept")
    files = sorted(path.relative_to(home) for path in home.rglob("*") if path.is_file())
    one_of_each_folder = {file.parent: [file] for file in files if file.name != "zarr.json"}
    for victims in (*one_of_each_folder.values(), files[::2], files):
        shutil.copytree(kept, home, dirs_exist_ok=True)
        for victim in victims:
            DAMAGE[damage](home / victim)
        on_disk(replace(job, overwrite=True))
        np.testing.assert_array_equal(read(job.output), expected, str(victims))


def test_an_input_that_is_away_for_a_while_costs_no_work(small, tmp_path, solved):
    job, expected = small((300, 100))
    source, away, info = Path(job.sources[0]), tmp_path / "away", probe(job.sources[0])

    def take_away(progress):
        if progress[:2] == ("writing out.png", 0):
            source.rename(away)

    with listening("progress", take_away), pytest.raises(InputError, match="no such file"):
        on_disk(job)
    with pytest.raises(InputError, match="no such file"):
        run_on_disk(job, info, 10**9, 1, None)
    away.rename(source)
    solved.clear()
    on_disk(job)
    assert solved == []
    np.testing.assert_array_equal(read(job.output), expected)


def test_a_run_with_more_memory_keeps_the_tiles_and_the_work(job, tmp_path, solved):
    write(source := tmp_path / "in.pfm", colour_room(600, 600))
    job = replace(job.with_tile(None), sources=(str(source),))
    info = probe(job.sources[0])
    tight = needs.WORKER_BYTES + needs.driver_bytes(job, info) + needs.task_bytes(job, info, 256)
    assert plan.plan_locally(job, info, tight, 1, needs.WORKER_BYTES, 0).tile == 256
    interrupt(job, "writing out.png", 0, tight)
    solved.clear()
    on_disk(job)
    assert solved == []


def test_a_changed_job_that_is_refused_discards_nothing(job, tmp_path, monkeypatch):
    interrupt(job, "guidance", 1)
    before = sorted(tmp_path.rglob("*"))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10))
    with pytest.raises(InputError, match="is needed"):
        on_disk(job.with_tile(256))
    assert sorted(tmp_path.rglob("*")) == before


def test_a_refusal_before_any_work_leaves_nothing(job, tmp_path):
    (source := tmp_path / "in.exr").write_bytes(Path(job.sources[0]).read_bytes()[:5000])
    with pytest.raises(InputError, match=r"in\.exr"):
        run_on_disk(replace(job, sources=(str(source),)), probe(job.sources[0]), 10**9, 1, None)
    assert os.listdir(tmp_path) == ["in.exr"]


@pytest.mark.parametrize("operator", ["gu", "fattal", "durand", "chen", "auto"])
def test_other_operators_give_the_same_from_a_store_and_resume(job, tmp_path, operator):
    job = replace(job, recipe=Recipe.of(operator=operator), evaluate=True)
    in_memory = run_job(replace(job, output=str(tmp_path / "expected.png")))
    interrupt(job, "writing out.png", 1)
    assert on_disk(job).scores == pytest.approx(in_memory.scores, abs=1e-4)
    assert np.abs(read(job.output).astype(int) - read(tmp_path / "expected.png")).max() <= 1


def test_a_full_disk_loses_nothing(job, expected, monkeypatch, solved):
    put = Scratch.put

    def full(self, key, *parts):
        if "/blocks/" in self.root and key == "1-coarse":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        put(self, key, *parts)

    with monkeypatch.context() as patch:
        patch.setattr(Scratch, "put", full)
        with pytest.raises(EvenlightError, match="no space left on device; the same command"):
            on_disk(job)
    on_disk(job)
    np.testing.assert_array_equal(read(job.output), expected)
    assert solved.count(1) == ROWS_OF_TILES


@pytest.mark.parametrize("change", ["settings", "input"])
def test_stale_work_is_never_used(job, tmp_path, change):
    source = tmp_path / "in.pfm"
    write(source, colour_room(100, 300))
    job = replace(job, sources=(str(source),))
    interrupt(job, "solving, round 1", 1)
    if change == "settings":
        job = replace(job, recipe=Recipe.of(operator="shan", tile=128, saturation=0.5))
    else:  # The same size and the same time of modification.
        before = source.stat()
        write(source, colour_room(100, 300, seed=5), overwrite=True)
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    on_disk(job)
    run_job(replace(job, output=str(tmp_path / "expected.png")))
    np.testing.assert_array_equal(read(job.output), read(tmp_path / "expected.png"))


def test_a_second_run_at_one_output_is_turned_away(job):
    with scratch_for(job, probe(job.sources[0]), None) as store:
        with pytest.raises(EvenlightError, match="another run"):
            on_disk(job)
        assert os.path.isdir(store.root)


def test_a_small_disk_is_refused_before_any_work(job, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10**6))
    with pytest.raises(InputError, match=r"MB is needed and 1 MB is free"):
        on_disk(job)
    assert os.listdir(tmp_path) == []


def test_the_plan_follows_the_memory(job, monkeypatch):
    monkeypatch.setattr(plan, "usable_cores", lambda: 16)
    job = job.with_tile(None)
    gigapixel = replace(probe(job.sources[0]), width=40_000, height=25_000)

    def planned(memory, job=job):
        return plan.plan_locally(job, gigapixel, memory, None, needs.FLOW_BYTES, needs.WORKER_BYTES)

    assert 2 <= planned(4 * 10**9).workers < planned(8 * 10**9).workers < 16
    assert planned(64 * 10**9).workers == 16
    with pytest.raises(InputError, match="more memory"):
        planned(10**9)
    with pytest.raises(InputError, match="a smaller --tile"):
        planned(4 * 10**9, job.with_tile(8192))
