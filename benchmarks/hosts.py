"""An operator's bad day: three workers, a scheduler, a driver and S3, each on a host of its own.

    python benchmarks/hosts.py [--size 1536x1024] [--outage 20] [TRIAL...]

A host is a network and mount namespace with its own temporary folder, on one bridge. The script
first moves into a namespace of its own, so it neither sees nor changes the machine's network. It
needs Linux, root, iproute2 and util-linux. Every disturbed picture must equal the undisturbed one.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

import boto3
import numpy as np
from common import EVENLIGHT, belgium_mosaic, row, table

from evenlight.tasks import read

WORKERS = ("worker1", "worker2", "worker3")
HOSTS = ("store", "scheduler", "driver", "rival", *WORKERS)
ADDRESS = {name: f"10.0.0.{number}" for number, name in enumerate(HOSTS, 2)}
SCHEDULER, BUCKET = f"tcp://{ADDRESS['scheduler']}:8786", "trial"
BIN = Path(sys.executable).parent
INSIDE = "EVENLIGHT_TRIAL_NAMESPACE"
LONGEST_SECONDS = 900
PIECES_BEFORE_A_FAULT, ITEMS = 4, 12


def sh(*command):
    subprocess.run(list(map(str, command)), check=True)


def until(condition):
    deadline = time.monotonic() + LONGEST_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.2)


class Site:
    def __init__(self, folder, cleanup, outage):
        self.folder, self.cleanup, self.outage = folder, cleanup, outage
        self.holders, self.daemons = {}, {}
        sh("ip", "link", "set", "lo", "up")
        sh("ip", "link", "add", "name", "switch", "type", "bridge")
        sh("ip", "address", "add", "10.0.0.1/24", "dev", "switch")
        sh("ip", "link", "set", "dev", "switch", "up")
        for name in HOSTS:
            self.add_host(name)
        self.start("store", "scheduler", *WORKERS)
        until(lambda: "Running on" in self.log("store"))
        self.s3 = boto3.client("s3")
        self.s3.create_bucket(Bucket=BUCKET)

    def add_host(self, name):
        (self.folder / name).mkdir()
        script = "echo; exec cat"  # It lasts as long as this script does.
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = subprocess.Popen(["unshare", "--net", "--mount", "sh", "-c", script], **pipes)
        self.holders[name] = self.cleanup.enter_context(holder)
        holder.stdout.readline()
        sh("ip", "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", holder.pid)
        sh("ip", "link", "set", name, "master", "switch", "up")
        (self.folder / "tmp").mkdir(exist_ok=True)
        sh(*self.on(name), "mount", "--bind", self.folder / name, self.folder / "tmp")
        sh(*self.on(name), "ip", "address", "add", f"{ADDRESS[name]}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            sh(*self.on(name), "ip", "link", "set", device, "up")

    def on(self, host):
        return ["nsenter", "--target", self.holders[host].pid, "--net", "--mount"]

    def spawn(self, host, *command, **environment):
        private = {"TMPDIR": str(self.folder / "tmp"), "PREFECT_HOME": f"{self.folder}/tmp/prefect"}
        with open(self.folder / f"{host}.log", "w") as log:
            process = subprocess.Popen(
                list(map(str, [*self.on(host), *command])),
                stdout=log,
                stderr=log,
                env=os.environ | private | environment,
                start_new_session=True,
            )
        self.cleanup.callback(end, process)
        return process

    def log(self, host):
        return (self.folder / f"{host}.log").read_text()

    def start(self, *hosts):
        """Dask keeps its defaults. What has died is started again, as a supervisor would."""
        for host in hosts:
            if host in self.daemons and self.daemons[host].poll() is None:
                continue
            command = {
                "store": f"moto_server --host {ADDRESS[host]} --port 9000",
                "scheduler": f"dask scheduler --host {ADDRESS[host]} --no-dashboard",
            }.get(host, f"dask worker {SCHEDULER} --name {host} --nthreads 1 --memory-limit 800MB")
            program, *arguments = command.split()
            self.daemons[host] = self.spawn(host, BIN / program, *arguments)
        for host in set(hosts) & set(WORKERS):
            until(lambda host=host: "Registered to" in self.log(host))

    def kill(self, *hosts):
        for host in hosts:
            end(self.daemons[host])

    def unplug(self, host):
        sh("ip", "link", "set", host, "down")
        time.sleep(self.outage)
        sh("ip", "link", "set", host, "up")


def end(process):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Picture:
    """One `tonemap`, with its source, scratch space and output in S3."""

    def __init__(self, site):
        self.site, self.name = site, uuid.uuid4().hex[:8]

    def begin(self, *flags, host="driver", **environment):
        place = f"s3://{BUCKET}/{self.name}"
        files = f"s3://{BUCKET}/scene.hdr", f"{place}/out.tif", "--scratch", f"{place}/scratch"
        flags = "--scheduler", SCHEDULER, "--tile", 512, *flags
        return self.site.spawn(host, EVENLIGHT, "tonemap", *files, *flags, **environment)

    def pieces(self):
        return self.site.s3.list_objects_v2(Bucket=BUCKET, Prefix=self.name)["KeyCount"]

    def under_way(self, *flags):
        run = self.begin(*flags)
        until(lambda: run.poll() is not None or self.pieces() >= PIECES_BEFORE_A_FAULT)
        assert run.poll() is None, "it ended before the fault"
        return run

    def pixels(self, run):
        assert run.wait(LONGEST_SECONDS) == 0, f"exit {run.returncode}"
        assert "Traceback" not in self.site.log("driver"), "a traceback"
        return read(f"s3://{BUCKET}/{self.name}/out.tif")


def during(fault):
    def trial(site, picture):
        run = picture.under_way()
        fault(site)
        return picture.pixels(run)

    return trial


def restart_scheduler(site):
    site.kill("scheduler", *WORKERS)
    time.sleep(site.outage)
    site.start("scheduler", *WORKERS)


def no_workers(site, picture):
    run = picture.under_way("--patience", site.outage)
    site.kill(*WORKERS)
    assert run.wait(LONGEST_SECONDS) == 1, f"exit {run.returncode}"
    said = site.log("driver")
    assert "no worker" in said and "Traceback" not in said, "it did not say why"
    assert picture.pieces() >= PIECES_BEFORE_A_FAULT, "the work was not kept"
    site.start(*WORKERS)
    return picture.pixels(picture.begin())


def driver_killed(site, picture):
    end(picture.under_way())
    return picture.pixels(picture.begin())


def second_run(site, picture):
    run = picture.under_way()
    run.send_signal(signal.SIGSTOP)  # So that it cannot finish first.
    code = picture.begin(host="rival").wait(LONGEST_SECONDS)
    run.send_signal(signal.SIGCONT)
    assert code == 1 and "another run" in site.log("rival"), "it was not refused"
    return picture.pixels(run)


def behind_proxy(site, picture):
    proxy = {"HTTP_PROXY": f"http://{ADDRESS['rival']}:3128", "NO_PROXY": ADDRESS["store"]}
    return picture.pixels(picture.begin(**proxy))  # Nothing listens there.


def disk_missing(site, _):
    shared = site.folder / "shared"
    (shared / "in").mkdir(parents=True)
    for number in range(ITEMS):
        belgium_mosaic(shared / "in", 200 + number, 160)
    sh(*site.on("worker3"), "mount", "--types", "tmpfs", "none", shared)
    flags = "--scheduler", SCHEDULER, "--settle", 0
    run = site.spawn("driver", EVENLIGHT, "archive", shared / "in", shared / "out", *flags)
    assert run.wait(LONGEST_SECONDS) == 0, f"exit {run.returncode}"
    assert len(list((shared / "out").glob("*.jpg"))) == ITEMS, "pictures are missing"
    said = site.log("driver")
    assert "worker3" in said or ADDRESS["worker3"] in said, "the worker was not named"


TRIALS = {
    "worker-killed": during(lambda site: site.kill("worker1")),
    "worker-unplugged": during(lambda site: site.unplug("worker2")),
    "store-unplugged": during(lambda site: site.unplug("store")),
    "scheduler-unplugged": during(lambda site: site.unplug("scheduler")),
    "scheduler-restarted": during(restart_scheduler),
    "no-workers": no_workers,
    "driver-killed": driver_killed,
    "second-run": second_run,
    "proxy": behind_proxy,
    "disk-missing": disk_missing,
}


def run_trials(site, names, size):
    site.s3.upload_file(str(belgium_mosaic(site.folder, *size)), BUCKET, "scene.hdr")
    undisturbed, failures = Picture(site), 0
    truth = undisturbed.pixels(undisturbed.begin())
    table("trial", "result", "seconds", "what it warned of")
    for name in names:
        site.start("scheduler", *WORKERS)
        began, result = time.monotonic(), "passed"
        try:
            pixels = TRIALS[name](site, Picture(site))
            assert pixels is None or np.array_equal(pixels, truth), "the pixels differ"
        except (AssertionError, subprocess.TimeoutExpired) as error:
            result, failures = f"FAILED: {error}", failures + 1
            print(site.log("driver")[-3000:], file=sys.stderr)
        warnings = [line for line in site.log("driver").splitlines() if line.startswith("warning")]
        row(name, result, f"{time.monotonic() - began:.0f}", " ".join(warnings[:3]))
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trials", nargs="*", help=f"default: all of {', '.join(TRIALS)}")
    parser.add_argument("--size", default="1536x1024")
    parser.add_argument("--outage", type=float, default=20, help="seconds")
    args = parser.parse_args()
    if unknown := set(args.trials) - set(TRIALS):
        parser.error(f"no trial {unknown.pop()}")
    if os.geteuid() or not all(map(shutil.which, ("ip", "unshare", "nsenter"))):
        parser.error("needs root, ip, unshare and nsenter")
    if INSIDE not in os.environ:
        foreign = ("AWS_", "PREFECT_", "DASK_", "HTTP_", "HTTPS_", "ALL_PROXY", "NO_PROXY")
        environment = {k: v for k, v in os.environ.items() if not k.upper().startswith(foreign)}
        environment |= {
            INSIDE: "1",
            "AWS_ENDPOINT_URL": f"http://{ADDRESS['store']}:9000",
            "AWS_ACCESS_KEY_ID": "trial",
            "AWS_SECRET_ACCESS_KEY": "trial",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "OPENBLAS_NUM_THREADS": "1",
        }
        os.execvpe("unshare", ["unshare", "--net", sys.executable, *sys.argv], environment)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        site = Site(Path(folder), cleanup, args.outage)
        size = tuple(map(int, args.size.split("x")))
        try:
            return int(run_trials(site, args.trials or TRIALS, size) > 0)
        except AssertionError:
            print(site.log("driver")[-3000:], file=sys.stderr)
            raise


if __name__ == "__main__":
    sys.exit(main())
