"""From a Radiance file to a pyramidal TIFF, in memory and as the flow, up to a gigapixel.

    python benchmarks/gigapixel.py [--repeats 2] [--folder WITH_30_GB_FREE] [--plot FILE]

The images are mirrored mosaics of belgium. Each timed run is the whole command.
"""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

from accuracy import mosaic_accuracy
from common import EVENLIGHT, belgium_mosaic, hardware, measure, row, table

from evenlight.tasks.files.read import open_image
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.stored import StoredWorkspace

IN_MEMORY = [(730, 548), (2000, 1500), (4000, 3000), (8000, 6000), (10250, 9997)]
# The larger ones are whole copies of belgium's 1025 x 769, so that their exact solution is known.
AS_FLOW = [(4000, 3000), (10250, 9997), (17425, 17687), (31775, 31529)]
FLOW = ("--scheduler", "local", "--memory", "4GB")


def timed(folder, repeats, size, name, *flags):
    """The fastest run: on a shared host, other people's work only ever adds time."""
    source, output, costs = belgium_mosaic(folder, *size), Path(folder, "pyramid.ptif"), []
    for _ in range(repeats):
        os.sync()  # Or this run would pay for writing the last one's files.
        costs.append(measure(EVENLIGHT, "tonemap", source, output, *flags))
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
    args = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory(dir=args.folder) as spare:
        folder = args.folder or spare
        small = belgium_mosaic(folder, 2000, 1500)
        for flags in (), FLOW:  # Compiles the kernels, and makes Prefect's database.
            measure(EVENLIGHT, "tonemap", small, f"{spare}/warm.ptif", "--overwrite", *flags)
        table("run", "MP", "seconds", "slowest", "ms per MP", "MB, all processes", "time stolen")
        run = partial(timed, folder, args.repeats)
        curves = {
            "in memory": [run(size, "in memory") for size in IN_MEMORY],
            "flow on Dask": [run(size, "flow", *FLOW) for size in AS_FLOW],
        }
        alone = run(AS_FLOW[-1], "flow, one worker", *FLOW, "--workers", 1)
        print(f"\nall workers against one: {alone[1] / curves['flow on Dask'][-1][1]:.2f} times")
        if args.plot:
            plot(curves, args.plot)
        # The command keeps no raw solution, so the same stages are run once more.
        mosaic = open_image(str(belgium_mosaic(folder, *AS_FLOW[-1])))
        accuracy = mosaic_accuracy(mosaic, StoredWorkspace(Scratch(f"{spare}/solution")))
        print(f"the gigapixel's solution against the exact one: {accuracy:.1f} dB")


if __name__ == "__main__":
    main()
