"""Soft masks that keep whatever moved to the frame nearest the reference that shows it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ...tiles.grid import CHUNK, Box, cover
from ...tiles.raster import Array, Computed, Raster, pointwise
from ...tiles.statistics import sample_step
from ...tiles.workspace import Workspace
from ..calibration.noise import Layer
from ..cells import sample_stride
from ..merging.inpainting import highlight_map
from .fields import ACROSS, CHANNELS, DOWN, FLOW_STEP, FOLLOWED, FULL, KEPT
from .flow import follow, worth_following
from .mismatch import (
    CONTRAST,
    INVALID,
    LEVELS,
    LIGHT,
    LIMIT,
    MEASURED,
    STATE,
    VARIANCE,
    WORST,
    Slack,
    learn,
    reading_of,
    scores_of,
)

# Lengths, in cells.
_HALO = 24  # Around a tile: wider than a mask spreads, and room for flow to look.
_GROW = 4  # By which a mask passes what moved, so that it can fade outside it.
_FEATHER = 4
_EDGE_FADE = 2
_FAINT_SIDE = 7  # Of the square over which a faint difference must hold.

_FADE = (0.8 * LIMIT, 1.4 * LIMIT)  # The scores between which a cell is left out.
_RAMP = np.interp(np.arange(WORST + 1), _FADE, [FULL, 0]).astype(np.uint8)
_FAINT_GAIN = 1.15

_USUAL_QUANTILE, _USUAL_SCORE = 0.6, 0.3 * LIMIT  # A sound frame's flat cells stay below this.
_FLAT_QUANTILE, _NOISY_QUANTILE = 0.25, 0.75
_MOST_SLACK, _ENDLESS_SLACK = 3, Slack(1e6, 1e6)
_SLACK_CELLS = 1 << 15  # Enough for those quantiles.
_BLOWN_TRUST = 0.5


class Motion(NamedTuple):
    fields: Raster  # For each cell, the channels that `fields.py` names.
    highlights: Array  # See `highlight_map`.

    @property
    def masks(self) -> Array:
        """For each cell and each layer but the first: `FULL` to use it, 0 to leave it out."""
        return self.fields[:, :][..., KEPT::CHANNELS]

    def kept(self, layer: int) -> Raster:
        """For each cell, from 0 to 1: how far a layer other than the first is used."""
        return pointwise(partial(_kept, layer), self.fields)


def _kept(layer: int, fields: Array) -> Array:
    return fields[..., (layer - 1) * CHANNELS + KEPT] / np.float32(FULL)


def find_motion(
    layers: Sequence[Layer],
    samples: Sequence[Array],
    comparable: Sequence[bool],
    cell_size: int,
    workspace: Workspace,
) -> Motion:
    """From layers of cells in merging order: the reference, darker ones, then brighter ones.

    Each after the first is `comparable` if it shares enough tones with those before to be judged.
    """
    reference, shape = layers[0], layers[0].codes.shape
    known, slack = reading_of(samples[0], reference, reference.exposure), []
    for layer, cells, can_judge in zip(layers[1:], samples[1:], comparable, strict=True):
        reading = reading_of(cells, layer, reference.exposure)
        slack.append(_slack(reading, known) if can_judge else _ENDLESS_SLACK)
        scores = scores_of(reading, known, slack[-1])
        learn(known, reading, layer.exposure < reference.exposure, scores, scores > 0)

    darkest_code = np.nan_to_num(np.minimum.reduce([samples[0][:, k] for k in range(3)]))
    trust = reference.tables.trust[(darkest_code * (LEVELS - 1)).astype(np.intp)]
    blown = np.flatnonzero(trust < _BLOWN_TRUST)
    places = blown * sample_step(shape) * sample_stride(shape)
    light, measured = known[LIGHT : LIGHT + 3, blown].T, known[STATE, blown] == MEASURED

    fields = Computed(
        (*shape[:2], CHANNELS * len(slack)),
        np.dtype(np.int16),
        partial(_fields, layers, slack, cell_size),
    )
    stored = workspace.store("finding what moved", fields, cover(Box.whole(shape), *CHUNK))
    return Motion(stored, highlight_map(places, light, measured, shape))


def _slack(reading: Array, known: Array) -> Slack:
    """What most of a frame's flatter cells do is not motion. A wind can stir all the others."""
    stride = reading.shape[1] // _SLACK_CELLS | 1
    reading, known = (np.ascontiguousarray(each[:, ::stride]) for each in (reading, known))
    judged = (reading[STATE] == MEASURED) & (known[STATE] == MEASURED)
    if not judged.any():
        return Slack()
    contrast = (reading[CONTRAST] + known[CONTRAST])[judged]
    light = np.maximum(reading[LIGHT + 1], known[LIGHT + 1])[judged]
    noise = (reading[VARIANCE + 1] + known[VARIANCE + 1])[judged] / light**2

    def excess(slack: Slack, among: Array) -> float:
        scores, detail = scores_of(reading, known, slack)[judged][among], contrast[among]
        usual = np.quantile(scores[detail <= np.quantile(detail, _FLAT_QUANTILE)], _USUAL_QUANTILE)
        return float(np.clip(usual / _USUAL_SCORE, 1, _MOST_SLACK))

    noisy = noise >= np.quantile(noise, _NOISY_QUANTILE)
    noisiness = excess(Slack(), noisy)
    return Slack(excess(Slack(1, noisiness), np.ones_like(noisy)), noisiness)


def _fields(layers: Sequence[Layer], slack: Sequence[Slack], cell_size: int, box: Box) -> Array:
    """Flow depends on all that it sees, so it is always found in the tiles of one fixed grid."""
    whole = Box.whole(layers[0].codes.shape)
    result = np.empty((*box.shape, CHANNELS * len(slack)), np.int16)
    top, left = box.top - box.top % CHUNK[0], box.left - box.left % CHUNK[1]
    for corner in cover(Box(top, box.bottom, left, box.right), *CHUNK):
        tile = corner._replace(bottom=corner.top + CHUNK[0], right=corner.left + CHUNK[1])
        area, part = tile.grown(_HALO).overlap(whole), tile.overlap(box)
        fields = _tile_fields(layers, slack, cell_size, area)
        result[part.within(box)] = fields.transpose(1, 2, 0)[part.within(area)]
    return result


def _tile_fields(layers: Sequence[Layer], slack: Sequence[Slack], size: int, area: Box) -> Array:
    reference = layers[0]
    known = reading_of(reference.codes[area.slices], reference, reference.exposure)
    covered = known[STATE] != INVALID
    fields = np.zeros((len(slack), CHANNELS, *area.shape), np.int16)
    for layer, allowed, own in zip(layers[1:], slack, fields, strict=True):
        reading = reading_of(layer.codes[area.slices], layer, reference.exposure)
        is_darker = layer.exposure < reference.exposure
        scores = scores_of(reading, known, allowed)
        own[KEPT] = _soft_mask(scores)
        for box in worth_following(own[KEPT], reading, known, is_darker):
            planes = (slice(None), *box.slices)
            flow = follow(reading[planes], known[planes], own[KEPT][box.slices], allowed, is_darker)
            here = own[planes]
            used = flow.mask > here[FOLLOWED]
            np.copyto(here[FOLLOWED], flow.mask, where=used)
            for channel, cells in ((ACROSS, flow.across), (DOWN, flow.down)):
                steps = np.clip(np.rint(cells * (size / FLOW_STEP)), -32767, 32767)
                np.copyto(here[channel], steps, "unsafe", where=used | (here[FOLLOWED] == 0))
            moved = flow.mask > FULL // 2
            np.copyto(reading[planes], flow.reading, where=moved)
            np.copyto(scores[box.slices], flow.scores, where=moved)
        np.minimum(own[KEPT], FULL - own[FOLLOWED], out=own[KEPT])
        learn(known, reading, is_darker, scores, own[KEPT] + own[FOLLOWED] > FULL // 2)
        if (missing := (reading[STATE] == INVALID) & covered).any():
            np.minimum(own[KEPT], _faded_before(missing), out=own[KEPT])
    return fields.reshape(-1, *area.shape)


def _faded_before(missing: Array) -> Array:
    """A mask that hides the seam where a frame ends."""
    side = (2 * _EDGE_FADE + 1,) * 2
    inside = cv2.erode((~missing).view(np.uint8) * np.uint8(FULL), np.ones(side, np.uint8))
    return np.asarray(cv2.blur(inside, side))


def _soft_mask(scores: Array) -> Array:
    """Small strong differences count, and so do broad faint ones: a dark coat in a dark wood."""
    strong = cv2.GaussianBlur(scores, (3, 3), 0)
    faint = cv2.blur(np.minimum(scores, LIMIT), (_FAINT_SIDE,) * 2)
    steady = cv2.max(strong, cv2.convertScaleAbs(faint, alpha=_FAINT_GAIN))
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * _GROW + 1,) * 2)
    grown = cv2.erode(cv2.LUT(steady, _RAMP), disc)
    return np.asarray(cv2.GaussianBlur(grown, (2 * _FEATHER + 1,) * 2, _FEATHER / 2))
