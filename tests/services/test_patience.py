import subprocess
import sys

import pytest

from evenlight.tasks.base.errors import InputError, Unavailable
from evenlight.tasks.base.patience import DEFAULT_SECONDS, Watch, patience, patience_seconds


def watched(seconds, caplog, state, progress_every=None):
    """The times at which a watch, polled every second, warned."""
    now, times = 0, []
    watch = Watch("cluster", lambda: now)
    for now in range(1, seconds):
        if progress_every and now % progress_every == 0:
            watch.progressed()
        caplog.clear()
        watch.poll(*state(now))
        times += [now] * len(caplog.records)
    return times


@pytest.mark.parametrize(("workers", "trouble"), [(0, "no worker"), (2, "no progress")])
def test_a_wait_is_named_soon_and_again_and_then_ended(caplog, workers, trouble):
    times = watched(int(DEFAULT_SECONDS), caplog, lambda _: (workers, 0))
    assert times[0] < 30
    assert 2 <= len(times) <= 5
    with pytest.raises(Unavailable, match=f"cluster: {trouble}.*work is kept"):
        watched(int(DEFAULT_SECONDS) + 2, caplog, lambda _: (workers, 0))


def test_a_long_task_is_given_up_only_at_the_users_word(caplog):
    assert watched(7200, caplog, lambda _: (1, 1))[0] < 30
    with patience(60), pytest.raises(Unavailable):
        watched(62, caplog, lambda _: (1, 1))


def test_the_wait_for_a_worker_begins_when_the_last_one_leaves(caplog):
    assert 1000 in watched(1200, caplog, lambda now: (1, 1) if now < 1000 else (0, 0))


def test_steady_progress_is_no_news(caplog):
    assert watched(1000, caplog, lambda _: (1, 0), progress_every=20) == []


def test_patience_is_inherited_and_restored():
    code = "from evenlight.tasks.base.patience import *; print(patience_seconds())"
    with patience(7), patience(None):
        assert float(subprocess.check_output([sys.executable, "-c", code])) == 7
    assert patience_seconds() == DEFAULT_SECONDS


@pytest.mark.parametrize("value", [-1, float("nan"), "soon", True])
def test_patience_is_a_time(value):
    with pytest.raises(InputError, match="patience"), patience(value):
        pass
