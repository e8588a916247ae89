"""The dispatcher on real workers, with tasks that come from a lazy source."""

import logging
import pickle
import time
from itertools import chain, count, repeat

import cloudpickle
import pytest
from distributed import get_worker

from evenlight.flows.services.cluster import address_of, connect
from evenlight.tasks.base.errors import EvenlightError, GaveUp
from evenlight.tasks.base.patience import patience
from evenlight.tasks.base.progress import report
from evenlight.tasks.tiles.dispatch import Dispatcher, InFlight
from evenlight.tasks.tiles.pool import WorkerPool
from evenlight.tasks.tiles.task import BatchTask, Reply
from support.servers import cluster, until  # noqa: F401


@pytest.fixture
def client(request):
    return request.getfixturevalue("cluster")


def outcomes(client, function, items, needs=(), pool=None):
    call = BatchTask(cloudpickle.dumps(function), tuple(map(str, needs)), None)
    tasks = (None if item is None else InFlight("test", call, item) for item in items)
    for finished in Dispatcher(pool or WorkerPool(client)).as_completed(tasks):
        for task, outcome in finished:
            is_reply = isinstance(outcome, Reply)
            yield task.batch, pickle.loads(outcome.results) if is_reply else outcome


def test_an_endless_source_is_drawn_on_only_as_threads_come_free(client):
    source, results = count(), {}
    for number, result in outcomes(client, lambda n: n * n, source):
        results[number] = result
        if len(results) == 30:
            break
    assert all(result == number**2 for number, result in results.items())
    assert next(source) <= 30 + 4


def test_results_come_while_the_source_has_nothing_ready(client):
    found = []

    def walk():
        yield 3
        deadline = time.monotonic() + 120
        while not found and time.monotonic() < deadline:
            time.sleep(0.01)
            yield None
        yield len(found)

    for pair in outcomes(client, lambda n: -n, walk()):
        found.append(pair)
    assert found == [(3, -3), (1, -1)]


def test_a_bad_task_fails_alone_and_no_worker_is_blamed(client, caplog):
    results = dict(outcomes(client, lambda n: 1 / (n % 3), range(9)))
    assert [n for n in range(9) if isinstance(results[n], ZeroDivisionError)] == [0, 3, 6]
    assert "set aside" not in caplog.text


def test_a_folder_that_is_away_for_a_while_is_waited_for(client, tmp_path, caplog):
    (tmp_path / "mount").mkdir()

    def walk():
        yield 1
        while "is gone; waiting" not in caplog.text:
            time.sleep(0.01)
            yield None
        (tmp_path / "mount/file").touch()

    assert list(outcomes(client, str, walk(), [tmp_path / "mount"])) == [(1, "1")]


@pytest.mark.long
def test_progress_within_a_long_task_keeps_patience(client):
    def slow(seconds):
        for done in range(10 * seconds):
            time.sleep(0.1)
            report("working", done, 10 * seconds)

    list(outcomes(client, slow, [0, 0]))  # The workers load their code.
    with patience(4):
        assert list(outcomes(client, slow, [6])) == [(6, None)]


def test_a_stall_is_given_up_while_the_source_is_still_idling(client, tmp_path):
    def stall(_):
        while not (tmp_path / "go").exists():
            time.sleep(0.05)

    try:
        with patience(1), pytest.raises(GaveUp, match="no progress"):
            list(outcomes(client, stall, chain([1], repeat(None, 3000))))
    finally:
        (tmp_path / "go").touch()


def test_warnings_are_heard_once_and_nothing_stays_on_the_cluster(client, caplog):
    def plugins(dask_scheduler):
        kinds = dask_scheduler.plugins, dask_scheduler.worker_plugins, dask_scheduler.nanny_plugins
        return [name for kind in kinds for name in kind]

    def warn(message):
        logging.getLogger("evenlight.worker").warning(message)

    before = client.run_on_scheduler(plugins)
    assert not any("evenlight" in name for name in before)
    with connect(address_of(client)) as other:
        list(outcomes(other, warn, ["the store is away"] * 4 + ["the end"]))
        until(lambda: "the end" in caplog.text, seconds=60)
        assert client.run_on_scheduler(plugins) == before  # Even if the run were killed now.
    assert caplog.text.count("the store is away") == 1
    assert not any(client.run(lambda: len(logging.getLogger("evenlight").handlers)).values())


@pytest.fixture
def pretend(client):
    """Makes workers seem to have another release."""

    def change(name):
        from evenlight.tasks.base import release
        from evenlight.tasks.tiles import task

        release.RELEASE = task.RELEASE = name

    yield lambda workers: client.run(change, "1.9.0+0", workers=workers)
    from evenlight.tasks.base.release import RELEASE

    client.run(change, RELEASE)


@pytest.mark.parametrize("joins_late", [False, True])
def test_a_worker_of_another_release_is_named_and_makes_nothing(
    client, pretend, caplog, joins_late
):
    (old, new), pool = client.nthreads(), WorkerPool(client)
    if joins_late:
        pool.look()
    pretend([old])
    made_by = outcomes(client, lambda _: get_worker().address, range(6), pool=pool)
    assert [worker for _, worker in made_by] == [new] * 6
    assert f"({old}) has Evenlight 1.9.0+0, not" in caplog.text
    pretend([new])
    with pytest.raises(EvenlightError, match="no worker has Evenlight"):
        list(outcomes(client, str, [1]))
