"""Whole commands beside Luminance HDR, taken in turn, and the solver's distance from its limit.

    python benchmarks/speed.py [--repeats 5] [--folder KEEPS_THE_MOSAICS]

Needs `luminance-hdr-cli`. For gigapixels, see gigapixel.py.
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
from common import DATA, EVENLIGHT, belgium_mosaic, hardware, measure, median, row, table

from evenlight.tasks import read, solve_windowed, tonemap
from evenlight.tasks.base.machine import usable_cores
from evenlight.tasks.operators.guidance import Guidance
from evenlight.tasks.operators.luminance import prepare
from evenlight.tasks.operators.settings import OPERATORS, Shan
from evenlight.tasks.operators.shan import KEY, compression
from evenlight.tasks.solve.windows import LocalWindows
from evenlight.tasks.tiles.workspace import Workspace, gather

PEER = "luminance-hdr-cli"
# Our operator, the peer's, and the mosaic's width and height.
TONE_MAPS = [
    ("shan", "fattal", 4000, 3000),
    ("shan", "fattal", 8000, 6000),
    ("fattal", "fattal", 8000, 6000),
    ("durand", "durand", 8000, 6000),
]


def race(name, ours, theirs, repeats, decibels=""):
    measure(*ours)  # Compiles, and brings the input into the page cache for both.
    costs = [(measure(*ours), measure(*theirs)) for _ in range(repeats)]
    we, they = (median(column) for column in zip(*costs, strict=True))
    times = f"{we.seconds:.2f}", f"{they.seconds:.2f}", f"{they.seconds / we.seconds:.2f}"
    sizes = f"{we.megabytes:.0f}", f"{they.megabytes:.0f}", f"{we.megabytes / they.megabytes:.2f}"
    row(name, *times, *sizes, decibels, f"{we.stolen:.0%}, {they.stolen:.0%}")


def races(folder, repeats):
    output = Path(folder, "picture.jpg")
    table("job", "seconds", "peer's", "times as fast", "MB", "peer's", "share", "dB", "stolen")
    for operator, peers, width, height in TONE_MAPS:
        source = belgium_mosaic(folder, width, height)
        shan = operator == "shan"
        race(
            f"`{operator}`, {width * height / 1e6:.0f} MP, against {peers}",
            [EVENLIGHT, "tonemap", source, output, "--overwrite", "--operator", operator],
            [PEER, "--load", source, "--tmo", peers, "--output", output],
            repeats,
            f"{accuracy(read(source)):.1f}" if shan else "",
        )
    frames = sorted((DATA / "brackets/night_sony_a6400").glob("*.[jJ][pP][gG]"))
    race(
        "night_sony_a6400, aligned, against MTB and fattal",
        [EVENLIGHT, "merge", *frames, "-o", output, "--overwrite"],
        [PEER, "--align", "MTB", "--tmo", "fattal", "--output", output, *frames],
        repeats,
    )


def fastest(work, repeats=200):
    return min(timeit.repeat(work, number=1, repeat=repeats))


def distance_from_the_limit(folder):
    x = KEY * gather(prepare(read(belgium_mosaic(folder, 4000, 3000)), Workspace()).luminance)
    guidance = gather(Guidance(0.6, 0.2, 0.1, 0.05, 1.0, 3).of(x, False))
    solve = fastest(partial(solve_windowed, x, guidance), 5) * usable_cores() / x.size
    tile = np.s_[:578, :578]  # With its halo.
    vector, out = x[tile].copy(), np.empty_like(x[tile])
    local = LocalWindows(compression(Shan.epsilon, x[tile], guidance[tile]), 3, vector, np.float32)
    apply = fastest(partial(local.apply, vector, out)) / out.size
    # S reads five planes and writes one: as many bytes as a copy of three.
    planes = np.ones((2, 3, *out.shape), np.float32)
    copy = fastest(partial(np.copyto, *planes)) / out.size
    table("on one core", "ms per MP", "as a multiple of the next")
    row("the solve at 12 MP, with its set-up", f"{solve * 1e9:.0f}", f"{solve / apply:.0f}")
    row("one application of S", f"{apply * 1e9:.2f}", f"{apply / copy:.1f}")
    row("a copy of as many bytes", f"{copy * 1e9:.2f}", "")


def operators():
    image = read(DATA / "hdr/memorial.hdr")
    table("on memorial, 512 x 768, after start-up", "seconds")
    for name in (name for name in OPERATORS if name != "enhance"):
        row(f"`{name}`", f"{fastest(partial(tonemap, image, name), 4):.2f}")


def start_up(folder, repeats):
    table("start-up", "seconds")
    asking = median([measure(EVENLIGHT, "--help") for _ in range(repeats)])
    row("`evenlight --help`", f"{asking.seconds:.2f}")
    source, output = DATA / "hdr/belgium.hdr", Path(folder, "picture.jpg")
    command = EVENLIGHT, "tonemap", source, output, "--overwrite"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (measure(*command, NUMBA_CACHE_DIR=cache) for _ in range(2))
    row("compiling, on the first run", f"{cold.seconds - warm.seconds:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--folder", help="keep the mosaics here for the next run")
    args = parser.parse_args()
    if not shutil.which(PEER) or not DATA.is_dir():
        sys.exit(f"this needs {PEER}, and the test scenes in {DATA} (see docs/benchmarks.md)")
    print(f"{hardware()}; medians of {args.repeats}")
    with tempfile.TemporaryDirectory() as spare:
        folder = args.folder or spare
        races(folder, args.repeats)
        distance_from_the_limit(folder)
        operators()
        start_up(folder, args.repeats)


if __name__ == "__main__":
    main()
