from functools import partial

import pytest

from evenlight.flows.archive.run import archive
from support.servers import cluster, prefect_api, s3_bucket  # noqa: F401


@pytest.fixture
def run(prefect_api, cluster):  # noqa: F811
    """`archive`, on the shared servers."""
    return partial(archive, scheduler=cluster.scheduler.address, settle=0)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out"
