"""What the lazy render buys: a first view of a large store, and a large file on Dask in 2 GB.

    python benchmarks/rendering.py [--older EVENLIGHT] [--folder KEEP_THE_IMAGES_HERE]

The image is the 24 MP bracket sice4, merged and mirrored. With --older, that release runs in turn.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from cluster import real_scene
from common import EVENLIGHT, hardware, measure, row, table

# Imports and loading the kernels count, as they do for a user.
SLICING = """
import sys, time
from evenlight.tasks import read, tonemap
picture = tonemap(read(sys.argv[1], lazy=True), dtype="uint8")
(picture if sys.argv[2] == "whole" else picture[3500:4580, 5000:6920]).values
print(time.process_time())
"""


def first_slice(store, name, python):
    def seconds(part):
        return float(subprocess.check_output([python, "-c", SLICING, store, part]))

    part, whole = min(seconds("slice"), seconds("slice")), seconds("whole")
    row(name, f"{part:.1f}", f"{whole:.1f}", f"{part / whole:.2f}")


def on_dask(small, large, output, name, program):
    flags = "--scheduler", "local", "--memory", "2GB", "--overwrite"
    measure(program, "tonemap", small, output, *flags)  # Compiles, and makes Prefect's database.
    os.sync()
    cost = measure(program, "tonemap", large, output, *flags)
    row(name, f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}", f"{cost.stolen:.0%}")
    return cost.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--older", help="the evenlight command of an older release")
    parser.add_argument("--folder")
    args = parser.parse_args()
    print(hardware())
    programs = {"this release": EVENLIGHT} | ({"the older": args.older} if args.older else {})
    with tempfile.TemporaryDirectory(dir=args.folder) as spare:
        folder = args.folder or spare
        if not (store := Path(folder, "sice4-2.zarr")).exists():
            measure(EVENLIGHT, "convert", real_scene(folder, 2)[0], store)
        table("96 MP zarr, CPU seconds", "until 1920 x 1080 pixels", "the whole picture", "share")
        for name, program in programs.items():
            first_slice(store, name, Path(program).with_name(Path(sys.executable).name))
        scenes = real_scene(folder, 0)[0], real_scene(folder, 3)[0], f"{spare}/pyramid.ptif"
        table("216 MP to a pyramid, on Dask in 2 GB", "seconds", "peak MB", "time stolen")
        ours, *older = (on_dask(*scenes, *each) for each in programs.items())
        if older:
            print(f"\nour time, as a share of the older's: {ours / older[0]:.2f}")


if __name__ == "__main__":
    main()
