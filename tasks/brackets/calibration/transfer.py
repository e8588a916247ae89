"""What the sampled cells say about the camera: its black and white, and how codes grow."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...tiles.raster import Array
from ..cells import PEAK, SPREAD

_BINS = 64
_BUDGET = 400_000  # Cells over all frames, which bounds the time that a long bracket takes.
_HIGHEST_BLACK = 0.2
_LOW_FLOOR = 8  # In errors of a code.
_MANY_TONES = 0.06


class Transfer(NamedTuple):
    """Observations: light that gives code `low` in frame `pair` gives `high` in the next one."""

    pair: Array
    channel: Array
    low: Array
    high: Array
    error: Array  # In codes, which run from 0 to 1.

    def where(self, keep: Array) -> "Transfer":
        return Transfer(*(column[keep] for column in self))


def white_level(samples: Sequence[Array]) -> float:
    """The code at which frames clip: 1, unless the brightest one levels off below that."""
    darker, brightest = samples[-2][:, :3].max(axis=1), samples[-1][:, :3].max(axis=1)
    valid = ~np.isnan(darker + brightest)
    darker, brightest = darker[valid], brightest[valid]
    if len(brightest) < 256:
        return 1.0
    start, plateau, top = np.quantile(brightest, [0.75, 0.9, 0.999]).tolist()
    if start > 0.995 * plateau and plateau > 0.97 * top:  # JPEG rings past a broad plateau.
        top = plateau
    below = darker[brightest > 0.99 * top]
    if not 0 < top < 0.99 or len(below) < 0.003 * len(brightest):
        return 1.0
    low, high = np.quantile(below, [0.1, 0.9])
    # An even surface would be even in the darker frame too, and darker there.
    return top if high > 1.25 * low or high > 0.99 * top else 1.0


def measure_transfer(samples: Sequence[Array], white: float, code_error: float) -> Transfer:
    """Median codes of flat, unclipped cells at each brightness, for frames from dark to bright.

    Medians shed both noise, which would flatten the fitted curve, and things that moved.
    """
    rows = [np.empty((0, 5))]
    for pair, (dark, bright) in enumerate(pairwise(samples)):
        usable = (np.maximum(dark[:, PEAK], bright[:, PEAK]) < 0.985 * white) & ~np.isnan(
            dark[:, 0] + bright[:, 0]
        )
        flat = usable & (bright[:, SPREAD] < 0.04 + 0.25 * bright[:, 1])
        keep = np.flatnonzero(flat if flat.sum() > 1000 else usable)
        keep = keep[_thinned(bright[keep, 1], _BUDGET // len(samples))]
        dark, bright = dark.take(keep, axis=0), bright.take(keep, axis=0)
        for channel in range(3):
            medians = _binned(dark[:, channel], bright[:, channel])
            rows.append(np.column_stack([np.tile((pair, channel), (len(medians), 1)), medians]))
    pairs, channels, low, high, error = np.concatenate(rows).T
    return Transfer(pairs.astype(int), channels.astype(int), low, high, error + code_error / 2)


def _thinned(codes: Array, budget: int) -> Array:
    """About `budget` indices. Rare brightnesses are kept whole: a few lamps may be all there is."""
    bins = (np.sqrt(codes) * _BINS).astype(np.intp)
    strides = 1 + np.bincount(bins, minlength=1) * _BINS // budget
    return np.flatnonzero(np.arange(len(codes)) % strides[bins] == 0)


def _binned(low: Array, high: Array) -> Array:
    """For each well-filled bin of brightness: the two medians and their error."""
    bins = (np.sqrt((low + high) / 2) * _BINS).astype(np.intp)
    counts = np.bincount(bins, minlength=1)
    starts = np.cumsum(counts) - counts
    filled = np.flatnonzero(counts >= min(8, max(len(low) // 50, 1)))
    counts, starts = counts[filled], starts[filled]
    quartiles = starts + np.outer([0.25, 0.5, 0.75], counts).astype(np.intp)
    # Adding the bin's number lets one sort order the values of every bin.
    lows, highs, gaps = (
        np.sort(values + 4.0 * bins)[quartiles] - 4 * filled for values in (low, high, high - low)
    )
    return np.column_stack([lows[1], highs[1], (gaps[2] - gaps[0]) * (0.05 + counts**-0.5)])


def black_levels(transfer: Transfer, code_error: float) -> Array:
    """Each channel's code for no light, where that shows: film fog, or a lifted black."""
    black = np.zeros(3)
    for channel in range(3):
        seen = transfer.where(transfer.channel == channel)
        for pair in np.unique(seen.pair):
            low, high = seen.low[seen.pair == pair], seen.high[seen.pair == pair]
            if low[0] > _HIGHEST_BLACK:
                continue
            # More exposure did nothing for the darkest cells, though it did for others.
            if 0.9 < high[0] / (low[0] + 1e-9) < 1.1 and (high > 1.25 * low).any():
                black[channel] = min(np.quantile(seen.low, 0.02), low[0])
                break
            # Or the darker frame has one code for what the brighter shows to be many tones.
            level = low <= 1.1 * low[0] + code_error / 2
            if low[0] > code_error and high[level].max() > 1.3 * high[0] + _MANY_TONES:
                black[channel] = min(np.median(low[level]), seen.low.min() + code_error / 2)
                break
    # One channel may have no dark cells, or colour noise that passes under the floor.
    if np.count_nonzero(black) >= 2 and black.max() < _LOW_FLOOR * code_error:
        black[:] = np.median(black)
    return black if black.min() > black.max() / 2 else np.zeros(3)
