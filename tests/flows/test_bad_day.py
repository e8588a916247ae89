"""A cluster started by hand, with Dask's defaults, on a day when things fail."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest
from distributed import Client

from evenlight.flows import develop, picture  # noqa: F401  # Importing Prefect would undo `caplog`.
from evenlight.tasks import EvenlightError, read, write
from evenlight.tasks.tiles import pool
from support.scenes import colour_room, listening
from support.servers import free_port

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("prefect_api")]


class HandMade:
    def __init__(self, folder):
        self.folder, self.port, self.processes = folder, free_port(), []
        self.address = f"tcp://127.0.0.1:{self.port}"

    def start(self, *arguments, before=()):
        command = [*before, sys.executable, "-m", "dask", *map(str, arguments)]
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.processes.append(
            subprocess.Popen(
                command + options,
                cwd=self.folder,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        )
        return self.processes[-1]

    def start_scheduler(self):
        self.scheduler = self.start("scheduler", "--port", self.port)

    def start_worker(self, name, before=()):
        flags = "--nthreads", 1, "--memory-limit", "800MB", "--name", name
        return self.start("worker", self.address, *flags, before=before)

    def await_workers(self, count):
        with Client(self.address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)

    def kill(self, *processes):
        for process in processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    made = HandMade(tmp_path_factory.mktemp("dask"))
    made.start_scheduler()
    made.start_worker("good")
    yield made
    made.kill(*made.processes)


@pytest.fixture
def run(dask, panorama, tmp_path):
    """Develops the panorama, with `fault` called once in mid-run, and checks its pixels."""
    dask.await_workers(1)

    def run(fault=lambda: None, **options):
        faults = [fault]

        def in_mid_run(progress):
            if progress[:2] == ("rendering", 0) and faults:
                faults.pop()()

        with listening("progress", in_mid_run):
            develop(panorama[0], tmp_path / "out.png", scheduler=dask.address, tile=128, **options)
        np.testing.assert_array_equal(read(tmp_path / "out.png"), panorama[1])
        assert not faults and os.listdir(tmp_path) == ["out.png"]

    return run


def test_a_wide_image_on_a_worker_of_800_mb(dask, tmp_path):
    wide = np.pad(colour_room(256, 1000), [(0, 512), (0, 17_000), (0, 0)], "symmetric")
    write(tmp_path / "in.hdr", wide)
    dask.await_workers(1)
    with Client(dask.address, set_as_default=False) as client:
        before = client.run(os.getpid)
        outcome = develop(tmp_path / "in.hdr", tmp_path / "out.zarr", scheduler=dask.address)
        assert client.run(os.getpid) == before  # Dask killed no worker.
        assert [*client.run(lambda dask_worker: dask_worker.status.name).values()] == ["running"]
    assert (outcome.width, outcome.height) == (18_000, 768)


def test_a_worker_without_the_shared_disk(dask, run, tmp_path, caplog):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("no mount namespaces here")
    hide = "unshare", "-rm", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(tmp_path)
    blind = []

    def join():
        blind.append(dask.start_worker("blind", before=hide))
        dask.await_workers(2)

    run(join)
    (tmp_path / "out.png").unlink()
    run()  # Now it is there from the start.
    dask.kill(*blind)
    named = [record.getMessage() for record in caplog.records if record.name == pool.log.name]
    assert len(named) == 2
    assert all(m.startswith("worker blind (tcp://") and str(tmp_path) in m for m in named)


def test_a_scheduler_that_freezes_for_a_while(dask, run, caplog, monkeypatch):
    monkeypatch.setattr(pool, "_ANSWER_SECONDS", 1.0)

    def freeze():
        dask.scheduler.send_signal(signal.SIGSTOP)
        threading.Timer(4.5, dask.scheduler.send_signal, [signal.SIGCONT]).start()

    run(freeze)
    assert "the scheduler does not answer" in caplog.text


def test_a_scheduler_that_is_killed_and_comes_back(dask, run):
    def restart():
        dask.kill(*dask.processes)
        dask.start_scheduler()
        dask.start_worker("good")

    run(restart)


def test_with_no_worker_it_says_so_and_gives_up_with_the_work_kept(dask, run, tmp_path, caplog):
    lost = []

    def lose_workers():
        dask.kill(*(process for process in dask.processes if process is not dask.scheduler))
        lost.append(time.monotonic())

    with pytest.raises(EvenlightError, match=r"no worker; gave up after .* work is kept"):
        run(lose_workers, patience=7)
    assert time.monotonic() - lost[0] < 30
    assert "no worker; waiting" in caplog.text
    markers = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("done/*/*")}
    assert markers

    def untouched():
        assert {path: path.stat().st_mtime_ns for path in markers} == markers

    dask.start_worker("another")
    run(untouched)
