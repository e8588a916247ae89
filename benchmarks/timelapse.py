"""Flicker and contrast of time-lapses made by an archive, with and without `sequence`.

    python benchmarks/timelapse.py [--keep FOLDER]

The ramp is 16 simulated brackets of the real scene CadesCove, over which the light falls 12 stops.
"""

import argparse
import os
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
from common import DATA, EVENLIGHT, ROOT, measure, row, table

from evenlight.tasks import read
from evenlight.tasks.demo import camera

sys.path.insert(0, str(ROOT / "tests"))
from support.gauged import gauges, levels

DAY_FRAMES = 4


def ramp(folder):
    radiance = read(DATA / "hdr/CadesCove.hdr")[::2, ::2, :3]
    radiance = radiance / np.median(radiance)
    (frames := folder / "ramp").mkdir()
    for number, stops in enumerate(np.linspace(0, 12, 16)):
        times = [Fraction(2) ** round(stops) / speed for speed in (1000, 250, 60)]
        for path in camera.photograph(radiance / np.float32(2**stops), folder, times, 3 * number):
            os.replace(path, frames / f"{number:02}-{path.name}")
    return frames


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", help="a new folder for the pictures")
    args = parser.parse_args()
    table(
        "lapse",
        "flicker alone",
        "in a sequence",
        "day's contrast kept",
        "mean level, first and last",
    )
    with tempfile.TemporaryDirectory() as spare:
        lapses = {name: DATA / "lapses" / name for name in ("ice", "day_to_night")}
        for name, source in (lapses | {"ramp": ramp(Path(spare))}).items():
            made = []
            for flag in "--no-sequence", "--sequence":
                output = Path(args.keep or spare, name + flag)
                measure(EVENLIGHT, "archive", source, output, "--settle", 0, flag)
                made.append([levels(path) for path in sorted(output.glob("*.jpg"))])
            kept = min(made[1][day].std() / made[0][day].std() for day in range(DAY_FRAMES))
            flicker = (f"{gauges().flicker(frames):.2f}" for frames in made)
            ends = ", ".join(f"{made[1][end].mean():.2f}" for end in (0, -1))
            row(f"{name}, {len(made[1])} frames", *flicker, f"{kept:.2f}", ends)


if __name__ == "__main__":
    main()
