"""What a further output, and straightening, add to a whole command on a 24 MP bracket.

python benchmarks/outputs.py [--repeats 7] [--frames FOLDER]
"""

import argparse
import tempfile
from pathlib import Path

from common import DATA, EVENLIGHT, hardware, measure, median, row, table


def compare(name, command, folder, repeats):
    """The variants are taken in turn, so that a change in the machine's speed meets them all."""
    variants = {
        "nothing": [],
        "`--also web.jpg 2048`": ["--also", folder / "web.jpg", 2048],
        "`--rotate 2`": ["--rotate", 2],
    }
    rounds = [
        [measure(EVENLIGHT, *command, "--overwrite", *flags) for flags in variants.values()]
        for _ in range(repeats + 1)
    ]
    costs = [median(column) for column in zip(*rounds[1:], strict=True)]  # The first compiles.
    for variant, cost in zip(variants, costs, strict=True):
        added = cost.seconds / costs[0].seconds - 1
        row(name, variant, f"{cost.seconds:.2f}", f"{added:.1%}", f"{cost.megabytes:.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--frames", default=DATA / "sets/hard/sice4")
    args = parser.parse_args()
    print(hardware())
    table("job", "with", "seconds", "added", "peak MB")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        picture, merged = folder / "picture.jpg", folder / "merged.hdr"
        measure(EVENLIGHT, "merge", args.frames, "-o", merged)
        compare("merge", ["merge", args.frames, "-o", picture], folder, args.repeats)
        compare("tonemap", ["tonemap", merged, picture], folder, args.repeats)


if __name__ == "__main__":
    main()
