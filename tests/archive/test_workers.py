"""Workers that are absent, stuck, short of memory or without the disk, and a lock that is lost."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil
import pytest

from evenlight.flows.archive import flow  # noqa: F401  # Importing Prefect would undo `caplog`.
from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.making import small
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.base import patience
from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.storage import locks
from evenlight.tasks.storage.locations import filesystem
from support.archives import counts, pictures, reported, sabotage, save_hdr, scene
from support.mounts import seeing_read_only
from support.servers import free_port, until

pytestmark = pytest.mark.usefixtures("prefect_api")


def logged(caplog, words):
    ours = (record.getMessage() for record in caplog.records if record.name.startswith("evenlight"))
    return [line for line in ours if words in line]


def test_a_worker_s_warnings_reach_the_terminal_ledger_and_report(
    run, inline_helpers, cluster, source, output, caplog
):
    from distributed import get_worker

    def warn(job):
        task = get_worker().get_current_task().rpartition("-")[0]
        logging.getLogger("evenlight.tasks.brackets").warning("doubts in %s", task)

    save_hdr(source / "a.hdr")
    with sabotage(cluster, warn):
        summary = run(source, output)
    told = ["a.jpg: doubts in tone-map"]
    assert summary.notes == status(str(output))["notes"] == told
    assert logged(caplog, "doubts") == told
    assert '"warnings":["doubts in tone-map"]' in reported(output)


@contextmanager
def without_disk(client, workers, folder):
    """These workers find nothing in `folder`, as if it were not mounted there."""

    def hide():
        os.real_access = real = os.access
        os.access = lambda path, *rest: not str(path).startswith(folder) and real(path, *rest)

    client.run(hide, workers=workers)
    try:
        yield
    finally:
        client.run(lambda: setattr(os, "access", os.real_access), workers=workers)


def test_a_worker_without_the_disk_is_named_and_its_work_goes_elsewhere(
    run, inline_helpers, cluster, source, output, caplog
):
    for index in range(4):
        save_hdr(source / f"{index}.hdr", radiance=scene(index, 48, 64))
    workers = list(cluster.nthreads())
    with without_disk(cluster, workers, str(output)), pytest.raises(InputError, match="cannot see"):
        run(source, output)
    with without_disk(cluster, workers, str(source)):
        failures = run(source, output).failures
    assert ["use a shared disk" in failure["cause"] for failure in failures] == [True] * 4
    caplog.clear()
    with without_disk(cluster, workers[:1], str(source)):
        assert counts(run(source, output)) == (4, 0, 0)
    assert [workers[0] in line for line in logged(caplog, "cannot see")] == [True]


@pytest.mark.long
def test_no_progress_is_told_and_given_up(
    run, inline_helpers, cluster, source, output, caplog, monkeypatch
):
    def stall(job):
        while not (source / ".go").exists():
            time.sleep(0.1)
        raise InputError("too late")

    monkeypatch.setattr(patience, "_NO_PROGRESS_NOTICE", 0.5)
    save_hdr(source / "a.hdr")
    with sabotage(cluster, stall):
        try:
            with pytest.raises(EvenlightError, match=r"no progress; gave up after \d s"):
                run(source, output, patience=3)
        finally:
            (source / ".go").touch()
    assert "no progress for" in caplog.text and status(str(output))["waiting"] == 1


@pytest.mark.long
def test_a_run_that_loses_its_lease_stops_writing(
    run, inline_helpers, cluster, s3_bucket, source, monkeypatch
):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 3)
    output = f"{s3_bucket}/out"

    def take_over(job):
        lease = {"format_version": 1, "owner": "another", "expires": time.time() + 600}
        filesystem(output).pipe_file(f"{output}/.evenlight/run.lock", json.dumps(lease).encode())
        time.sleep(3)
        raise InputError("too late")

    save_hdr(source / "a.hdr")
    with sabotage(cluster, take_over), pytest.raises(locks.LockLost):
        run(source, output)
    assert Ledger(output).outputs["a.jpg"].state == "waiting"
    assert [path.rpartition("/")[2] for path in filesystem(output).ls(output)] == [".evenlight"]


@pytest.mark.long
def test_a_small_run_has_no_cluster_and_outlives_a_crash(source, output, monkeypatch):
    from evenlight.flows.archive import dispatch

    monkeypatch.delattr(dispatch, "on_cluster")
    original, killed = small.SmallRun.results, []

    def results(self):
        killed.append(until(lambda: self._helpers._helpers)[0].process.pid)
        while psutil.Process(killed[0]).status() != psutil.STATUS_RUNNING:
            time.sleep(0.01)
        os.kill(killed[0], signal.SIGKILL)
        return original(self)

    monkeypatch.setattr(small.SmallRun, "results", results)
    save_hdr(source / "a.hdr")
    save_hdr(source / "b.hdr")
    summary = archive(source, output, settle=0)
    assert counts(summary) == (1, 0, 1) and "a.hdr: crashed" in summary.failures[0]["cause"]
    assert pictures(output) == ["b.jpg"]


@pytest.fixture
def dask(tmp_path):
    """Runs the `dask` command on loopback, until the test ends."""
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"
    with ExitStack() as stack:

        def start(*arguments, before=()):
            command = [*before, sys.executable, "-m", "dask", *map(str, arguments), *quiet]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        yield start


@pytest.mark.long
def test_workers_of_800_mb_with_dask_s_defaults(dask, source, output, caplog):
    """One item fits only tile by tile, and the other whole."""
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    dask("scheduler", "--port", port)
    for _ in range(2):
        dask("worker", address, "--nthreads", 1, "--memory-limit", "800MB")
    save_hdr(source / "large.hdr", radiance=np.tile(scene(1, 1050, 1400), (4, 4, 1)))
    save_hdr(source / "middling.hdr", radiance=scene(2, 1500, 2000))
    with caplog.at_level("INFO", "evenlight"):
        summary = archive(source, output, scheduler=address, settle=0, patience=200)
    assert counts(summary) == (2, 0, 0)
    assert "large.hdr: working tile by tile" in caplog.text
    assert "middling.hdr: working" not in caplog.text


@pytest.mark.long
def test_a_worker_with_a_read_only_output_is_named_and_fails_nothing(dask, source, output, caplog):
    from distributed import Client

    address = f"tcp://127.0.0.1:{(port := free_port())}"
    output.mkdir(exist_ok=True)
    dask("scheduler", "--port", port)
    dask("worker", address, "--nthreads", 1)
    dask("worker", address, "--nthreads", 1, "--name", "frozen", before=seeing_read_only(output))
    with Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    for index in range(8):
        save_hdr(source / f"{index}.hdr", radiance=scene(index, 48, 64))
    assert counts(archive(source, output, scheduler=address, settle=0, patience=200)) == (8, 0, 0)
    (line,) = logged(caplog, "set aside")
    assert line.startswith("worker frozen (") and "read-only file system" in line


@pytest.mark.long
def test_a_scheduler_that_is_killed_and_comes_back(dask, inline_helpers, source, output):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    scheduler = dask("scheduler", "--port", port)
    dask("worker", address, "--nthreads", 1)
    for index in range(12):
        save_hdr(source / f"{index}.hdr", index)

    def restart():
        until(lambda: any(output.glob("*.jpg")))
        scheduler.kill()
        made = len(list(output.glob("*.jpg")))
        dask("scheduler", "--port", port)
        dask("worker", address, "--nthreads", 1)
        return made

    with ThreadPoolExecutor(1) as pool:
        before = pool.submit(restart)
        summary = archive(source, output, scheduler=address, settle=0, patience=120)
    assert before.result() < 12 and counts(summary) == (12, 0, 0)


@pytest.mark.long
def test_no_worker_is_told_and_given_up(inline_helpers, source, output, tmp_path, caplog):
    from distributed import LocalCluster

    save_hdr(source / "a.hdr")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        settings = f"{{scheduler: '{empty.scheduler_address}', patience: 6}}"
        catalog = tmp_path / "catalog.yaml"
        catalog.write_text(f"version: 1\nsources: in\noutput: out\nsettle: 0\ncluster: {settings}")
        with pytest.raises(EvenlightError, match=r"no worker; gave up after \d s"):
            archive(catalog)
    assert "no worker; waiting" in caplog.text and (output / "report.html").exists()
