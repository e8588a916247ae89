"""Whole commands on real pixels, taken in turn with their peers.

    python benchmarks/speed.py [--repeats 5] [--older EVENLIGHT]

Needs `luminance-hdr-cli`, `enfuse` and `align_image_stack`. With --older, that release runs the
first job too, with `shan`, beside this one's `shan`. For gigapixels, see gigapixel.py.
"""

import argparse
import shutil
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from accuracy import accuracy
from common import DATA, EVENLIGHT, ROOT, hardware, measure, median, row, table

from evenlight.tasks import read, tonemap
from evenlight.tasks.operators.settings import OPERATORS

sys.path.insert(0, str(ROOT / "tests"))
from support.frame_files import write_dng
from support.gauged import frames_in

LUMINANCE_HDR = "luminance-hdr-cli"
RAW_STOPS = (-2, 0, 2)


def race(name, ours, theirs, repeats):
    measure(*ours)  # Compiles, and brings the input into the page cache for both.
    costs = [(measure(*ours), measure(*theirs)) for _ in range(repeats)]
    we, they = (median(column) for column in zip(*costs, strict=True))
    times = f"{we.seconds:.2f}", f"{they.seconds:.2f}", f"{they.seconds / we.seconds:.2f}"
    sizes = f"{we.megabytes:.0f}", f"{they.megabytes:.0f}"
    row(name, *times, *sizes, f"{we.stolen:.0%}, {they.stolen:.0%}")


def raw_bracket(radiance, folder):
    """Simulated DNG files of a real scene."""
    light = radiance[: len(radiance) // 2 * 2, : radiance.shape[1] // 2 * 2]
    light = light * (0.1 / np.median(light[::16, ::16]))
    paths = [folder / f"raw{stop}.dng" for stop in RAW_STOPS]
    for path, stop in zip(paths, RAW_STOPS, strict=True):
        write_dng(path, light * 2.0**stop, (0.5, 1, 0.7))
    return paths


def races(folder, repeats, older):
    output, merged = folder / "picture.jpg", folder / "sice4.hdr"
    large = frames_in(DATA / "sets/hard/sice4")
    measure(EVENLIGHT, "merge", *large, "-o", merged)
    ours = ["tonemap", merged, output, "--overwrite"]
    fattal = [LUMINANCE_HDR, "--load", merged, "--tmo", "fattal", "--output", output]
    table("job", "seconds", "peer's", "times as fast", "peak MB", "peer's", "time stolen")
    race("24 MP `.hdr`, against Luminance HDR's fattal", [EVENLIGHT, *ours], fattal, repeats)
    if older:
        shan = [*ours, "--operator", "shan"]
        race("the same with `shan`, against the older", [EVENLIGHT, *shan], [older, *shan], repeats)
    night = frames_in(DATA / "brackets/night_sony_a6400")
    for name, frames in ("7 JPEGs of 24 MP", large), ("5 JPEGs of 6 MP", night):
        merge = [EVENLIGHT, "merge", *frames, "-o", output, "--overwrite"]
        race(f"{name}, against enfuse", merge, ["enfuse", "-o", output, *frames], repeats)
    aligned = 'align_image_stack -a "$0/aligned" "$@" && enfuse -o "$0/fused.jpg" "$0"/aligned*.tif'
    peer = ["sh", "-c", aligned, folder, *night]
    race("5 JPEGs of 6 MP, against align_image_stack and enfuse", merge, peer, min(repeats, 2))
    raws = raw_bracket(radiance := read(merged), folder)
    stops = ",".join(map(str, RAW_STOPS))
    race(
        "3 simulated DNGs of 24 MP, against Luminance HDR's fattal",
        [EVENLIGHT, "merge", *raws, "-o", output, "--overwrite"],
        [LUMINANCE_HDR, f"--ev={stops}", "--tmo", "fattal", "--output", output, *raws],
        min(repeats, 2),
    )
    print(f"\nthe 24 MP picture is {accuracy(radiance):.1f} dB from its optimum")


def operators():
    image = read(DATA / "hdr/memorial.hdr")
    table("on memorial, 512 x 768, after start-up", "seconds")
    for name in (name for name in OPERATORS if name != "enhance"):
        fastest = min(timeit.repeat(partial(tonemap, image, name), number=1, repeat=3))
        row(f"`{name}`", f"{fastest:.2f}")


def start_up(folder, repeats):
    table("start-up", "seconds")
    asking = median([measure(EVENLIGHT, "--help") for _ in range(repeats)])
    row("`evenlight --help`", f"{asking.seconds:.2f}")
    command = EVENLIGHT, "tonemap", DATA / "hdr/belgium.hdr", folder / "picture.jpg", "--overwrite"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (measure(*command, NUMBA_CACHE_DIR=cache) for _ in range(2))
    row("compiling, on the first run", f"{cold.seconds - warm.seconds:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--older", help="the evenlight command of an older release")
    args = parser.parse_args()
    if not (shutil.which(LUMINANCE_HDR) and shutil.which("enfuse") and DATA.is_dir()):
        sys.exit(f"this needs {LUMINANCE_HDR}, enfuse and {DATA} (see docs/benchmarks.md)")
    print(f"{hardware()}; medians of {args.repeats}")
    with tempfile.TemporaryDirectory() as folder:
        races(Path(folder), args.repeats, args.older)
        operators()
        start_up(Path(folder), args.repeats)


if __name__ == "__main__":
    main()
