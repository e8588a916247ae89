"""Real servers on loopback. Import the fixtures that a test file needs.

pytest makes a separate fixture for each file that imports one, so the servers are kept here and
shared by every test of the process.
"""

import atexit
import functools
import http.client
import os
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import ExitStack, closing, suppress

import psutil
import pytest

_running = ExitStack()
atexit.register(_running.close)

os.environ["PREFECT_HOME"] = _running.enter_context(
    tempfile.TemporaryDirectory(prefix="prefect-home-", ignore_cleanup_errors=True)
)


def lacking(reason):
    """Skip the test; but CI must have all that the tests need."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(name):
    return shutil.which(name) or lacking(f"needs {name}")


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


@functools.cache
def _minio():
    folder = tempfile.mkdtemp(prefix="minio-")
    _running.callback(shutil.rmtree, folder, ignore_errors=True)
    address, user, password = f"127.0.0.1:{free_port()}", "testing", "testing-only"
    settings = {f"MINIO_{name}": "off" for name in ("BROWSER", "UPDATE", "CALLHOME_ENABLE")}
    settings |= {"MINIO_ROOT_USER": user, "MINIO_ROOT_PASSWORD": password, "HOME": folder}
    server = _running.enter_context(
        subprocess.Popen(
            [program("minio"), "server", "--quiet", "--address", address, f"{folder}/data"],
            env=os.environ | settings,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    )
    _running.callback(server.kill)

    def is_ready():
        with suppress(OSError), closing(http.client.HTTPConnection(address, timeout=30)) as link:
            link.request("GET", "/minio/health/cluster")
            return link.getresponse().status == 200

    until(is_ready, server)
    return {
        "AWS_ENDPOINT_URL": f"http://{address}",
        "AWS_ACCESS_KEY_ID": user,
        "AWS_SECRET_ACCESS_KEY": password,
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


def _use_s3(environment):
    from evenlight.tasks.storage.s3 import PatientS3

    os.environ.update(environment)
    PatientS3.clear_instance_cache()


@pytest.fixture
def s3_bucket(request):
    """`s3://NAME` of a new bucket, which this process, its children and `cluster` can reach.

    The server is MinIO, which starts and answers sooner; where that is absent, it is moto.
    """
    return _new_bucket(request, _minio() if shutil.which("minio") else _moto())


@pytest.fixture
def minio_bucket(request):
    """`s3_bucket`, for a test of what a mock would not show: signatures, conditions, limits."""
    program("minio")
    return request.getfixturevalue("s3_bucket")


def _new_bucket(request, environment):
    from evenlight.tasks.storage.locations import filesystem

    _use_s3(environment)
    if "cluster" in request.fixturenames:
        request.getfixturevalue("cluster").run(_use_s3, environment)
    name = f"test-{uuid.uuid4().hex[:12]}"
    filesystem("s3://").call_s3("create_bucket", Bucket=name)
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
