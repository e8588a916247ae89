"""How much of each scene `expand` recovers from its 8-bit `shan` picture, beside two baselines.

    python benchmarks/expansion.py

A picture has lost the scene's scale, so each estimate is given the best one: by least squares for
PSNR, and by the geometric mean for the log error.
"""

import tempfile
from pathlib import Path

import numpy as np
from common import row, scenes, table

from evenlight.tasks import expand, read
from evenlight.tasks.operators.measure.luminance import luminance
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job

BASELINES = "linear scaling", "a 2.2 power"


def estimates(scene):
    with tempfile.TemporaryDirectory() as folder:
        file, radiance = str(Path(folder, "picture.png")), str(Path(folder, "expanded.exr"))
        run_job(Job((str(scene),), file, Recipe.of(operator="shan")))
        run_job(Job((file,), radiance, Recipe.expanding()))
        picture, informed = read(file)[..., :3], read(radiance)
    levels = np.maximum(picture, 0.5) / 255
    return {
        BASELINES[0]: levels,
        BASELINES[1]: levels**2.2,
        "`paper`": expand(picture, method="paper"),
        "`inverse`, from the pixels alone": expand(picture),
        "`inverse`, from our own file": informed,
    }


def errors(truth, estimate):
    """PSNR of luminance against the scene's peak, and RMS error in stops."""
    truth, estimate = (luminance(image).astype(float).ravel() for image in (truth, estimate))
    usable = np.isfinite(truth) & (truth > 0)
    truth, estimate = truth[usable], estimate[usable]
    difference = truth - estimate * (estimate @ truth) / (estimate @ estimate)
    stops = [np.log2(np.maximum(each, 1e-3 * np.median(each))) for each in (truth, estimate)]
    return 10 * np.log10(truth.max() ** 2 / np.mean(difference**2)), np.std(stops[0] - stops[1])


def main():
    found = {}
    for scene in scenes():
        truth = read(scene)
        for name, estimate in estimates(scene).items():
            found.setdefault(name, []).append(errors(truth, estimate))
    merits = {name: np.array(values) * (1, -1) for name, values in found.items()}
    to_beat = np.maximum(*(merits[name] for name in BASELINES))
    print(f"{len(to_beat)} scenes")
    table("method", "PSNR, dB", "error, stops", "beats both in PSNR", "in log error", "in both")
    for name, values in found.items():
        wins = merits[name] > to_beat
        counts = ["", "", ""] if name in BASELINES else [*wins.sum(axis=0), wins.all(axis=1).sum()]
        row(name, *(f"{mean:.2f}" for mean in np.mean(values, axis=0)), *counts)


if __name__ == "__main__":
    main()
