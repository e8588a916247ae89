"""Real scenes, and the shared material's gauges for what TMQI does not see."""

import importlib.util
import os
from functools import cache
from pathlib import Path

import numpy as np

from evenlight.tasks import read

SHARED = Path(os.environ.get("EVENLIGHT_DATA", Path(__file__).parents[3] / "shared/data")).parent
SCREEN = 1536  # The gauges' own program reduces every file to this first.


@cache
def gauges():
    spec = importlib.util.spec_from_file_location("gauges", SHARED / "gauges.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def frames_in(folder):
    return sorted(str(path) for path in Path(folder).iterdir() if path.suffix != ".txt")


def levels(path):
    pixels = read(path)[..., :3]
    return gauges().reduced(pixels / np.float32(np.iinfo(pixels.dtype).max), SCREEN)


def light(path):
    return gauges().reduced(np.maximum(np.nan_to_num(read(path)[..., :3]), 0), SCREEN)


def light_errors(estimate):
    """The sorted angles, in degrees, between the estimated lights and the true ones."""
    with np.load(SHARED / "data/white_balance/gehler_shi.npz") as data:
        found, lights = np.array([estimate(each) for each in data["images"]]), data["lights"]
    lengths = np.linalg.norm(found, axis=1) * np.linalg.norm(lights, axis=1)
    return np.sort(np.degrees(np.arccos(np.minimum((found * lights).sum(axis=1) / lengths, 1))))


def gauged(picture, radiance, frames=()):
    """MEF-SSIM, fog, glow and colour. NaN is a gauge that does not apply."""
    g = gauges()
    return (
        g.mef_ssim(frames or g.virtual_bracket(radiance), picture),
        g.fog(radiance, picture),
        g.glow(radiance, picture),
        g.colour(frames, picture)[0] if frames else np.nan,
    )
