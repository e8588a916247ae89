"""Weighing the exposure tags against the pixels, to settle the response and the exposures.

A step is the log of the ratio between the exposures of a frame and the next darker one.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...tiles.raster import Array
from ..cells import GREEN, PEAK
from .curve import fit_response, with_usual_contrast
from .response import Response
from .transfer import Transfer, black_levels, measure_transfer, white_level

STOP = float(np.log(2))

_WRONG_TAG = 0.2 * STOP
_CLEAR_CODES = 6  # Above black, in errors of a code. Below that, cameras crush their shadows.
_TELLING_RATIO, _LEAST_TELLING = 1.3, 30  # A curve needs so many codes that rise by so much.
_WIDE_STEP = 4 * STOP
_LEAST_DRIFT = 0.05
_MOST_ERROR = 0.2  # Frames that overlap only in their noise say nothing of colour.


class Calibration(NamedTuple):
    response: Response
    exposures: Array
    tints: Array  # (frames, 3): how each frame's white balance differs from the darkest's.
    used_tags: bool
    guessed: Array  # For each step: whether neither tags nor shared pixels could give it.
    is_blank: bool  # No frame has anything but black and white.
    is_linear: bool  # The codes were found to be in proportion to the light.


class _Evidence(NamedTuple):
    """What the pixels say of each step under some response."""

    steps: Array
    uncertainty: Array  # Infinite where they say nothing.
    drift: Array  # (steps, 3): each channel's departure from the step.
    misfit: float  # The typical disagreement between shadows and highlights, per unit of step.


def calibrate(
    samples: Sequence[Array],
    tags: Array,
    code_error: float,
    known: Response | float | None,
    likely_linear: bool,
    gaps: Sequence[int] = (),
) -> Calibration:
    """From the cells of frames in order of brightness, and their log exposures (NaN: unknown).

    `known` is the response, or the power that makes the codes linear, if either is known. The
    frames in `gaps` share only noise with the next, which must not bend the curve.
    """
    white = known.white if isinstance(known, Response) else white_level(samples)
    transfer = measure_transfer(samples, white, code_error)
    black = black_levels(transfer, code_error)
    transfer = transfer.where(transfer.low > black[transfer.channel] * 1.15 + code_error / 4)
    tagged = np.diff(tags)

    response = Response.power(known, 0.0, white) if isinstance(known, float) else known
    is_linear, faintest = False, black[GREEN] + code_error
    if response is None:
        linear = Response.power(1, black, white)
        seen = _evidence(linear, transfer, tagged)
        scale = _tag_scale(seen, tags)
        # Any power law fits the pixels as well as a straight line does, so the tags must agree.
        if seen.misfit < 0.012 and (likely_linear if scale is None else scale < 1.55):
            response, is_linear = linear, True
        elif gaps:
            rest = transfer.where(~np.isin(transfer.pair, gaps))
            if np.count_nonzero(rest.high > _TELLING_RATIO * rest.low) >= _LEAST_TELLING:
                transfer = rest
            else:
                response = Response.typical(black, white)

    if isinstance(response, Response):
        seen = _evidence(response, transfer, tagged)
        scale = _tag_scale(seen, tags)
        sound = (abs(tagged - seen.steps) < seen.uncertainty / 2) & (scale is not None)
        steps = np.where(sound, tagged, seen.steps)
    else:
        response, steps = fit_response(transfer, black, white, np.nan_to_num(tagged), None)
        seen = _evidence(response, transfer, tagged)._replace(steps=steps)
        scale = _tag_scale(seen, tags)
        if scale is not None and len(transfer.low):
            steps = seen.steps * scale
            sound = abs(tagged - steps) < np.maximum(_WRONG_TAG, 3 * scale * seen.uncertainty)
            steps = np.where(sound, tagged, steps)
            # A step that the pixels cannot see says nothing of the curve.
            held = sound & np.isfinite(seen.uncertainty)
            held = held if steps[held].sum() > 0.3 else np.isfinite(seen.uncertainty)
            response, steps = fit_response(transfer, black, white, steps, held)
            seen = _evidence(response, transfer, tagged)
        elif len(transfer.low):
            response, power = with_usual_contrast(response)
            steps, seen = steps * power, seen._replace(drift=seen.drift * power)

    clear = transfer.where(transfer.low > black[transfer.channel] + _CLEAR_CODES * code_error)
    channels = [len(set(clear.channel[clear.pair == pair])) for pair in range(len(steps))]
    untold = ~((tagged >= 0) & (scale is not None))
    guessed = np.less(channels, 2) & untold
    if known is None and not is_linear and untold.any():
        # Where a frame is all noise, a flat curve and a small step fit it as well as the truth.
        typical = Response.typical(black, white)
        least_steps = np.array([_least_step(typical, a, b, faintest) for a, b in pairwise(samples)])
        understated = untold & (least_steps > np.maximum(2 * steps, _WIDE_STEP))
        if understated.any() and not gaps:
            gaps = np.flatnonzero(understated).tolist()
            return calibrate(samples, tags, code_error, known, likely_linear, gaps)
        guessed |= understated
    guessed |= steps < -_WRONG_TAG  # Brighter frames follow darker ones.
    for pair in np.flatnonzero(guessed).tolist():
        least = _least_step(response, samples[pair], samples[pair + 1], faintest)
        steps[pair] = max(steps[pair], least)
    exposures = np.r_[0, np.cumsum(steps)]
    offsets = (tags - exposures)[np.isfinite(tags)]
    exposures += np.median(offsets if len(offsets) else -exposures)
    drifted = np.ptp(seen.drift, axis=1) > np.maximum(_LEAST_DRIFT, seen.uncertainty)
    drifted &= (seen.uncertainty < _MOST_ERROR) & ~guessed
    tints = np.exp(np.cumsum(np.r_[np.zeros((1, 3)), seen.drift * drifted[:, None]], axis=0))
    is_blank = not any(
        ((cells[:, PEAK] > black.max() + code_error) & (cells[:, PEAK] < 0.98 * white)).any()
        for cells in samples
    )
    used_tags = scale is not None
    return Calibration(response, np.exp(exposures), tints, used_tags, guessed, is_blank, is_linear)


def _least_step(response: Response, dark: Array, bright: Array, faintest_code: float) -> float:
    """What a step must at least be, for frames that overlap only where one is black or white."""
    floor = response.decode(np.array(faintest_code), GREEN) + 1e-9
    low, high = (np.sort(cells[~np.isnan(cells[:, GREEN]), GREEN]) for cells in (dark, bright))
    ranks = np.linspace(0.05, 0.95, 19)
    low, high = (response.decode(it[(ranks * len(it)).astype(int)], GREEN) for it in (low, high))
    return float(np.log(np.max((high + floor) / (low + floor))))


def _evidence(response: Response, transfer: Transfer, tagged: Array) -> _Evidence:
    ratios, errors = np.empty((2, len(transfer.low)))
    for channel in range(3):
        own = transfer.channel == channel
        low, high, error = transfer.low[own], transfer.high[own], transfer.error[own]
        g = np.log(
            response.decode(np.array([low, high, low + error, high + error]), channel) + 1e-12
        )
        ratios[own], errors[own] = g[1] - g[0], np.hypot(g[2] - g[0], g[3] - g[1])
    weights = 1 / (errors**2 + 0.01**2)

    steps, uncertainty = np.nan_to_num(tagged), np.full(len(tagged), np.inf)
    drift, misses = np.zeros((len(tagged), 3)), np.empty_like(ratios)
    for pair in np.unique(transfer.pair):
        own = transfer.pair == pair
        channels = [own & (transfer.channel == channel) for channel in range(3)]
        levels = np.array([_weighted_median(ratios[rows], weights[rows]) for rows in channels])
        misses[own] = abs(ratios[own] - levels[transfer.channel[own]])
        steps[pair] = np.nanmean(levels)
        drift[pair] = np.nan_to_num(levels - steps[pair])
        uncertainty[pair] = _weighted_median(np.hypot(misses[own], errors[own]), weights[own])
    misses /= np.maximum(steps[transfer.pair], 0.5)
    misfit = _weighted_median(misses, weights) if len(misses) >= 12 else np.inf
    return _Evidence(steps, uncertainty, drift, misfit)


def _tag_scale(seen: _Evidence, tags: Array) -> float | None:
    """The factor that takes the pixels' steps to the tags', or None if the tags say nothing."""
    tagged_frames = np.flatnonzero(np.isfinite(tags))
    # Each step has a vote, so one wrong tag is outvoted. The whole span breaks ties.
    first, second = np.r_[tagged_frames[:-1], 0], np.r_[tagged_frames[1:], len(tags) - 1]
    levels = np.r_[0, np.cumsum(seen.steps)]
    span, tagged = levels[second] - levels[first], tags[second] - tags[first]
    uncertainty = np.array(
        [np.linalg.norm(seen.uncertainty[a:b]) for a, b in zip(first, second, strict=True)]
    )
    usable = np.isfinite(tagged + uncertainty) & (span > 0.05)
    if not usable.any():
        return 1.0 if np.isfinite(tags).all() and np.isinf(seen.uncertainty).any() else None
    weights = np.r_[np.ones(len(span) - 1), 0.6] / (uncertainty**2 + 0.05**2)
    scale = _weighted_median(tagged[usable] / span[usable], weights[usable])
    return scale if 0.25 < scale < 3.2 else None


def _weighted_median(values: Array, weights: Array) -> float:
    if not len(values):
        return np.nan
    order = np.argsort(values, kind="stable")
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
