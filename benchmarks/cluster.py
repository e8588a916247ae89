"""What a flow costs beside its workers: the driver's CPU and bytes, and requests to S3.

    python benchmarks/cluster.py [--copies 3] [--s3-copies 1 2] [--folder KEEP_THE_IMAGES_HERE]

The image is the 24 MP bracket sice4, merged, and mirrored so many times each way. The driver's
process holds the scheduler too. A run on 3 MP stands for what does not grow with the image.
"""

import argparse
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
from common import DATA, hardware, mirrored, row, table

from evenlight.flows.launch import run_on_cluster
from evenlight.flows.services import runtime
from evenlight.flows.services.cluster import connect
from evenlight.tasks import EvenlightError, read
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.storage.locations import filesystem
from evenlight.tasks.tiles.cluster import ClusterWorkspace

traffic = Counter()


def real_scene(folder, copies):
    """A Radiance file and its megapixels. For 0 copies, every third pixel each way."""
    merged, path = Path(folder, "sice4.hdr"), Path(folder, f"sice4-{copies}.hdr")
    if not merged.exists():
        frames = sorted(map(str, (DATA / "sets/hard/sice4").glob("*.[jJ][pP]*[gG]")))
        run_job(Job(tuple(frames), str(merged), Recipe.of()))
    if not path.exists():
        scene = read(merged)
        shape = (copies * side for side in scene.shape[:2])
        write_radiance(str(path), mirrored(scene, *shape) if copies else scene[::3, ::3].copy())
    with path.open("rb") as file:
        height, width = map(int, re.search(rb"-Y (\d+) \+X (\d+)", file.read(1 << 16)).groups())
    return str(path), height * width / 1e6


def develop(client, source, output):
    run_on_cluster(Job((source,), output, Recipe.of(), overwrite=True), client)


def count_socket_bytes():
    """The kernel counts a process's bytes for files, but not for sockets."""

    def counting(name, way):
        call = getattr(socket.socket, name)

        def counted(self, *arguments):
            result = call(self, *arguments)
            traffic[way] += result if isinstance(result, int) else len(result)
            return result

        setattr(socket.socket, name, counted)

    for name, way in ("recv", "in"), ("recv_into", "in"), ("send", "out"):
        counting(name, way)


def meters(workers):
    """CPU seconds of the workers, the driver and its other children; the driver's bytes."""
    driver, seconds = psutil.Process(), Counter()
    for child in driver.children(recursive=True):
        with suppress(psutil.Error):
            seconds[child.pid in workers] += sum(child.cpu_times()[:2])
    files = driver.io_counters()
    moved = files.read_chars + traffic["in"], files.write_chars + traffic["out"]
    return np.array([seconds[True], time.process_time(), seconds[False], *moved])


def shares(client, folder, spare, copies, suffixes):
    workers = set(client.run(os.getpid).values())

    def cost(source, suffix):
        before = meters(workers)
        develop(client, source, f"{spare}/out{suffix}")
        return meters(workers) - before

    (small, few), (large, megapixels) = real_scene(folder, 0), real_scene(folder, copies)
    table(
        *("output", "MP", "workers, CPU s", "driver and scheduler", "Prefect's server"),
        *("share", "share, less a small run", "bytes a pixel into the driver", "and out"),
    )
    runs = []
    for suffix in suffixes:
        cost(small, suffix)  # Loads the code.
        fixed, whole = cost(small, suffix), cost(large, suffix)
        runs.append(whole[:3].sum())
        grown = whole - fixed
        row(
            *(suffix, f"{megapixels:.0f}", *(f"{seconds:.2f}" for seconds in whole[:3])),
            *(f"{each[1:3].sum() / each[0]:.1%}" for each in (whole, grown)),
            *(f"{moved / 1e6 / (megapixels - few):.2f}" for moved in grown[3:]),
        )
    graph, plain = rendered_both_ways(client, large, f"{spare}/unfinished.png", workers)
    print(
        f"\nrendering: {graph:.2f} CPU s by map_overlap, {plain:.2f} as plain tasks,",
        end=" ",
    )
    print(f"which adds {(graph - plain) / runs[0]:.1%} to the first run")


def rendered_both_ways(client, source, output, workers):
    """CPU seconds of all processes. The run is stopped once it has rendered."""
    store, seconds = ClusterWorkspace.store, []

    def twice(self, name, raster, pieces=None):
        if name != "rendering":
            return store(self, name, raster, pieces)
        for label, boxes in (name, None), ("plain", self.bands(raster.shape)):
            before = meters(workers)
            store(self, label, raster, boxes)
            seconds.append((meters(workers) - before)[:3].sum())
        raise EvenlightError("that is all that is needed")

    with patch.object(ClusterWorkspace, "store", twice), suppress(EvenlightError):
        develop(client, source, output)
    return seconds


@contextmanager
def s3_server(log):
    """moto on loopback, in a process of its own. It logs each request."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    os.environ.update(
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}",
        AWS_ACCESS_KEY_ID="benchmark",
        AWS_SECRET_ACCESS_KEY="benchmark",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
    )
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with log.open("wb") as file, subprocess.Popen(command, stdout=file, stderr=file) as server:
        try:
            yield
        finally:
            server.terminate()


def requests(client, folder, log, sizes):
    s3 = filesystem("s3://")
    s3.mkdir("bench")
    table("MP, all in S3", "requests", "per MP", "for the source", "scratch", "output")
    for copies in sizes:
        source, megapixels = real_scene(folder, copies)
        s3.put_file(source, "s3://bench/in.hdr")
        start = log.stat().st_size
        develop(client, "s3://bench/in.hdr", f"s3://bench/out{copies}.zarr")
        paths = re.findall(r"[A-Z]+ (/\S*) HTTP", log.read_bytes()[start:].decode())
        kinds = Counter(
            "source" if "in.hdr" in path else "output" if f"out{copies}" in path else "scratch"
            for path in paths
        )
        counts = len(paths), kinds["source"], kinds["scratch"], kinds["output"]
        row(f"{megapixels:.0f}", len(paths), *(f"{count / megapixels:.1f}" for count in counts))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", help="keep the images here for the next run")
    parser.add_argument("--copies", type=int, default=3)
    parser.add_argument("--s3-copies", type=int, nargs="*", default=[1, 2])
    parser.add_argument("--outputs", nargs="*", default=[".zarr", ".dzi"])
    args = parser.parse_args()
    print(hardware())
    count_socket_bytes()
    with tempfile.TemporaryDirectory(dir=args.folder) as spare:
        folder, log = args.folder or spare, Path(spare, "requests.log")
        with s3_server(log), connect("local", workers=2) as client, runtime.prefect_server():
            shares(client, folder, spare, args.copies, args.outputs)
            requests(client, folder, log, args.s3_copies)


if __name__ == "__main__":
    main()
