"""How near the default solve comes to the exact optimum, and whether a panorama has a seam.

    python benchmarks/accuracy.py

"Exact" is the untiled float64 solve at a tolerance of 1e-6, which the tests hold to a direct solve.
"""

from functools import partial

import numpy as np
from common import DATA, decibels, mirrored, row, scenes, table

from evenlight.tasks import psnr, read, solve_windowed, tonemap
from evenlight.tasks.operators.measure.luminance import prepare, with_stored_luminance
from evenlight.tasks.operators.natural import detail
from evenlight.tasks.operators.settings import Natural, Shan
from evenlight.tasks.operators.solving.guidance import Guidance
from evenlight.tasks.operators.solving.shan import KEY
from evenlight.tasks.operators.table import guide
from evenlight.tasks.tiles.workspace import Workspace, gather

WHOLE = 1 << 15


def problem(luminance):
    x = KEY * luminance
    return x, gather(Guidance.set_by(Shan()).of(x, False))


def exact(luminance):
    return solve_windowed(*problem(luminance), tile=WHOLE, tolerance=1e-6)


def accuracy(image):
    """PSNR of the default operator's solution, against its own solve in float64 at 1e-5."""
    scene = prepare(image, Workspace())
    guided = detail.guide(scene, Natural())
    truth = gather(detail.tone(scene, Natural(tolerance=1e-5), guided).stops)
    found = gather(detail.tone(scene, Natural(), guided).stops)
    return decibels(truth, np.sqrt(np.mean((found - truth) ** 2)))


def mosaic_accuracy(mosaic, workspace):
    """PSNR over every pixel of whole copies of belgium, against the mirrored exact solution."""
    height, width = read(DATA / "hdr/belgium.hdr").shape[:2]
    scene = with_stored_luminance(prepare(mosaic, workspace))
    truth = exact(scene.luminance[:height, :width])
    errors = partial(_errors, mirrored(truth, *scene.shape), guide(scene, Shan())(scene))
    count, total, squares = sum(workspace.map("comparing", errors, workspace.bands(scene.shape)))
    return decibels(truth, np.sqrt(squares / count - (total / count) ** 2))


def _errors(truth, found, band):
    error = (found[band.slices] - truth[band.slices]).astype(float).ravel()
    return np.array([error.size, error.sum(), error @ error])


def main():
    table(
        "scene",
        "natural",
        "shan, untiled",
        "256 px tiles",
        "default tiles",
    )
    for path in scenes():
        image = read(path)[..., :3]
        luminance = gather(prepare(image, Workspace()).luminance)
        luminance = luminance[:, ~np.isnan(luminance).any(axis=0)]  # One has black bars.
        truth = exact(luminance)
        found = (solve_windowed(*problem(luminance), tile=tile) for tile in (WHOLE, 256, None))
        natural = f"{accuracy(image):.1f}"
        row(path.stem, natural, *(f"{decibels(truth, np.std(each - truth)):.1f}" for each in found))
    table("panorama", "rolled by a third, dB")
    for path in sorted((DATA / "panoramas").glob("*.[he][dx]r")):
        image = read(path)
        shift = image.shape[1] // 3
        rolled = np.roll(tonemap(np.roll(image, shift, 1), wrap=True), -shift, 1)
        row(path.stem, f"{psnr(tonemap(image, wrap=True), rolled, peak=1):.1f}")


if __name__ == "__main__":
    main()
