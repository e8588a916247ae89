"""A job's measured peaks beside its plan: `python -m support.peaks JSON`, in a fresh process."""

import ctypes
import json
import re
import sys
from pathlib import Path

import distributed  # noqa: F401  The plan is for a worker, which has this loaded.

from evenlight.tasks.base.allocator import reuse_memory
from evenlight.tasks.files.read import probe
from evenlight.tasks.pipeline import memory
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.resume import run_on_disk
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.tiles.workspace import Workspace


def peak(function, *arguments):
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the kernel's high-water mark.
    function(*arguments)
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def main(sources, output, settings):
    reuse_memory()
    job, info = Job(tuple(sources), output, Recipe.of(**settings), True), probe(sources[0])
    least = (
        memory.WORKER_BYTES + memory.driver_bytes(job, info) + memory.task_bytes(job, info, None)
    )
    return {
        "on disk": (peak(run_on_disk, job, info, least, 1, None), least),
        "in memory": (peak(run_job, job, Workspace(1)), memory.memory_needed(job)),
    }


if __name__ == "__main__":
    print(json.dumps(main(*json.loads(sys.argv[1]))))
