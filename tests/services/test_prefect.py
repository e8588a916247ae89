"""What a run leaves in Prefect, however it ends."""

import errno
import logging
import os
import sqlite3
import subprocess
import sys
import threading
import uuid
from contextlib import closing
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import psutil
import pytest

from evenlight.flows.services import environment, history, orphans, runtime
from evenlight.flows.services.startup import start
from evenlight.tasks.base.errors import EvenlightError, GaveUp
from evenlight.tasks.base.patience import patience
from evenlight.tasks.base.progress import counted
from support.faults import relay_to
from support.servers import free_port, survivors, until

import prefect.main  # noqa: F401  # isort: skip  # It replaces the log handlers of a running test.

log = logging.getLogger("evenlight.test")


def as_flow(work, name="work"):
    """Runs it as a flow with one step, and gives the run's id."""
    from prefect import flow
    from prefect.runtime import flow_run

    from evenlight.flows.steps import step

    @flow(name="evenlight-test", persist_result=False)
    def run():
        step(name, work)()
        return uuid.UUID(flow_run.id)

    return run()


def ask(question, *arguments, **keywords):
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        return getattr(client, question)(*arguments, **keywords)


def test_notes_warnings_and_some_progress_reach_the_runs_log(prefect_api, caplog):
    from prefect.client.schemas.filters import LogFilter
    from prefect.logging.handlers import APILogWorker

    def work():
        log.info("a note on \x1b[2J.exr")
        other = threading.Thread(target=log.warning, args=("from another thread",))
        other.start()
        other.join()
        log.debug("a detail")
        list(counted("tiles", range(500), 500))

    with start():
        log.warning("before the run")
        with runtime.prefect_server():
            run = as_flow(work)
    APILogWorker.drain_all()
    own = LogFilter(flow_run_id={"any_": [run]})  # The server is shared, and lists only 200.
    lines = [(each.level, each.message) for each in ask("read_logs", own)]
    assert [line for line in lines if not line[1].startswith(("Beginning", "Finished"))] == [
        (logging.WARNING, "before the run"),
        (logging.INFO, r"a note on \x1b[2J.exr"),
        (logging.WARNING, "from another thread"),
        (logging.INFO, "tiles: 1 of 500"),
        (logging.INFO, "tiles: 500 of 500"),
    ]
    heard = [record.message for record in caplog.records if record.name.startswith("evenlight")]
    assert heard == ["before the run", "from another thread"]  # As without Prefect.
    assert not logging.getLogger("evenlight").handlers


def test_a_step_waits_out_a_failing_disk_but_not_what_was_given_up(prefect_api, caplog):
    def failing(error):
        def work():
            calls.append(error)
            if len(calls) == 1:
                raise error

        calls.clear()
        return work

    calls = []
    as_flow(failing(OSError(errno.ESTALE, "Stale file handle")), "solve")
    assert len(calls) == 2
    assert "solve: stale file handle; trying again" in caplog.text
    with pytest.raises(GaveUp):
        as_flow(failing(GaveUp("no worker")))
    assert len(calls) == 1


@pytest.mark.long
def test_an_outage_of_the_server_is_waited_out_or_named(prefect_api, caplog):
    auth = os.environ["PREFECT_API_AUTH_STRING"]
    with (
        relay_to(urlsplit(prefect_api).port) as relay,
        runtime.reporting_to(f"{relay.url}/api", auth),
    ):

        def blink():
            relay.fail("drop")
            threading.Timer(1, relay.mend).start()

        with runtime.prefect_server():
            run = as_flow(blink)
        assert ask("read_flow_run", run).state.is_completed()
        assert "Prefect does not answer" in caplog.text
        with (
            patience(0),
            pytest.raises(GaveUp, match=r"/api: the Prefect server answers HTTP 503.*kept"),
            runtime.prefect_server(),
        ):
            as_flow(lambda: relay.fail(503, method="POST"))
        relay.mend()


def test_one_504_is_outlasted_and_no_message_holds_the_password(prefect_api, caplog):
    auth = os.environ["PREFECT_API_AUTH_STRING"]
    with (
        relay_to(urlsplit(prefect_api).port) as relay,
        runtime.reporting_to(f"{relay.url.replace('//', f'//{auth}@')}/api", auth),
    ):
        with runtime.prefect_server():
            relay.fail(504, times=1, method="POST")
            assert ask("read_flow_run", as_flow(int)).state.is_completed()
        assert f"{relay.url}/api: Prefect does not answer" in caplog.text
        for status, words in ((504, "504; gave up after 0 s"), (403, "403; finished work")):
            with patience(0), pytest.raises(EvenlightError) as stop, runtime.prefect_server():
                relay.fail(status, method="POST")
                as_flow(int)
            assert str(stop.value).startswith(f"{relay.url}/api: ") and words in str(stop.value)
            relay.mend()
    ours = [record.message for record in caplog.records if record.name.startswith("evenlight")]
    assert auth.partition(":")[2] not in "".join(ours)


@pytest.mark.parametrize("form", ["http://me:{}@{}", "http://me:a@{}@{}", "me:{}@{}"])
def test_a_url_that_cannot_be_used_is_named_without_its_password(form):
    place = f"127.0.0.1:{free_port()}/api"
    with (
        patience(0),
        runtime.reporting_to(form.format("s3cret", place), "a:b"),
        pytest.raises(EvenlightError, match=place) as stop,
        runtime.prefect_server(),
    ):
        pass
    assert "s3cret" not in str(stop.value)


SLEEPER = """
import time
from evenlight.flows.services.startup import start
from evenlight.flows.services import runtime
with start(), runtime.prefect_server():
    from prefect import flow
    from evenlight.flows.steps import step
    @flow(name="evenlight-test")
    def run():
        step("quick", int)()
        step("slow", lambda: (time.sleep(1), print(flush=True), time.sleep(300)))()
    run()
"""


@pytest.mark.long
def test_a_killed_run_behind_a_proxy_is_crashed_and_leaves_no_process(tmp_path):
    env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    env |= {"PREFECT_HOME": str(tmp_path), "HTTP_PROXY": f"http://127.0.0.1:{free_port()}"}
    with subprocess.Popen([sys.executable, "-c", SLEEPER], env=env, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline()
        family = psutil.Process(run.pid).children(recursive=True)
        run.kill()
    assert family
    assert not survivors(family)
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        assert database.execute("select state_type from flow_run").fetchall() == [("CRASHED",)]
        tasks = dict(database.execute("select name, state_type from task_run"))
    assert tasks == {"quick": "COMPLETED", "slow": "CRASHED"}


@pytest.mark.long
def test_a_damaged_copy_of_the_database_is_made_again_and_then_used(tmp_path, monkeypatch):
    import httpx
    import prefect

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    copy = tmp_path / "evenlight" / f"prefect-{prefect.__version__}.db"
    copy.parent.mkdir()
    copy.write_bytes(b"no database" * 100)
    for home in ("first", "second"):
        monkeypatch.setenv("PREFECT_HOME", str(tmp_path / home))
        with runtime.embedded_server() as (url, auth):
            made = httpx.post(f"{url}/flows/", json={"name": "a"}, auth=tuple(auth.split(":")))
            assert made.status_code == 201  # Not 200: the first home's flow is not in the copy.
        with closing(sqlite3.connect(copy)) as database:
            database.execute("create table if not exists from_the_copy (a)")
    with closing(sqlite3.connect(tmp_path / "second/prefect.db")) as database:
        assert database.execute("select * from from_the_copy").fetchall() == []


@pytest.mark.long
def test_a_private_server_records_every_step_of_a_quick_run(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    from evenlight.flows.steps import step

    with runtime.prefect_server():
        as_flow(lambda: [step("quick", int)() for _ in range(20)])
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        states = database.execute("select state_type from task_run").fetchall()
    assert states == 21 * [("COMPLETED",)]


def test_the_next_run_closes_one_whose_machine_died(prefect_api):
    from prefect import flow
    from prefect.states import Running

    dead, living = (ask("create_flow_run", flow(lambda: 0), state=Running()).id for _ in range(2))
    with pytest.raises(SystemExit), orphans.alive(dead):
        raise SystemExit
    with orphans.alive(living), runtime.prefect_server():
        assert ask("read_flow_run", dead).state.is_crashed()
        assert ask("read_flow_run", living).state.is_running()


@pytest.fixture
def deployment(prefect_api):
    return ask("create_deployment", ask("create_flow_from_name", "served"), uuid.uuid4().hex)


def test_a_run_that_was_being_submitted_when_serve_died_is_crashed(deployment):
    from prefect.states import Pending, Scheduled

    states = Pending(name="Submitting"), Scheduled()
    runs = [ask("create_flow_run_from_deployment", deployment, state=state) for state in states]
    with pytest.raises(SystemExit), orphans.alive(deployment):
        orphans.close_abandoned_runs()
        assert ask("read_flow_run", runs[0].id).state.is_pending()
        raise SystemExit
    orphans.close_abandoned_runs()
    assert [ask("read_flow_run", run.id).state.name for run in runs] == ["Crashed", "Scheduled"]
    assert not orphans.abandoned()


def test_missed_runs_become_one_and_other_runs_stay(deployment):
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Scheduled

    def schedule(minutes, tags=("auto-scheduled",)):
        state = Scheduled(scheduled_time=datetime.now(UTC) + timedelta(minutes=minutes))
        return ask("create_flow_run_from_deployment", deployment, state=state, tags=tags).id

    missed, others = [schedule(-9), schedule(-8), schedule(-7)], [schedule(60), schedule(-1, ())]
    assert history.coalesce(deployment) == 2
    left = ask(
        "read_flow_runs", flow_run_filter=FlowRunFilter(deployment_id={"any_": [deployment]})
    )
    assert {run.id for run in left} == {missed[0], *others}


def test_pruning_takes_only_our_oldest_finished_runs(prefect_api, monkeypatch):
    from prefect import flow
    from prefect.client.schemas.actions import ArtifactCreate
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Completed, Running

    def make(name, state):
        return ask("create_flow_run", flow(lambda: 0, name=name), state=state).id

    monkeypatch.setattr(history, "OUR_FLOWS", ["evenlight-pruned"])
    monkeypatch.setattr(history, "KEPT_RUNS", 2)
    kept = [make("the user's own", Completed()), make("evenlight-pruned", Running())]
    finished = [make("evenlight-pruned", Completed()) for _ in range(4)]
    artifact = ask("create_artifact", ArtifactCreate(data="a", flow_run_id=finished[0]))
    history.prune()
    left = ask("read_flow_runs", flow_run_filter=FlowRunFilter(id={"any_": kept + finished}))
    assert {run.id for run in left} == {*kept, *finished[2:]}
    assert artifact.id not in [each.id for each in ask("read_artifacts")]


def test_the_private_server_has_blocks_for_a_configured_result_store(prefect_api, tmp_path):
    from prefect.filesystems import LocalFileSystem
    from prefect.settings import PREFECT_DEFAULT_RESULT_STORAGE_BLOCK, temporary_settings

    LocalFileSystem(basepath=str(tmp_path)).save("results", overwrite=True)
    with temporary_settings({PREFECT_DEFAULT_RESULT_STORAGE_BLOCK: "local-file-system/results"}):
        assert ask("read_flow_run", as_flow(int)).state.is_completed()


def test_a_head_start_that_is_not_used_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    before = set(psutil.Process().children())
    with start(), start():
        (server,) = until(lambda: set(psutil.Process().children()) - before)
    assert not server.is_running()
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    ("given", "exempt"),
    [
        ({}, None),
        ({"HTTP_PROXY": "http://proxy.invalid"}, "127.0.0.1,localhost,::1"),
        ({"all_proxy": "http://proxy.invalid", "NO_PROXY": "a, ::1"}, "a,::1,127.0.0.1,localhost"),
        ({"HTTP_PROXY": "http://proxy.invalid", "NO_PROXY": "*"}, "*"),
    ],
)
def test_loopback_is_added_to_the_users_exemptions(monkeypatch, given, exempt):
    monkeypatch.setattr(os, "environ", {"PREFECT_HOME": os.environ["PREFECT_HOME"], **given})
    environment.set_defaults()
    assert os.environ.get("NO_PROXY") == exempt
