"""`evenlight stack` and the templates in deploy/, on loopback."""

import os
import select
import shlex
import signal
import socket
import socketserver
import sqlite3
import subprocess
import threading
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import psutil
import pytest
import yaml

from evenlight.cli.main import main
from evenlight.flows.services import runtime
from evenlight.flows.services.cluster import connect
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.base.patience import patience
from support.archives import command, pictures, save_hdr
from support.servers import free_port, survivors, until

DEPLOY = Path(__file__).parents[2] / "deploy"


def catalog_for(source, output, more=""):
    path = source.parent / "nightly.yaml"
    path.write_text(f"version: 1\nsources: {source}\noutput: {output}\nsettle: 0\n{more}")
    return path


@pytest.mark.long
def test_a_schedule_fires_on_a_secured_stack_and_takes_a_later_file(source, output, tmp_path):
    save_hdr(source / "first.hdr")
    catalog = catalog_for(source, output, "schedule: {every: 10s}")
    arguments = "--port", 0, "--scheduler-port", 0, "--workers", 1, "--tls", tmp_path / "tls"
    arguments += "--dashboard-port", 0
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_SERVER_API_AUTH_STRING": "me:secret"}
    with subprocess.Popen(
        command("stack", catalog, *arguments),
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | quick,
    ) as stack:
        try:
            exports = {}
            while "DASK_DASHBOARD_URL" not in exports:
                name, value = shlex.split(stack.stdout.readline())[1].split("=", 1)
                exports[name] = value
            api, scheduler = exports["PREFECT_API_URL"], exports["DASK_SCHEDULER_ADDRESS"]
            assert scheduler.startswith("tls://127.0.0.1:")
            assert httpx.post(f"{api}/flows/filter").status_code == 401
            assert httpx.post(f"{api}/flows/filter", auth=("me", "secret")).status_code == 200
            assert (tmp_path / "tls/key.pem").stat().st_mode & 0o077 == 0
            assert "Dask" in httpx.get(exports["DASK_DASHBOARD_URL"], timeout=60).text
            assert_strangers_are_refused(scheduler, exports)

            until((output / "report.html").exists, stack)
            assert pictures(output) == ["first.jpg"]
            save_hdr(source / "later.hdr", 1)
            last = {"processed": 1, "skipped": 1}
            until(lambda: last.items() <= Ledger(str(output)).runs["last"].items(), stack)
            assert pictures(output) == ["first.jpg", "later.jpg"]
            assert httpx.post(f"{api}/artifacts/filter", auth=("me", "secret")).json()

            family = [
                psutil.Process(stack.pid),
                *psutil.Process(stack.pid).children(recursive=True),
            ]
            pids = {process.pid for process in family}
            sockets = [
                c for c in psutil.net_connections() if c.pid in pids and c.status == "LISTEN"
            ]
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        finally:
            stack.send_signal(signal.SIGTERM)
    assert stack.returncode == 0
    _, alive = psutil.wait_procs(family[1:], timeout=20)
    assert not [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.long
def test_killing_serve_in_a_run_leaves_no_process_and_a_crashed_run(source, output, tmp_path):
    save_hdr(source / "a.hdr")
    catalog = catalog_for(source, output, "schedule: {every: 2s}")
    environment = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_HOME": str(tmp_path / "home")}
    nowhere = "--scheduler", f"127.0.0.1:{free_port()}"  # So the run stays in its wait.

    def column(name, table):
        with closing(sqlite3.connect(tmp_path / "home/prefect.db")) as database:
            return {value for (value,) in database.execute(f"select {name} from {table}")}

    def missed_runs_are_one():
        """The first run has outlasted four intervals, and still no queue has formed."""
        ages = column("(julianday() - julianday(expected_start_time)) * 86400", "flow_run")
        return max(ages) > 9 and sum(age > 0 for age in ages) == 2

    with subprocess.Popen(
        command("serve", catalog, *nowhere), stderr=subprocess.PIPE, env=os.environ | environment
    ) as serve:
        try:
            assert any(b"no Dask scheduler" in line for line in serve.stderr)
            until(lambda: any("no Dask" in line for line in column("message", "log")), serve)
            until(missed_runs_are_one, serve)
            family = psutil.Process(serve.pid).children(recursive=True)
        finally:
            serve.kill()
        assert not survivors(family)
    assert column("state_type", "flow_run") - {"SCHEDULED"} == {"CRASHED"}


class Gateway(socketserver.BaseRequestHandler):
    """Passes on all bytes, websockets too, but answers 504 when asked for scheduled runs."""

    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.behind)) as behind:
            other = {self.request: behind, behind: self.request}
            while data := (side := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                if b"get_scheduled_flow_runs" in data:
                    self.request.sendall(b"HTTP/1.1 504 \r\nContent-Length: 0\r\n\r\n")
                    return
                other[side].sendall(data)


@pytest.mark.long
def test_serve_that_loses_its_server_ends_in_one_line_without_the_password(
    prefect_api, source, output
):
    catalog = catalog_for(source, output, "schedule: {every: 1h}")
    auth = os.environ["PREFECT_API_AUTH_STRING"]
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Gateway) as gateway:
        gateway.behind, gateway.daemon_threads = urlsplit(prefect_api).port, True
        threading.Thread(target=gateway.serve_forever, daemon=True).start()
        url = f"http://{auth}@127.0.0.1:{gateway.server_address[1]}/api"
        done = subprocess.run(
            command("serve", catalog, "--patience", 0),
            capture_output=True,
            text=True,
            env=os.environ | {"PREFECT_API_URL": url, "PREFECT_RUNNER_POLL_FREQUENCY": "1"},
            timeout=300,
        )
        gateway.shutdown()
    said = done.stdout + done.stderr
    assert done.returncode == 1 and "lost its Prefect server: Service exceeded" in said, said
    assert "Traceback" not in said and auth.partition(":")[2] not in said, said


def assert_strangers_are_refused(scheduler, exports):
    import dask.config
    from distributed import Client, Security

    with pytest.raises(InputError, match="no certificates"), connect(scheduler):
        pass
    with pytest.raises(OSError):
        Client(scheduler.replace("tls", "tcp"), timeout=1)
    other = Security.temporary()
    settings = {
        "distributed.comm.tls.ca-file": exports["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"],
        "distributed.comm.tls.client.cert": other.tls_client_cert,
        "distributed.comm.tls.client.key": other.tls_client_key,
    }
    with dask.config.set(settings), patience(0), pytest.MonkeyPatch.context() as patch:
        patch.setattr("evenlight.flows.services.cluster._CONNECT_SECONDS", 1)
        with pytest.raises(EvenlightError, match="certificates"), connect(scheduler):
            pass


def test_unusable_servers_are_named_in_one_line(prefect_api, monkeypatch):
    monkeypatch.setenv("EVENLIGHT_PATIENCE", "0")
    for url, auth, message in [
        (prefect_api, "wrong:password", "check PREFECT_API_AUTH_STRING"),
        (f"http://127.0.0.1:{free_port()}/api", "a:b", "no Prefect server answers"),
    ]:
        with (
            runtime.reporting_to(url, auth),
            pytest.raises(EvenlightError, match=message),
            runtime.prefect_server(),
        ):
            pass
    monkeypatch.setattr("evenlight.flows.services.cluster._CONNECT_SECONDS", 0.5)
    for address, message in [(f"tcp://127.0.0.1:{free_port()}", "no Dask"), ("locale", "must be")]:
        with pytest.raises(EvenlightError, match=message), connect(address):
            pass


def test_serve_needs_a_schedule(source, output, capsys):
    assert main(["serve", str(catalog_for(source, output))]) == 2
    assert "no schedule" in capsys.readouterr().err


def test_templates_publish_nothing_and_name_what_exists():
    from prefect.flows import load_flow_from_entrypoint

    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:4200:4200"]
    assert [name for name, service in services.items() if "build" in service] == ["prefect"]
    resources = {
        each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    }
    scheduler = resources["DaskCluster"]["spec"]["scheduler"]
    assert scheduler["service"]["type"] == "ClusterIP"
    for ports in scheduler["service"]["ports"], scheduler["spec"]["containers"][0]["ports"]:
        assert [port["name"] for port in ports] == ["tcp-comm", "http-dashboard"]
    assert resources["ConfigMap"]["data"] == services["worker"]["environment"]
    (deployment,) = yaml.safe_load((DEPLOY / "prefect.yaml").read_text())["deployments"]
    flow = load_flow_from_entrypoint(deployment["entrypoint"])
    assert set(deployment["parameters"]) <= set(flow.parameters.properties)
