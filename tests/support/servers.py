"""Real servers on loopback. Import the fixtures that a test file needs.

pytest makes a separate fixture for each file that imports one, so the servers are kept here and
shared by every test of the process.
"""

import atexit
import functools
import os
import socket
import tempfile
import time
import uuid
from contextlib import ExitStack, suppress

import psutil
import pytest

_running = ExitStack()
atexit.register(_running.close)

os.environ["PREFECT_HOME"] = _running.enter_context(
    tempfile.TemporaryDirectory(prefix="prefect-home-", ignore_cleanup_errors=True)
)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@functools.cache
def _prefect():
    from evenlight.flows.services import runtime

    url, auth = _running.enter_context(runtime.embedded_server())
    return {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": auth}


@functools.cache
def _cluster():
    from evenlight.flows.services.cluster import connect

    return _running.enter_context(connect("local", workers=2))


@functools.cache
def _moto():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    _running.callback(server.stop)
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
    }


@pytest.fixture
def prefect_api(monkeypatch):
    """The URL of a Prefect server, which this process and its children are set to use."""
    environment = _prefect()
    from evenlight.flows.services import runtime

    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with runtime.reporting_to(*environment.values()):
        yield environment["PREFECT_API_URL"]


@pytest.fixture
def cluster():
    """A client of two single-threaded worker processes; see `cluster.scheduler.address`."""
    client = _cluster()
    client.wait_for_workers(2, timeout=120)
    return client


def _use_moto(environment):
    from evenlight.tasks.storage.s3 import PatientS3

    os.environ.update(environment)
    PatientS3.clear_instance_cache()


@pytest.fixture
def s3_bucket(request):
    """`s3://NAME` of a new bucket, which this process, its children and `cluster` can reach."""
    import boto3

    environment = _moto()
    _use_moto(environment)
    if "cluster" in request.fixturenames:
        request.getfixturevalue("cluster").run(_use_moto, environment)
    name = f"test-{uuid.uuid4().hex[:12]}"
    boto3.client("s3").create_bucket(Bucket=name)
    return f"s3://{name}"


def until(condition, process=None, seconds=300):
    """The first true value of `condition`. `process` must stay alive meanwhile."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline and (process is None or process.poll() is None)
        time.sleep(0.1)
    return value


def survivors(processes, seconds=60):
    def living():
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    yield process

    with suppress(AssertionError):
        until(lambda: not any(living()), seconds=seconds)
    return list(living())
