"""deploy/slurm.py on a real SLURM."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support.archives import pictures, save_hdr
from support.servers import until
from support.slurm import slurm

pytestmark = pytest.mark.long

SCRIPT = Path(__file__).parents[2] / "deploy/slurm.py"


@pytest.fixture(scope="module")
def head_node():
    with slurm() as inside:
        yield inside


@pytest.fixture
def start(head_node, tmp_path):
    save_hdr(tmp_path / "in/a.hdr")
    (tmp_path / "catalog.yaml").write_text("version: 1\nsources: in\noutput: out\nsettle: 0\n")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_API")}

    def start(*flags):
        command = [*head_node, sys.executable, SCRIPT, "catalog.yaml", "--interface", "lo"]
        command += ["--jobs", "1", "--cores", "1", "--memory", "2GB", "--patience", "300", *flags]
        how = {"cwd": tmp_path, "env": environment, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, **how)

    return start


def jobs(head_node):
    return subprocess.check_output([*head_node, "squeue", "--noheader", "--states=PD,R"])


def test_an_archive_is_made_and_nothing_is_left(start, head_node, tmp_path):
    with start() as run:
        said = run.stderr.read()
    assert run.returncode == 0 and "Traceback" not in said, said
    assert pictures(tmp_path / "out") == ["a.jpg"]
    assert not list(tmp_path.glob(".tls-*")) and not jobs(head_node)


def test_sigterm_cancels_the_jobs_and_deletes_the_key(start, head_node, tmp_path):
    with start() as run:
        until(lambda: jobs(head_node), run)
        assert list(tmp_path.glob(".tls-*/key.pem"))
        run.send_signal(signal.SIGTERM)
        said = run.stderr.read()
    assert run.returncode == 130 and "Traceback" not in said, said
    assert not list(tmp_path.glob(".tls-*")) and not jobs(head_node)


def test_a_job_that_slurm_refuses_is_one_line(start, tmp_path):
    with start("--queue", "absent") as run:
        (line,) = run.stderr.read().splitlines()
    assert run.returncode == 2 and "invalid partition specified: absent" in line
    assert not list(tmp_path.glob(".tls-*"))
