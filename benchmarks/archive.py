"""What an archive costs beyond its pictures, and whether it survives a kill.

    python benchmarks/archive.py [--items 2000] [--older EXECUTABLE] [--only PART]

Each run is the whole command, with its own Prefect server and Dask cluster. `--older` is another
release's `evenlight`, run turn about with this one. The real files come from ../shared/data.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import psutil
from common import DATA

from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.base.machine import usable_cores
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.tiles.workspace import Workspace

WORKERS = usable_cores()
THIS = [sys.executable, "-m", "evenlight.cli"]
PARTS = ("one-file", "real", "many")

REAL_SETS = ("brackets/night_sony_a6400", "sets/hard/sice4")
ROUNDS = 5


def small_scene(seed):
    stops = np.random.default_rng(seed).normal(0, 2, (12, 16, 3)).astype(np.float32)
    return cv2.imencode(".hdr", 2 ** cv2.resize(stops, (128, 96)))[1].tobytes()


def populate(folder, count):
    """Every fiftieth file is broken: empty, cut short, or no image at all."""
    folder.mkdir()
    good, bad = [], []
    for index in range(count):
        data, path = small_scene(index), folder / f"{index}.hdr"
        if index % 50 == 49:
            data = (b"", data[: len(data) // 2], b"not an image")[index % 3]
        path.write_bytes(data)
        (bad if index % 50 == 49 else good).append(path)
    return good, bad


def start(source, output):
    arguments = ["archive", source, output, "--json", "--workers", str(WORKERS), "--settle", "0"]
    with open(f"{output}.json", "w") as summary:
        return subprocess.Popen([*THIS, *arguments], stdout=summary, stderr=subprocess.DEVNULL)


def finish(process, output):
    process.wait()
    return json.loads(Path(f"{output}.json").read_text())


def made(output):
    return [name for name in os.listdir(output) if name.endswith(".jpg")] if output.exists() else []


def memory(process):
    total = 0
    with suppress(psutil.Error):
        for each in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                total += each.memory_info().rss
    return total / 1e6


def bare_job(path):
    prefix = str(path.parent.parent / "bare" / path.stem)
    job = Job((str(path),), f"{prefix}.jpg", Recipe.of(), True, True, previews=prefix)
    run_job(job, Workspace(threads=1))


def bare_seconds(root, good):
    """The same jobs on a warm process pool, with no orchestration at all."""
    (root / "bare").mkdir()
    with ProcessPoolExecutor(WORKERS) as pool:
        list(pool.map(bare_job, good[: 4 * WORKERS]))
        started = time.monotonic()
        list(pool.map(bare_job, good, chunksize=4))
        return time.monotonic() - started


def whole_run(root, good, bad):
    bare, output = bare_seconds(root, good), root / "whole"
    started, process, samples = time.monotonic(), start(root / "in", output), []
    while process.poll() is None:
        samples.append((len(made(output)), memory(psutil.Process(process.pid))))
        time.sleep(0.5)
    seconds, summary = time.monotonic() - started, finish(process, output)
    reported = {failure["sources"][0] for failure in summary["failures"]}
    print(f"good items done: {len(made(output))} of {len(good)}")
    print(f"bad items reported: {len(reported & set(map(str, bad)))} of {len(bad)}")
    print(f"failures in all: {summary['failed']}; exit code: {process.returncode}")
    print(f"whole command: {seconds:.1f} s; the same jobs on a bare pool: {bare:.1f} s")
    print(f"orchestration, start-up included: {(seconds - bare) / len(good) * 1e3:.1f} ms an item")
    quarters = [
        max((mb for done, mb in samples if part < 4 * done / len(good) <= part + 1), default=0)
        for part in range(4)
    ]
    print("peak MB of all processes, by quarter:", *(f"{mb:.0f}" for mb in quarters))


def killed_run(root, good):
    output = root / "killed"
    process = start(root / "in", output)
    while process.poll() is None and len(made(output)) < len(good) // 2:
        time.sleep(0.05)
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.wait()
    before = {name: (output / name).stat().st_mtime_ns for name in made(output)}
    summary = finish(start(root / "in", output), output)
    redone = sum((output / name).stat().st_mtime_ns != when for name, when in before.items())
    left = sum(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in family)
    print(f"killed after {len(before)}; processes left behind: {left}")
    print(f"the rerun made {summary['processed']} and redid {redone}; done: {len(made(output))}")


def timed(executable, root, source, name):
    """Seconds and summary of a first run. Each release keeps a Prefect database of its own."""
    shutil.rmtree(root / "timed", ignore_errors=True)
    command = [*executable, "archive", source, root / "timed", "--json", "--settle", "0"]
    environment = os.environ | {"PREFECT_HOME": str(root / f"prefect-{name}")}
    started = time.monotonic()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return time.monotonic() - started, json.loads(done.stdout)


def one_file(root, releases):
    (source := root / "one").mkdir()
    (source / "scene.hdr").write_bytes(small_scene(0))
    seconds = {name: [] for name in releases}
    for _ in range(1 + ROUNDS):
        for name, executable in releases.items():
            seconds[name].append(timed(executable, root, source, name)[0])
    medians = {name: statistics.median(each[1:]) for name, each in seconds.items()}
    for name, (first, *_) in seconds.items():
        print(
            f"one small file, {name}: {medians[name]:.1f} s (with no database yet: {first:.1f} s)"
        )
    if "older" in medians:
        print(f"one small file, this over older: {medians['this'] / medians['older']:.2f}")


def real_files(root, releases, copies):
    """Camera brackets, and one frame of each as a single photo. Every item is scored."""
    if not DATA.is_dir():
        print(f"no real files at {DATA}")
        return
    for kind in ("brackets", "photos"):
        for index, name in enumerate(REAL_SETS * copies):
            frames = sorted(p for p in (DATA / name).iterdir() if p.suffix.lower() == ".jpg")
            (folder := root / kind / str(index)).mkdir(parents=True)
            for frame in frames if kind == "brackets" else [frames[len(frames) // 2]]:
                (folder / frame.name).symlink_to(frame)
        catalog = root / f"{kind}.yaml"
        mode = "folder" if kind == "brackets" else "none"
        catalog.write_text(f"version: 1\nsources: {kind}\nbrackets: {mode}\n")
        for name, executable in releases.items():
            seconds, summary = timed(executable, root, catalog, name)
            with Ledger(str(root / "timed")) as ledger:
                made = [record.details for record in ledger.outputs.values()]
            megapixels = statistics.mean(each["width"] * each["height"] / 1e6 for each in made)
            rate = summary["processed"] / seconds * 3600
            print(
                f"{len(made)} {kind} of {megapixels:.0f} MP on average, {name}: {rate:.0f} an hour"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=2000)
    parser.add_argument("--copies", type=int, default=2, help="of each real set")
    parser.add_argument("--older", metavar="EXECUTABLE")
    parser.add_argument("--only", choices=PARTS, action="append")
    args = parser.parse_args()
    releases = {"this": THIS} | ({"older": [args.older]} if args.older else {})
    parts = args.only or PARTS
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder).resolve()
        os.environ.pop("PREFECT_API_URL", None)
        os.environ.update(PREFECT_HOME=str(root / "prefect"), OPENBLAS_NUM_THREADS="1")
        if "one-file" in parts:
            one_file(root, releases)
        if "real" in parts:
            real_files(root, releases, args.copies)
        if "many" in parts:
            good, bad = populate(root / "in", args.items)
            killed_run(root, good)  # First, so that the timed run finds Prefect's database made.
            whole_run(root, good, bad)


if __name__ == "__main__":
    main()
