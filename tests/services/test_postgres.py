"""Prefect on a real PostgreSQL, as deploy/compose.yaml runs it."""

import glob
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from evenlight.flows.services import history, runtime
from support.servers import free_port, lacking, until

import prefect.main  # noqa: F401  # isort: skip  # It replaces the log handlers of a running test.

pytestmark = pytest.mark.long


class Postgres:
    def __init__(self, folder):
        places = os.pathsep.join([os.environ["PATH"], *glob.glob("/usr/lib/postgresql/*/bin")])
        initdb = shutil.which("initdb", path=places) or lacking("needs PostgreSQL")
        self.programs, self.folder, self.port = (
            Path(initdb).resolve().parent,
            folder,
            str(free_port()),
        )
        self.how = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
        if os.geteuid() == 0:  # It refuses to run as root.
            shutil.chown(folder, "nobody")
            self.how["user"] = "nobody"
        subprocess.run([initdb, "-D.", "-Utest", "-Atrust", "-Eutf8", "-N"], check=True, **self.how)
        self.url = f"postgresql+asyncpg://test@127.0.0.1:{self.port}/postgres"

    def start(self):
        place = "-h", "127.0.0.1", "-p", self.port
        self.server = subprocess.Popen(
            [f"{self.programs}/postgres", "-D.", "-F", "-k", "", *place], **self.how
        )
        ready = [f"{self.programs}/pg_isready", *place]
        until(lambda: not subprocess.run(ready, **self.how).returncode, self.server)

    def stop(self):
        self.server.send_signal(signal.SIGINT)
        self.server.wait()


@pytest.fixture
def postgres(tmp_path, monkeypatch):
    with tempfile.TemporaryDirectory() as folder:
        database = Postgres(folder)
        database.start()
        monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
        monkeypatch.setenv("PREFECT_API_DATABASE_CONNECTION_URL", database.url)
        yield database
        database.stop()


def test_a_run_outlasts_a_restart_of_the_database_and_old_runs_are_pruned(
    postgres, caplog, monkeypatch
):
    from prefect import flow
    from prefect.client.orchestration import get_client

    def restart():
        try:
            until(lambda: "Prefect does not answer" in caplog.text, seconds=120)
        finally:
            postgres.start()

    restarter = threading.Thread(target=restart)

    @flow(name="evenlight-archive", persist_result=False)
    def run(breaks):
        if breaks:
            postgres.stop()
            restarter.start()

    with runtime.embedded_server() as server, runtime.reporting_to(*server):
        with runtime.prefect_server():
            run(False)
            last = run(True, return_state=True)
        restarter.join()
        assert last.is_completed() and "Prefect does not answer" in caplog.text
        monkeypatch.setattr(history, "KEPT_RUNS", 1)
        history.prune()
        with get_client(sync_client=True) as client:
            (kept,) = client.read_flow_runs()
    assert kept.parameters == {"breaks": True} and kept.state.is_completed()
