"""What the benchmarks share: mosaics of a real scene, and whole commands timed and weighed."""

import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from evenlight.tasks import read
from evenlight.tasks.base.machine import usable_cores
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.tiles.raster import Computed

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("EVENLIGHT_DATA", ROOT.parent / "shared" / "data"))
EVENLIGHT = str(Path(sys.executable).with_name("evenlight"))


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # The peak of resident memory, summed over all of the command's processes.
    stolen: float  # The share of the cores' time that a virtual machine's host kept back.


def scenes():
    found = sorted(path for path in (DATA / "hdr").glob("*") if path.suffix in (".hdr", ".exr"))
    return found or sys.exit(f"{DATA / 'hdr'} holds no scenes; set EVENLIGHT_DATA")


def mirrored(image, height, width):
    """A lazy mosaic. If it holds whole copies, its exact solution is the mosaic of the image's."""
    return Computed((height, width, *image.shape[2:]), image.dtype, partial(_reflect, image))


def _reflect(image, box):
    for axis, pixels in enumerate(box.slices):
        side = image.shape[axis]
        place = np.arange(pixels.start, pixels.stop) % (2 * side)
        image = image.take(np.minimum(place, 2 * side - 1 - place), axis)
    return image


def belgium_mosaic(folder, width, height):
    path = Path(folder, f"belgium-{width}x{height}.hdr")
    if not path.exists():
        write_radiance(str(path), mirrored(read(DATA / "hdr/belgium.hdr"), height, width))
    return path


def decibels(truth, deviation):
    """PSNR for an error's standard deviation; the peak is the truth's 0.5 to 99.5% range."""
    return 20 * np.log10(np.ptp(np.percentile(truth, [0.5, 99.5])) / deviation)


def measure(*command, **environment):
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen", **environment}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    peaks, ended = [0], threading.Event()
    with tempfile.TemporaryFile() as output:
        start, stolen = time.perf_counter(), _stolen()
        process = subprocess.Popen(
            list(map(str, command)), env=environment, stdout=output, stderr=subprocess.STDOUT
        )
        watcher = threading.Thread(target=_watch, args=(psutil.Process(process.pid), peaks, ended))
        watcher.start()
        code = process.wait()
        seconds = time.perf_counter() - start
        ended.set()
        watcher.join()
        if code:
            output.seek(0)
            sys.exit(f"{command} failed:\n{output.read().decode(errors='replace')}")
    return Cost(seconds, max(peaks) / 1e6, (_stolen() - stolen) / seconds / usable_cores())


def _stolen():
    return getattr(psutil.cpu_times(), "steal", 0.0)


def _watch(process, peaks, ended):
    family, tick = [], 0
    while not ended.wait(0.05):
        with suppress(psutil.Error, OSError, IndexError):
            if tick % 20 == 0:
                family = [process, *process.children(recursive=True)]
            tick += 1
            # The kernel's own high-water mark catches what falls between two looks.
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks.append(1024 * int(status.split("VmHWM:")[1].split()[0]))
            peaks.append(sum(member.memory_info().rss for member in family))


def median(costs):
    return Cost(*np.median(costs, axis=0))


def table(*header):
    print("", "| " + " | ".join(header) + " |", "|" + "---|" * len(header), sep="\n")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def hardware():
    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        name = Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip("\t: ")
    memory = psutil.virtual_memory().total / 2**30
    return f"{usable_cores()} cores of {name}, {memory:.0f} GiB, Python {platform.python_version()}"
