import subprocess
import sys
import threading
from contextlib import contextmanager

import psutil
import pytest

from evenlight.flows.services import cluster as services
from evenlight.flows.services.cluster import connect
from evenlight.flows.services.startup import start
from evenlight.tasks.base.errors import GaveUp
from evenlight.tasks.base.patience import patience
from evenlight.tasks.tiles.pool import WorkerPool
from support.servers import free_port, until

# A scheduler and a worker in one process.
CLUSTER = """
import asyncio, sys
from distributed import Scheduler, Worker
async def main(port, workers):
    async with Scheduler(host="127.0.0.1", port=port, dashboard_address="127.0.0.1:0",
                         dashboard=False) as scheduler:
        for _ in range(workers):
            await Worker(scheduler.address, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        print(flush=True)
        await scheduler.finished()
asyncio.run(main(*map(int, sys.argv[1:])))
"""


@contextmanager
def scheduler(port, workers):
    command = [sys.executable, "-c", CLUSTER, str(port), str(workers)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.long
def test_a_scheduler_that_is_late_or_restarted_is_waited_for(monkeypatch, capfd):
    monkeypatch.setattr(services, "_CONNECT_SECONDS", 0.3)
    port = free_port()
    with patience(200), scheduler(port, 1) as first, connect(f"127.0.0.1:{port}") as client:
        first.kill()
        until(lambda: client.status == "connecting")
        threading.Event().wait(1)  # Longer than it waits for any one connection.
        with scheduler(port, 1):
            until(lambda: client.status == "running")
            assert client.submit(abs, -1).result() == 1
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.long
def test_a_cluster_without_workers_is_given_up():
    with scheduler(port := free_port(), 0) as process:
        process.stdout.readline()
        address = f"127.0.0.1:{port}"
        with patience(1), pytest.raises(GaveUp, match="no worker"), connect(address) as client:
            WorkerPool(client).await_worker()


@pytest.mark.long
def test_a_cluster_that_was_started_ahead_is_the_one_that_is_used(prefect_api):
    before = set(psutil.Process().children())
    with start("local", workers=1):
        until(lambda: set(psutil.Process().children()) - before)
        with connect("local", workers=1) as client:
            (pid,) = client.run(lambda: psutil.Process().pid).values()
            new = set(psutil.Process().children()) - before
            assert [each.pid for each in new if "spawn_main" in str(each.cmdline())] == [pid]
            assert client.submit(lambda: "evenlight.tasks.pipeline.stages" in sys.modules).result()
    assert not psutil.pid_exists(pid)
