"""Comparing a frame's cells with the best that earlier frames showed of them.

Both are held as readings: float32 arrays whose first axis has the planes named below.
"""

from typing import NamedTuple

import numpy as np

from ...base.jit import kernel
from ...tiles.raster import Array
from ..calibration.noise import Layer
from ..cells import GREEN, PEAK, SPREAD

LEVELS = 4096  # Cells hold mean codes, which are looked up in tables of this length.

LIGHT, VARIANCE = 0, 3  # Three planes each, on the reference's scale.
CONTRAST, STATE = 6, 7
_PLANES = 8
INVALID, MEASURED, CLIPPED = 0, 1, 2  # A clipped cell only says that there was at least this much.

# Scores are bytes. At LIMIT, a cell differs by just what is allowed.
UNJUDGED, LIMIT, WORST = 0, 64, 255

_f = np.float32
_DARK_CODE = _f(0.04)  # Keeps the contrast of black cells finite.
# What is allowed, as shares of the light. Edges never line up exactly, and cameras distort
# colours as they clip.
_FLAT_SHARE, _SHARE_PER_CONTRAST, _CLIPPED_SHARE = _f(0.1), _f(0.25), _f(0.2)
_CROSSTALK = _f(0.3)  # How far a weak channel is judged by the brightest one.
_NOISE_VARIANCES = _f(6)


class Slack(NamedTuple):
    """Factors on the difference that is allowed."""

    curve: float = 1  # For a camera that strays from any one curve,
    noise: float = 1  # and for one that is noisier than its ISO suggests.


def reading_of(cells: Array, layer: Layer, reference_exposure: float) -> Array:
    """The reading of a layer's (..., 5) `cells`."""
    flat = np.ascontiguousarray(cells).reshape(-1, cells.shape[-1]).view()
    flat.flags.writeable = False
    reading, table = np.empty((_PLANES, len(flat)), np.float32), layer.tables
    gain = _f(reference_exposure / layer.exposure)
    _read(flat, table.light, table.variance, table.clipped, gain, reading)
    return reading.reshape(_PLANES, *cells.shape[:-1])


def scores_of(reading: Array, known: Array, slack: Slack) -> Array:
    """How far each cell is from what is `known`."""
    scores = np.empty(reading[0].size, np.uint8)
    _score(
        _flat(reading), _flat(np.ascontiguousarray(known)), _f(slack.curve), _f(slack.noise), scores
    )
    return scores.reshape(reading.shape[1:])


def learn(known: Array, reading: Array, is_darker: bool, scores: Array, kept: Array) -> None:
    """Take into `known` the cells that agree with it and say more: less clipped, or less noisy.

    A brighter frame is believed only where it is `kept`, which is a plane of booleans.
    """
    _learn(_flat(known), _flat(reading), is_darker, scores.reshape(-1), kept.reshape(-1))


def _flat(reading: Array) -> Array:
    return reading.reshape(_PLANES, -1)


@kernel
def _read(
    cells: Array, light: Array, variance: Array, clipped: Array, gain: np.float32, out: Array
) -> None:
    last = _f(len(light) - 1)
    for n in range(len(cells)):
        if np.isnan(cells[n, GREEN]):
            for plane in range(_PLANES):
                out[plane, n] = INVALID
            continue
        for channel in range(3):
            code = np.uint32(cells[n, channel] * last + _f(0.5))
            out[LIGHT + channel, n] = light[code, channel] * gain
            out[VARIANCE + channel, n] = variance[code, channel] * gain * gain
        out[CONTRAST, n] = cells[n, SPREAD] / (cells[n, GREEN] + _DARK_CODE)
        out[STATE, n] = CLIPPED if clipped[np.uint32(cells[n, PEAK] * last)] > 0 else MEASURED


@kernel
def _score(
    reading: Array, known: Array, slack: np.float32, noisiness: np.float32, scores: Array
) -> None:
    variances = _NOISE_VARIANCES * noisiness * noisiness
    for n in range(len(scores)):
        is_clipped, was_clipped = reading[STATE, n] == CLIPPED, known[STATE, n] == CLIPPED
        share = _FLAT_SHARE * slack
        share += _SHARE_PER_CONTRAST * min(reading[CONTRAST, n], known[CONTRAST, n])
        share += _CLIPPED_SHARE if is_clipped | was_clipped else _f(0)
        brightest = max(known[LIGHT, n], known[LIGHT + 1, n], known[LIGHT + 2, n])
        worst = _f(0)
        for channel in range(3):
            value, before = reading[LIGHT + channel, n], known[LIGHT + channel, n]
            gap = value - before
            gap = _f(0) if ((gap < 0) & is_clipped) | ((gap > 0) & was_clipped) else gap
            noise = reading[VARIANCE + channel, n] + known[VARIANCE + channel, n]
            lesser = min(value, before)
            allowed = share * (lesser + _CROSSTALK * (brightest - lesser))
            worst = max(worst, gap * gap / (allowed * allowed + variances * noise))
        score = min(_f(1) + np.sqrt(worst) * _f(LIMIT), _f(WORST))
        unseen = (known[STATE, n] == INVALID) | (reading[STATE, n] == INVALID)
        scores[n] = np.int32(_f(UNJUDGED) if unseen | (is_clipped & was_clipped) else score)


@kernel
def _learn(known: Array, reading: Array, is_darker: bool, scores: Array, kept: Array) -> None:
    for n in range(len(scores)):
        if known[STATE, n] == MEASURED:
            better = kept[n] and not is_darker and reading[STATE, n] == MEASURED
        else:
            better = is_darker or known[STATE, n] == INVALID
        if better and scores[n] <= LIMIT and reading[STATE, n] != INVALID:
            for plane in range(_PLANES):
                known[plane, n] = reading[plane, n]
