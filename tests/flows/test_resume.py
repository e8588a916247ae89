"""Resuming, planning and refusing, on a store without a cluster."""

import errno
import os
import shutil
from collections import namedtuple
from dataclasses import replace

import numpy as np
import pytest

from evenlight.tasks import EvenlightError, InputError, read, write
from evenlight.tasks.files.read import probe
from evenlight.tasks.pipeline import plan
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.resume import run_on_disk, scratch_for
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.solve.tile import Round
from evenlight.tasks.tiles.scratch import Scratch
from support.scenes import colour_room, listening

ROWS_OF_TILES = 3


def on_disk(job, memory=10**9):
    return run_on_disk(job, probe(job.sources[0]), memory, 1, None)


def interrupt(job, step, done):
    def stop(progress):
        if progress[:2] == (step, done):
            raise KeyboardInterrupt

    with listening("progress", stop), pytest.raises(KeyboardInterrupt):
        on_disk(job)
    assert not os.path.exists(job.output)


@pytest.fixture
def job(panorama, tmp_path):
    return Job((panorama[0],), str(tmp_path / "out.png"), Recipe.of(tile=128))


@pytest.fixture
def solved(monkeypatch):
    """The round of every group of tiles that gets solved."""
    rounds, solve = [], Round.__call__

    def counting(self, group):
        rounds.append(self.previous.round + 1)
        return solve(self, group)

    monkeypatch.setattr(Round, "__call__", counting)
    return rounds


@pytest.mark.parametrize(
    ("step", "done"),
    [("guidance", 1), ("solving, round 1", 2), ("solving, round 2", 1), ("writing out.png", 1)],
)
def test_an_interrupted_run_repeats_no_solve(job, panorama, tmp_path, solved, step, done):
    interrupt(job, step, done)
    on_disk(job)
    np.testing.assert_array_equal(read(job.output), panorama[1])
    assert solved.count(1) == solved.count(2) == ROWS_OF_TILES
    assert os.listdir(tmp_path) == ["out.png"]


@pytest.mark.parametrize("operator", ["gu", "fattal", "durand", "chen", "auto"])
def test_other_operators_give_the_same_from_a_store_and_resume(job, tmp_path, operator):
    job = replace(job, recipe=Recipe.of(operator=operator), evaluate=True)
    in_memory = run_job(replace(job, output=str(tmp_path / "expected.png")))
    interrupt(job, "writing out.png", 1)
    assert on_disk(job).scores == pytest.approx(in_memory.scores, abs=1e-4)
    assert np.abs(read(job.output).astype(int) - read(tmp_path / "expected.png")).max() <= 1


def test_a_full_disk_loses_nothing(job, panorama, monkeypatch, solved):
    put = Scratch.put

    def full(self, key, *parts):
        if "/blocks/" in self.root and key.startswith("2-"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        put(self, key, *parts)

    with monkeypatch.context() as patch:
        patch.setattr(Scratch, "put", full)
        with pytest.raises(EvenlightError, match="no space left on device; the same command"):
            on_disk(job)
    on_disk(job)
    np.testing.assert_array_equal(read(job.output), panorama[1])
    assert solved.count(1) == ROWS_OF_TILES


@pytest.mark.parametrize("change", ["settings", "input"])
def test_stale_work_is_never_used(job, tmp_path, change):
    source = tmp_path / "in.pfm"
    write(source, colour_room(100, 300))
    job = replace(job, sources=(str(source),))
    interrupt(job, "solving, round 2", 1)
    if change == "settings":
        job = replace(job, recipe=Recipe.of(tile=128, beta1=0.8))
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
        return plan.plan_locally(job, gigapixel, memory, None, plan.FLOW_BYTES, plan.WORKER_BYTES)

    assert 2 <= planned(4 * 10**9).workers < planned(8 * 10**9).workers < 16
    assert planned(64 * 10**9).workers == 16
    with pytest.raises(InputError, match="more memory"):
        planned(10**9)
    with pytest.raises(InputError, match="a smaller --tile"):
        planned(4 * 10**9, job.with_tile(8192))
