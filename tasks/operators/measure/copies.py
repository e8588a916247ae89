"""Small copies of a scene. They come from the analysis, and are kept for the next fit."""

import math
from functools import partial

import numpy as np

from ...files.colour.colorspace import REC709_WEIGHTS
from ...tiles.areas import resized_means
from ...tiles.raster import Array
from ...tiles.statistics import reduction_factor
from ..scene import Scene
from .summary import Summary, summarise
from .turning import turned_round

FRAME_PIXELS = 512 * 342  # Lengths in the overview are in the pixels of a frame of this area.

_ROUND = 64  # A ring whose length is a multiple of this can be halved six times.


def copy_shape(shape: tuple[int, ...], zoom: float = 1, wrap: bool = False) -> tuple[int, int]:
    """The overview's size, which depends on the frame's shape and not on its pixels."""
    scale = min(zoom * math.sqrt(FRAME_PIXELS / (shape[0] * shape[1])), 1)
    height, width = (max(round(side * scale), 1) for side in shape[:2])
    return height, width // _ROUND * _ROUND if wrap and width >= 4 * _ROUND else width


def box_side(shape: tuple[int, ...], copy: tuple[int, int]) -> int:
    """Of the boxes from which a copy is made: at most two of them to each of its pixels."""
    return reduction_factor(shape, 2 * max(copy))


def small_luminance(scene: Scene, shape: tuple[int, int], turn: int = 0) -> Array:
    """Area means of `scene.luminance`, turned by `turn` columns. NaN where nothing is seen."""

    def make() -> Array:
        summary = _summary_for(scene, shape, turn)
        light = summary.sums @ REC709_WEIGHTS / scene.key
        light += summary.counts["infinite"] * scene.sample[-1]
        with np.errstate(all="ignore"):
            means = np.maximum(light / _seen(scene, summary), scene.floor).astype(np.float32)
        return resized_means(np.minimum(means, scene.ceiling), scene.shape, summary.factor, shape)

    return scene.remembered(("luminance", shape, turn), make)


def small_colours(scene: Scene, shape: tuple[int, int], turn: int = 0) -> Array:
    """Likewise for linear RGB over the scene's key, as (rows, columns, 3). Do not write to it."""

    def make() -> Array:
        summary = _summary_for(scene, shape, turn)
        with np.errstate(all="ignore"):
            means = summary.sums / (scene.key * _seen(scene, summary)[..., None])
        planes = np.moveaxis(np.minimum(means, scene.ceiling), 2, 0).astype(np.float32)
        return np.dstack([resized_means(p, scene.shape, summary.factor, shape) for p in planes])

    return scene.remembered(("colours", shape, turn), make)


def _summary_for(scene: Scene, shape: tuple[int, int], turn: int) -> Summary:
    """A finer or a turned copy takes another pass over the image."""
    factor = box_side(scene.shape, shape)
    if scene.summary and scene.summary.factor <= factor and not turn:
        return scene.summary
    name, turned = f"reducing by {factor} from column {turn}", turned_round(scene.radiance, turn)
    make = partial(summarise, name, turned, factor, scene.workspace)
    return scene.remembered(("summary", factor, turn), make)


def _seen(scene: Scene, summary: Summary) -> Array:
    counts = summary.counts
    return np.asarray(counts["all"] - counts["hidden"] - scene.has_surround * counts["black"])
