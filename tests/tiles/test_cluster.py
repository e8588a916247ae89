"""Steps on two real Dask workers."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import get_worker
from scipy.ndimage import maximum_filter

from evenlight.tasks import InputError
from evenlight.tasks.tiles import ordered, overlap
from evenlight.tasks.tiles.cluster import ClusterWorkspace
from evenlight.tasks.tiles.raster import Filtered
from evenlight.tasks.tiles.scratch import Scratch
from support.servers import cluster  # noqa: F401


@pytest.fixture
def workspace(request, tmp_path):
    return ClusterWorkspace(Scratch(str(tmp_path / "scratch")), request.getfixturevalue("cluster"))


@pytest.fixture
def tasks_run(request):
    """A function that gives the keys of the tasks that workers have finished in this test."""
    client, began = request.getfixturevalue("cluster"), time.time()

    def finished(dask_scheduler):
        log = dask_scheduler.transition_log
        return [t.key for t in log if t.finish == "memory" and t.timestamp > began]

    return lambda: client.run_on_scheduler(finished)


def names(keys):
    return {(key if isinstance(key, str) else key[0]).split("-")[0] for key in keys}


@pytest.mark.parametrize(
    ("shape", "wrap"), [((2306, 2100), True), ((514, 30, 2), False), ((2, 9), False)]
)
def test_a_filter_is_one_overlap_graph_for_each_slab(
    workspace, tasks_run, monkeypatch, shape, wrap
):
    monkeypatch.setattr(overlap, "_CHUNKS_PER_THREAD", 2)
    monkeypatch.setattr(overlap.OverlapMap, "submit", None)  # No band falls back on a task.
    image = np.random.default_rng(0).random(shape, np.float32)
    widen = partial(maximum_filter, size=7, axes=(0, 1))
    stored = workspace.store("guidance", Filtered(workspace.store("x", image), widen, 3, wrap))
    expected = widen(image, mode=("reflect", "wrap" if wrap else "reflect"))
    np.testing.assert_array_equal(stored[:, :], expected)
    bands = len(workspace.bands(shape))
    assert len((workspace.scratch / "done/guidance").names()) == {10: 5, 3: 3, 1: 1}[bands]
    assert any("guidance" in key[0] for key in tasks_run())
    assert bands == 1 or "getitem" in names(tasks_run())  # Chunks passed their edges on.


def test_a_filter_resumes_band_by_band(workspace):
    image = np.random.default_rng(0).random((1280, 20), np.float32)
    filtered = Filtered(workspace.store("x", image), partial(maximum_filter, size=3), 1)
    folder = Path(workspace.store("guidance", filtered).folder.root)
    before = {path.name: path.stat().st_mtime_ns for path in folder.glob("c.*")}
    (workspace.scratch / "done/guidance").delete("1-2", "2-3")
    (folder / "c.4.0").write_bytes(b"")
    np.testing.assert_array_equal(workspace.store("guidance", filtered)[:, :], filtered[:, :])
    kept = {name for name, time in before.items() if (folder / name).stat().st_mtime_ns == time}
    assert kept == {"c.0.0", "c.3.0"}


def test_quick_pieces_share_tasks_that_carry_the_steps_name(workspace, tasks_run):
    found = workspace.checkpointed_map("solving, round 1", lambda n: {"n": np.array(n)}, range(500))
    assert [int(result["n"]) for result in found] == list(range(500))
    assert names(tasks_run()) == {"solving, round 1"}
    assert len(tasks_run()) < 20
    again = workspace.checkpointed_map("solving, round 1", None, range(500))
    assert [int(result["n"]) for result in again] == list(range(500))


def test_a_slow_piece_holds_up_no_other(workspace, tmp_path):
    def piece(number):
        if number:
            time.sleep(0.01)
            (tmp_path / f"{number}.done").touch()
        deadline = time.monotonic() + 20
        while not number and not (tmp_path / "59.done").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        return number, (tmp_path / "59.done").exists()

    results = list(workspace.map("step", piece, range(60)))
    assert [number for number, _ in results] == list(range(60))
    assert results[0] == (0, True)


def test_a_piece_that_hangs_is_given_to_an_idle_worker(workspace, tmp_path, monkeypatch):
    monkeypatch.setattr(ordered, "_OVERDUE_SECONDS", 0.3)

    def piece(number):
        first = not number and not (tmp_path / "taken").exists()
        if first:
            (tmp_path / "taken").touch()
        deadline = time.monotonic() + 20
        while first and not (tmp_path / "over").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        return first

    assert not any(list(workspace.map("step", piece, range(6))))
    (tmp_path / "over").touch()


def test_a_worker_that_fails_where_others_do_not_is_named_and_dropped(workspace, request, caplog):
    bad = min(request.getfixturevalue("cluster").nthreads())

    def piece(number):
        if get_worker().address == bad:
            raise PermissionError(13, "Permission denied")
        time.sleep(0.15)
        return number

    assert list(workspace.map("step", piece, range(10))) == list(range(10))
    assert f"({bad}) fails where others do not: permission denied" in caplog.text
    assert bad not in workspace.map("next", lambda _: get_worker().address, range(8))


def test_a_piece_that_fails_everywhere_gives_its_own_error(workspace, caplog):
    def piece(number):
        raise InputError("in.exr: the file is truncated")

    with pytest.raises(InputError, match="the file is truncated"):
        list(workspace.map("step", piece, range(10)))
    assert "set aside" not in caplog.text


@pytest.mark.parametrize(("memory", "here"), [(99, False), (101, True)])
def test_a_single_step_runs_on_a_worker_if_it_fits(request, tmp_path, memory, here):
    workspace = ClusterWorkspace(
        Scratch(str(tmp_path)), request.getfixturevalue("cluster"), budget=100
    )
    found = workspace.once("joining", lambda: {"pid": np.array(os.getpid())}, memory)
    assert (found["pid"] == os.getpid()) == here
    assert workspace.once("joining", None, memory) == found
