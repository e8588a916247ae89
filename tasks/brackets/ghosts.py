"""Soft masks that keep whatever moved to the frame nearest the reference that shows it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ..base.jit import kernel
from ..tiles.raster import Array, Filtered, Raster, pointwise
from ..tiles.statistics import sample_step
from ..tiles.workspace import Workspace
from .cells import PEAK, SPREAD, sample_stride
from .noise import Layer
from .unseen import highlight_map

LEVELS = 4096  # Cells hold mean codes, which are looked up in tables of this length.

_MEASURED, _CLIPPED = 1, 2
_GROW = 4  # Cells by which a mask passes what moved, so that it can fade outside it.
_FEATHER = 4
_LIMIT = 64  # The stored mismatch at which a cell differs by just what is allowed.


class Motion(NamedTuple):
    masks: Raster  # For each cell and each layer but the first: 255 to use it, 0 to leave it out.
    highlights: Array  # See `highlight_map`.


def find_motion(layers: Sequence[Layer], samples: Sequence[Array], workspace: Workspace) -> Motion:
    """From layers of cells in merging order: the reference, darker ones, then brighter ones."""
    count = len(layers) - 1
    scores, known = _compared(layers, np.ones(count), samples)
    # Cameras stray from any one curve. What most of a frame does is not motion.
    judged = [score[(score > 0) & (score < 255)] for score in scores]
    usual = [np.quantile(score, 0.6) if len(score) else 0 for score in judged]
    slack = np.clip(np.divide(usual, 0.3 * _LIMIT), 1, 3)
    cells = [layer.codes for layer in layers]
    mismatch = pointwise(partial(_mismatch, layers, slack), *cells, channels=count, dtype=np.uint8)
    masks = Filtered(mismatch, _soft_masks, 1 + _GROW + _FEATHER)

    darkest_code = np.nan_to_num(samples[0][:, :3].min(axis=1))
    trust = layers[0].tables.trust[(darkest_code * (LEVELS - 1)).astype(np.intp)]
    blown, shape = np.flatnonzero(trust < 0.5), cells[0].shape
    places = blown * sample_step(shape) * sample_stride(shape)
    highlights = highlight_map(places, known[blown, :3], known[blown, 7] == _MEASURED, shape)
    return Motion(workspace.store("finding what moved", masks), highlights)


def _mismatch(layers: Sequence[Layer], slack: Array, *cells: Array) -> Array:
    scores, _ = _compared(layers, slack, cells)
    return scores.T.reshape(*cells[0].shape[:2], len(slack))


def _compared(layers: Sequence[Layer], slack: Array, cells: Sequence[Array]) -> tuple[Array, Array]:
    known = np.zeros((cells[0].size // 5, 8), np.float32)
    scores = np.zeros((len(cells), len(known)), np.uint8)
    for (_, table, exposure), block, allowed, score in zip(
        layers, cells, np.r_[1, slack], scores, strict=True
    ):
        flat = np.ascontiguousarray(block).reshape(-1, 5).view()
        flat.flags.writeable = False
        gain = layers[0].exposure / exposure
        _compare(flat, table.light, table.variance, table.clipped, gain, allowed, known, score)
    return scores[1:], known


@kernel
def _compare(
    cells: Array,
    light: Array,
    variance: Array,
    clipped: Array,
    gain: float,
    slack: float,
    known: Array,
    score: Array,
) -> None:
    """Score each cell against the best that earlier frames showed, then update that.

    `known` holds light (3), its variance (3), the cell's contrast, and a state: 0 for nothing
    yet, `_MEASURED`, or `_CLIPPED`, which only says that there was at least this much.
    """
    last = len(light) - 1
    for n in range(len(cells)):
        if np.isnan(cells[n, 0]):
            score[n] = 255  # So that a frame fades out before its edge.
            continue
        is_clipped = clipped[int(cells[n, PEAK] * last)] > 0
        state = known[n, 7]
        contrast = cells[n, SPREAD] / (cells[n, 1] + 0.04)
        # Edges never line up exactly, and cameras distort colours as they clip.
        share = (
            0.1
            + 0.25 * min(contrast, known[n, 6])
            + (0.2 if is_clipped or state == _CLIPPED else 0)
        )
        brightest = max(known[n, 0], known[n, 1], known[n, 2])
        worst = 0.0
        for channel in range(3):
            code = int(cells[n, channel] * last + 0.5)
            value, before = light[code, channel] * gain, known[n, channel]
            gap = value - before
            if (gap < 0 and is_clipped) or (gap > 0 and state == _CLIPPED):
                continue
            noise = variance[code, channel] * gain * gain + known[n, 3 + channel]
            allowed = (share * (0.7 * min(value, before) + 0.3 * brightest)) ** 2 + 6 * noise
            worst = max(worst, gap * gap / allowed)
        mismatch = np.sqrt(worst) / slack if state else 0.0
        if state and not (is_clipped and state == _CLIPPED):
            score[n] = min(1 + mismatch * _LIMIT, 255)
        better = gain > 1 if state == _CLIPPED else gain < 1 and not is_clipped
        if state == 0 or (better and mismatch < 1):
            for channel in range(3):
                code = int(cells[n, channel] * last + 0.5)
                known[n, channel] = light[code, channel] * gain
                known[n, 3 + channel] = variance[code, channel] * gain * gain
            known[n, 6], known[n, 7] = contrast, _CLIPPED if is_clipped else _MEASURED


def _soft_masks(mismatch: Array) -> Array:
    """In whole numbers throughout, so that no result depends on where a tile begins."""
    ramp = np.interp(np.arange(256), [0.8 * _LIMIT, 1.4 * _LIMIT], [255, 0]).astype(np.uint8)
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * _GROW + 1,) * 2)
    masks = np.empty_like(mismatch)
    for frame in range(mismatch.shape[2]):
        steady = cv2.GaussianBlur(np.ascontiguousarray(mismatch[..., frame]), (3, 3), 0)
        grown = cv2.erode(cv2.LUT(steady, ramp), disc)
        masks[..., frame] = cv2.GaussianBlur(grown, (2 * _FEATHER + 1,) * 2, _FEATHER / 2)
    return masks
