"""Time for 10 and 100 gigapixels on 1 to 256 workers: a simulation from measured costs.

    python benchmarks/projection.py [--sleepers 32] [--folder KEEP_THE_IMAGES_HERE]

One worker takes a real picture from zarr to zarr, and each step's time and bytes are noted. The
model cuts a larger image into the product's own pieces, and deals them out to workers through one
driver. It is checked on real runs, and on a real scheduler whose workers sleep for each piece.
"""

import argparse
import heapq
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from cluster import develop, real_scene
from common import hardware, row, table
from distributed import Client, LocalCluster

from evenlight.flows.services import runtime
from evenlight.flows.services.cluster import connect
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.files.writers.pyramid import TILE, divide, level_shapes, passes
from evenlight.tasks.solve.layout import Layout
from evenlight.tasks.tiles import ordered
from evenlight.tasks.tiles.cluster import ClusterWorkspace
from evenlight.tasks.tiles.grid import CHUNK
from evenlight.tasks.tiles.raster import Computed, Filtered
from evenlight.tasks.tiles.scratch import Scratch

PANORAMAS = {10: (70_711, 141_421), 100: (223_607, 447_214)}
WORKERS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
TASKS_PER_CHUNK = 4  # In the graph of map_overlap.

SLEEPERS = """
import asyncio, sys, dask
from distributed import Worker
from evenlight.flows.services.local import _NO_MONITORS
from evenlight.tasks.tiles import cluster

async def main():
    dask.config.set(_NO_MONITORS)  # So many in one process would starve each other.
    options = dict(nthreads=1, memory_limit=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    await asyncio.gather(*(Worker(sys.argv[1], **options) for _ in range(int(sys.argv[2]))))
    await asyncio.to_thread(sys.stdin.read)

asyncio.run(main())
"""


class Step(NamedTuple):
    name: str
    pieces: int
    seconds: float  # Of one worker, for all the pieces.
    alone: float  # Of the driver, before the step, while the workers wait.
    returned: float  # Bytes, to the driver.
    written: float  # Bytes, to the scratch space and the output.

    @property
    def renders(self):
        """A pyramid's first level is rendered, by map_overlap, as it is written."""
        return self.name.startswith("writing") and "," not in self.name


class Costs(NamedTuple):
    shape: tuple[int, int]
    steps: list[Step]
    per_task: float  # CPU seconds of the driver and scheduler.


def measured(client, source, output):
    """The costs of a run on one worker, whose CPU time in a step is the step's whole work."""
    (worker,) = map(psutil.Process, client.run(os.getpid).values())
    steps, returned, busy, ended = [], [], [], [time.perf_counter()]
    iterate, receive = ordered.OrderedMap.__iter__, ordered.OrderedMap._keep
    clear, scheduler = ClusterWorkspace.clear, client.cluster.scheduler

    @contextmanager
    def noting(name, pieces):
        began, driver, before = time.perf_counter(), time.process_time(), meters()
        returned.clear()
        yield
        seconds, written = meters() - before
        alone, ended[0] = began - ended[0], time.perf_counter()
        steps.append(Step(name, pieces, seconds, alone, sum(returned), written))
        busy.append(time.process_time() - driver)

    def meters():
        return np.array([sum(worker.cpu_times()[:2]), worker.io_counters().write_chars])

    def noted_step(self):
        with noting(self.name, len(self.items)):
            yield from iterate(self)

    def noted_reply(self, batch, reply):
        returned.append(len(reply.results))
        receive(self, batch, reply)

    def noted_clearing(self):
        with noting("freeing scratch", 1):
            clear(self)

    ordered.OrderedMap.__iter__, ordered.OrderedMap._keep = noted_step, noted_reply
    ClusterWorkspace.clear, tasks = noted_clearing, scheduler.n_tasks
    develop(client, source, output)
    ordered.OrderedMap.__iter__, ordered.OrderedMap._keep = iterate, receive
    ClusterWorkspace.clear = clear
    return Costs(open_image(source).shape[:2], steps, sum(busy) / (scheduler.n_tasks - tasks))


def scaled(costs, shape):
    """The same steps for another image."""
    layout, known = (
        Layout.of(each, 2, False, None, ClusterWorkspace.task_width)
        for each in (shape, costs.shape)
    )
    pixels = np.prod(shape, dtype=float) / np.prod(costs.shape)
    nodes = np.prod(layout.nodes) / np.prod(known.nodes)
    halvings = [step for step in costs.steps if ", level " in step.name]
    steps = []
    for step in costs.steps:
        grown = step._replace(seconds=step.seconds * pixels, written=step.written * pixels)
        if step.name.endswith("joining"):
            steps.append(Step(step.name, 1, *(nodes * np.array(step[2:]))))
        elif ", round " in step.name:
            pieces = layout.down.tiles * len(layout.across.runs)
            steps.append(grown._replace(pieces=pieces, returned=step.returned * nodes))
        elif step.name == "measuring noise" or step.name == "opening":
            steps.append(step)
        elif step is halvings[0]:
            levels = passes(divide(level_shapes(shape), TILE, False))
            steps[-1] = steps[-1]._replace(pieces=len(levels[0]))
            for level, pieces in enumerate(levels[1:], 1):
                share = pixels / 4 ** (level - 1)
                costs_ = step.seconds * share, 0, step.returned * share, step.written * share
                steps.append(Step(re.sub(r"\d+$", str(level), step.name), len(pieces), *costs_))
        elif step not in halvings:
            steps.append(grown._replace(pieces=-(-shape[0] // CHUNK[0])))
    return steps


def predicted(steps, workers, per_task):
    """Seconds. Each task goes to the first free worker, once the driver has dealt with it."""
    total = 0.0
    for step in steps:
        each, left = max(step.seconds / step.pieces, 1e-6), step.pieces
        overlap = step.renders
        free, driver = [0.0] * workers, 0.0
        while left:
            first = step.pieces - left < ordered.TASKS_PER_THREAD * workers
            size = 1 if first or overlap else ordered.batch_size(each, left, workers)
            driver += per_task * (TASKS_PER_CHUNK if overlap else 1)
            heapq.heapreplace(free, max(free[0], driver) + size * each)
            left -= size
        total += step.alone + max(free)
    return total


def slept(steps, workers, folder):
    """Seconds on a real scheduler, through the product's own workspace."""

    def piece(seconds, size, _):
        time.sleep(seconds)
        return {"result": np.zeros(size, np.uint8)}

    def band(seconds, block):
        time.sleep(seconds)
        return block

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
        subprocess.Popen(
            [sys.executable, "-c", SLEEPERS, cluster.scheduler_address, str(workers)],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as sleepers,
    ):
        client.wait_for_workers(workers, timeout=120)
        workspace = ClusterWorkspace(Scratch(f"{folder}/sleep"), client, budget=0)
        began = time.perf_counter()
        for step in steps:
            time.sleep(step.alone)
            each = step.seconds / step.pieces
            if step.renders:
                thin = Computed(
                    (CHUNK[0] * step.pieces, 8), np.dtype(float), lambda box: np.zeros(box.shape)
                )
                workspace.store(step.name, Filtered(thin, partial(band, each), 2))
            else:
                task = partial(piece, each, int(step.returned / step.pieces))
                for _ in workspace.checkpointed_map(step.name, task, range(step.pieces)):
                    pass
        seconds = time.perf_counter() - began
        sleepers.kill()
    return seconds


def as_zarr(folder, copies):
    source, megapixels = real_scene(folder, copies)
    if not (path := Path(source).with_suffix(".zarr")).exists():
        write_radiance(str(path), open_image(source))
    return str(path), megapixels


def timed(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", help="keep the images here for the next run")
    parser.add_argument("--sleepers", type=int, nargs="*", default=[32])
    args = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory(dir=args.folder) as spare:
        folder, output = args.folder or spare, f"{spare}/out.zarr"
        (warm, _), (small, few), (large, many) = (as_zarr(folder, copies) for copies in range(3))
        with runtime.prefect_server():
            with connect("local", workers=1) as client:
                develop(client, warm, output)
                costs = measured(client, large, f"{spare}/one.zarr")
                real = [(small, few, 1, timed(develop, client, small, output))]
            with connect("local", workers=2) as client:
                develop(client, warm, output)
                real.append((large, many, 2, timed(develop, client, large, f"{spare}/two.zarr")))

        table(f"step, at {many:.0f} MP", "ms per MP", "bytes a pixel, written", "to the driver")
        for step in costs.steps:
            sizes = (f"{size / many / 1e6:.2f}" for size in (step.written, step.returned))
            row(step.name, f"{1000 * step.seconds / many:.1f}", *sizes)
        scan = timed(open_image, real_scene(folder, 2)[0]) / many * 1000
        print(f"\nthe driver: {1000 * costs.per_task:.1f} ms a task,", end=" ")
        print(f"and {sum(step.alone for step in costs.steps):.1f} s alone")
        print(f"finding the rows of a Radiance file, on one core: {scan:.1f} s a gigapixel")

        plans = {gigapixels: scaled(costs, shape) for gigapixels, shape in PANORAMAS.items()}
        project(plans, costs.per_task)
        table("check", "workers", "model, s", "measured, s", "efficiency")
        for source, megapixels, workers, seconds in real:
            model = predicted(scaled(costs, open_image(source).shape[:2]), workers, costs.per_task)
            row(f"{megapixels:.0f} MP, real", workers, f"{model:.1f}", f"{seconds:.1f}", "")
        for workers in args.sleepers:
            model, one = (predicted(plans[10], count, costs.per_task) for count in (workers, 1))
            seconds = slept(plans[10], workers, f"{spare}/{workers}")
            efficiency = f"{one / workers / seconds:.0%}"
            row("10 GP, sleeping", workers, f"{model:.1f}", f"{seconds:.1f}", efficiency)


def project(plans, per_task):
    columns = ("minutes", "efficiency", "MB/s written")
    table("workers", *(f"{size} GP, {column}" for size in plans for column in columns))
    for workers in WORKERS:
        cells = []
        for steps in plans.values():
            one, seconds = (predicted(steps, count, per_task) for count in (1, workers))
            rate = sum(step.written for step in steps) / seconds / 1e6
            cells += [f"{seconds / 60:.1f}", f"{one / workers / seconds:.0%}", f"{rate:,.0f}"]
        row(workers, *cells)


if __name__ == "__main__":
    main()
