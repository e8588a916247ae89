"""Limits, from copies of what the kernel shows under systemd, SLURM and Docker."""

import math
import os

import pytest

from evenlight.tasks.base import cgroups
from evenlight.tasks.base.machine import free_memory, memory_limit, usable_cores

MB = 10**6


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    def show(membership, mounts, files):
        place = str(tmp_path / "c group").replace(" ", r"\040")
        lines = [f"3 2 0:3 {root} {place}/{at} rw shared:4 - {kind}" for root, at, kind in mounts]
        (tmp_path / "cgroup").write_text(membership)
        (tmp_path / "mountinfo").write_text("\n".join(["1 0 8:1 / / rw - ext4 /dev/a rw", *lines]))
        for name, value in files.items():
            (path := tmp_path / "c group" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{value}\n")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return show


def test_v2_a_slice_limits_its_service(kernel):
    files = {
        "a.slice/cpu.max": "250000 100000",
        "a.slice/memory.max": 300 * MB,
        "a.slice/memory.stat": f"anon {100 * MB}\nfile {200 * MB}\nshmem 0",
        "a.slice/b.service/cpu.max": "max 100000",
        "a.slice/b.service/memory.max": "max",
        "a.slice/b.service/memory.high": 250 * MB,
        "a.slice/other.service/memory.max": MB,
    }
    kernel("0::/a.slice/b.service\n", [("/", "", "cgroup2 cgroup2 rw")], files)
    assert (usable_cores(), memory_limit(), free_memory()) == (3, 250 * MB, 150 * MB)


def test_v1_a_job_limits_its_step(kernel):
    mounts = [("/", "cpu", "cgroup cgroup rw,cpu,cpuacct"), ("/", "m", "cgroup cgroup rw,memory")]
    files = {
        "cpu/job/cpu.cfs_quota_us": 50000,
        "cpu/job/cpu.cfs_period_us": 100000,
        "cpu/job/step/cpu.cfs_quota_us": -1,
        "cpu/job/step/cpu.cfs_period_us": 100000,
        "m/slurm/job/memory.limit_in_bytes": 200 * MB,
        "m/slurm/job/step/memory.limit_in_bytes": 9223372036854771712,
    }
    kernel("4:memory:/slurm/job/step\n3:cpuset:/x\n1:cpu,cpuacct:/job/step\n", mounts, files)
    assert (usable_cores(), free_memory()) == (1, 150 * MB)


@pytest.mark.parametrize("member_of", ["/docker/abc", "/", "/../elsewhere"])
def test_a_container_sees_its_group_as_the_root(kernel, member_of):
    mounts = [("/docker/abc", "", "cgroup cgroup ro,memory")]
    kernel(f"4:memory:{member_of}\n", mounts, {"memory.limit_in_bytes": 100 * MB})
    assert (usable_cores(), memory_limit()) == (64, 100 * MB)


def test_another_system_has_no_limits(kernel):
    assert cgroups.cpu_quota() == cgroups.memory_room() == math.inf
    assert usable_cores() == 64
