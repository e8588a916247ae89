"""From a Radiance file to a pyramidal TIFF, in memory and as the flow, up to a gigapixel.

    python benchmarks/gigapixel.py [--repeats 2] [--folder WITH_30_GB_FREE] [--plot FILE]
    python benchmarks/gigapixel.py --against OTHER/bin/evenlight

The images are the 24 MP bracket sice4, merged and mirrored. Each timed run is the whole command.
`--against` times only the gigapixel, in 2 GB, beside another release. `--accuracy` checks shan's
solution of a gigapixel mosaic of belgium, whose exact solution is known.
"""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

from accuracy import mosaic_accuracy
from cluster import real_scene
from common import EVENLIGHT, belgium_mosaic, hardware, measure, mirrored, row, table

from evenlight.tasks import read
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.stored import StoredWorkspace

GIGAPIXEL = (31775, 31529)  # Whole copies of belgium's 1025 x 769.
IN_MEMORY = [(2000, 1500), (6000, 4000), (12000, 8000)]
AS_FLOW = [(6000, 4000), (12000, 8000), (18000, 12000), GIGAPIXEL]
FLOW = ("--scheduler", "local", "--memory", "4GB")


def real_mosaic(folder, width, height):
    if not (path := Path(folder, f"sice4-{width}x{height}.hdr")).exists():
        write_radiance(str(path), mirrored(read(real_scene(folder, 1)[0]), height, width))
    return path


def timed(folder, repeats, size, name, *flags, program=EVENLIGHT):
    """The fastest run: on a shared host, other people's work only ever adds time."""
    source, output, costs = real_mosaic(folder, *size), Path(folder, "pyramid.ptif"), []
    for _ in range(repeats):
        os.sync()  # Or this run would pay for writing the last one's files.
        costs.append(measure(program, "tonemap", source, output, *flags))
        output.unlink()
    best, megapixels = min(costs), size[0] * size[1] / 1e6
    rate, peak = 1000 * best.seconds / megapixels, max(cost.megabytes for cost in costs)
    times = f"{best.seconds:.1f}", f"{max(costs).seconds:.1f}"
    row(name, f"{megapixels:,.1f}", *times, f"{rate:.0f}", f"{peak:.0f}", f"{best.stolen:.0%}")
    return megapixels, best.seconds


def plot(curves, path):
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "evenlight"})
    figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for name, points in curves.items():
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:g}")
    axes.set(xlabel="megapixels", ylabel="seconds, file to pyramid")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", help="keep the mosaics here for the next run")
    parser.add_argument("--plot", help="draw time against pixels in this file")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--against", help="the command of another release")
    parser.add_argument("--accuracy", action="store_true")
    args = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory(dir=args.folder) as spare:
        folder = args.folder or spare
        if args.accuracy:
            mosaic = open_image(str(belgium_mosaic(folder, *GIGAPIXEL)))
            accuracy = mosaic_accuracy(mosaic, StoredWorkspace(Scratch(f"{spare}/solution")))
            print(f"the gigapixel's solution against the exact one: {accuracy:.1f} dB")
            return
        small = real_mosaic(folder, *IN_MEMORY[0])
        for program in filter(None, (EVENLIGHT, args.against)):
            for flags in (), FLOW:  # Compiles the kernels, and makes Prefect's database.
                measure(program, "tonemap", small, f"{spare}/warm.ptif", "--overwrite", *flags)
        table("run", "MP", "seconds", "slowest", "ms per MP", "MB, all processes", "time stolen")
        run = partial(timed, folder, args.repeats)
        if args.against:
            ours = run(GIGAPIXEL, "in 2 GB", "--memory", "2GB")
            other = run(GIGAPIXEL, "the other release", "--memory", "2GB", program=args.against)
            print(f"\nour time, as a share of the other's: {ours[1] / other[1]:.2f}")
            return
        curves = {
            "in memory": [run(size, "in memory") for size in IN_MEMORY],
            "flow on Dask": [run(size, "flow", *FLOW) for size in AS_FLOW],
        }
        if args.plot:
            plot(curves, args.plot)


if __name__ == "__main__":
    main()
