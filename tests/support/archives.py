"""Small made-up originals, and a way to run archives that spares each test a cluster's start."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from datetime import datetime, timedelta

import cv2
import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

from evenlight.flows.archive.run import archive
from evenlight.tasks.archive import stages
from evenlight.tasks.archive.config.catalog import open_catalog
from evenlight.tasks.archive.config.requests import Requests
from evenlight.tasks.archive.making import work

NOON = datetime(2024, 5, 1, 12)


def scene(seed, height=96, width=128):
    """Radiance with edges in all directions and about eight stops of range."""
    random = np.random.default_rng(seed)
    stops = np.zeros((height, width, 3), np.float32)
    for _ in range(40):
        corners = (random.random((3, 2)) * 1.2 - 0.1) * (width, height)
        color = random.uniform(-4, 4) + random.uniform(-0.5, 0.5, 3)
        cv2.fillPoly(stops, [corners.astype(np.int32)], color.tolist())
    stops += random.normal(0, 0.05, (height, width, 1))
    return 0.18 * 2 ** cv2.GaussianBlur(stops, (0, 0), 0.7)


def save_hdr(path, seed=0, radiance=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    radiance = scene(seed) if radiance is None else radiance
    path.write_bytes(cv2.imencode(".hdr", radiance[..., ::-1])[1].tobytes())
    return path


def save_photo(path, seed=0, *, stops=0, at=None, camera="Model A"):
    """A frame exposed `stops` above 1/60 s, `at` seconds after noon; without `at`, no EXIF."""
    path.parent.mkdir(parents=True, exist_ok=True)
    codes = np.clip(scene(seed) * 2.0**stops, 0, 1) ** (1 / 2.2) * 255
    exif = Image.Exif()
    if at is not None:
        exif[272] = camera
        exif.get_ifd(0x8769).update(
            {
                33434: IFDRational(round(2**stops * 1000), 60_000),
                33437: IFDRational(8),
                34855: 100,
                36867: (NOON + timedelta(seconds=at)).strftime("%Y:%m:%d %H:%M:%S"),
            }
        )
    Image.fromarray(codes.round().astype(np.uint8)).save(path, exif=exif, quality=95)
    return path


def save_bracket(folder, first, seed, at, stops=(0, -2, 2)):
    return [
        save_photo(folder / f"IMG_{first + index}.jpg", seed, stops=each, at=at + index)
        for index, each in enumerate(stops)
    ]


def pictures(output):
    """The files of an output folder that a person sees."""
    others = ".evenlight", "report.html", "adjustments"
    found = (path.relative_to(output) for path in output.rglob("*") if path.is_file())
    return sorted(str(p) for p in found if p.parts[0] not in others)


def reported(output):
    """All the data that the report can load."""
    return "".join(part.read_text("utf-8") for part in (output / ".evenlight/report").rglob("*.js"))


def counts(summary):
    return summary.processed, summary.skipped, summary.failed


def run_here(source, output=None, *, redo=False, allow_empty=False, **settings):
    """A run whose pictures are made in this process, with neither Prefect nor Dask."""
    catalog = open_catalog(str(source), output and str(output), {"settle": 0} | settings)
    with stages.opened(catalog, Requests.of(redo, allow_empty), writing=True) as run:
        while run.pending or not run.is_planned:
            for item in filter(None, run.to_do()):
                run.finish(item, work.make_whole(run.order(item), None))
        return stages.report(run)


def reasons(*places, **settings):
    """What a dry run would do: why each output is made, or `fails`."""
    summary = archive(*places, dry_run=True, settle=0, **settings)
    failing = {failure["output"]: "fails" for failure in summary.failures}
    return {item["output"]: item["reason"] for item in summary.planned} | failing


def retime(folder, change):
    """Give each file the time, in nanoseconds, that `change` makes of its own."""
    for path in filter(os.path.isfile, folder.rglob("*")):
        os.utime(path, ns=(0, change(path.stat().st_mtime_ns)))


def sidecar(path, rating):
    path.write_text(
        '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" '
        f'xmp:Rating="{rating}"/></rdf:RDF></x:xmpmeta>'
    )


@contextmanager
def sabotage(client, before):
    """Workers call `before(job)` ahead of each job, even after a restart."""

    from distributed import WorkerPlugin

    class Plugin(WorkerPlugin):
        def setup(self, worker):
            from evenlight.tasks.archive.making import work

            self.real = real = work.run_job
            work.run_job = lambda job, workspace: before(job) or real(job, workspace)

        def teardown(self, worker):
            from evenlight.tasks.archive.making import work

            work.run_job = self.real

    def allow_failures(count):
        client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", count)
        )

    client.register_plugin(Plugin(), name="sabotage")
    allow_failures(0)  # Fewer restarts to wait for.
    try:
        yield
    finally:
        allow_failures(3)
        client.wait_for_workers(2)
        client.unregister_worker_plugin("sabotage")


def command(*arguments):
    return [sys.executable, "-m", "evenlight.cli", *map(str, arguments)]


def run_json(*arguments, **how):
    done = subprocess.run(command(*arguments, "--json"), capture_output=True, text=True, **how)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout), done.stderr
