from functools import partial

import pytest

from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.groups import likeness
from evenlight.tasks.base.processes import Helpers
from support.servers import cluster, prefect_api, s3_bucket  # noqa: F401


@pytest.fixture
def run(prefect_api, cluster):  # noqa: F811
    """`archive`, on the shared servers."""
    return partial(archive, scheduler=cluster.scheduler.address, settle=0)


@pytest.fixture
def inline_helpers(monkeypatch):
    """Headers are read in this process, where a test has many runs and no file that crashes."""

    def each(helpers, function, items, crashed):
        likeness._thumbnail.cache_clear()
        likeness._is_linear.cache_clear()
        return map(function, items)

    monkeypatch.setattr(Helpers, "map", each)
    monkeypatch.setattr(Helpers, "call", lambda helpers, function, item, crashed: function(item))


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out"
