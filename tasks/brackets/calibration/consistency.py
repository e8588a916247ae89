"""Checking that one response explains all frames, and making them agree where it does not."""

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...tiles.raster import Array
from ...tiles.statistics import sample_step
from ..cells import GREEN, PEAK, SPREAD, sample_stride
from ..deghosting.mismatch import LEVELS
from .calibrate import STOP, Calibration
from .noise import Layer

_CELLS = 1 << 14  # Enough for a median.
_LEAST_SHARE = 0.05  # Of the picture: a frame that shows less cannot spoil it.
_CLEAR = 0.12  # The most noise, as a share of the light, in a cell that a frame shows well.
_LOST = 0.5  # The noise at which it shows next to nothing.
# What is this well lit in one frame, over this share of the picture, the next darker must show.
_WELL_LIT, _LEAST_LIT, _FAINT = 0.4, 0.015, 0.35
_WIDEST_HOLE = 0.1  # The share of the picture that may fall between two frames.
_USUAL_QUANTILE = 0.6
_WORST_MISS = 0.25 * STOP
_RANKS = np.linspace(0.005, 0.995, 100)
_SMOOTHING = LEVELS // 32 + 1
_REGIONS, _TONES = 4, 4  # Along each side of the picture, and from black to white.
_FLAT_SPREAD, _FLAT_SHARE = 0.04, 0.25


class Consistency(NamedTuple):
    problem: str | None  # For the user; None if the radiance can be trusted.
    gaps: list[int]  # The frames that share too few tones with the next brighter one.


def check_consistency(
    layers: Sequence[Layer], samples: Sequence[Array], names: Sequence[str], found: Calibration
) -> Consistency:
    """From layers of cells, from dark to bright, and their samples."""
    shape, stride = layers[0].codes.shape, len(samples[0]) // _CELLS | 1
    cells = np.array([sample[::stride] for sample in samples])
    valid = ~np.isnan(cells[..., GREEN])
    codes = (np.nan_to_num(cells) * (LEVELS - 1)).astype(np.intp)
    light, noise, trust = np.empty((3, *valid.shape))
    for k, (_, table, exposure) in enumerate(layers):
        own = sum(table.light[codes[k, :, channel], channel] for channel in range(3))
        variance = sum(table.variance[codes[k, :, channel], channel] for channel in range(3))
        light[k], noise[k] = own / exposure, np.sqrt(3 * variance) / own
        trust[k] = table.trust[codes[k, :, PEAK]] * valid[k]
    shown = (trust == 1) & (noise < _CLEAR)

    gaps = []
    for dark, bright in pairwise(range(len(layers))):
        hole = (noise[dark] > _LOST) & (trust[bright] == 0) & valid[dark] & valid[bright]
        matters = shown[dark].any() and shown[bright].mean() > _LEAST_SHARE
        lit = shown[bright] & valid[dark] & (cells[bright, :, GREEN] > _WELL_LIT)
        unseen = lit.mean() > _LEAST_LIT and np.median(noise[dark, lit]) > _FAINT
        unmeasured = (found.guessed[dark] and matters) or (unseen and not found.used_tags)
        if hole.mean() > _WIDEST_HOLE or unmeasured:
            gaps.append(dark)
    if gaps:
        pair = " and ".join(os.path.basename(name) for name in names[gaps[0] : gaps[0] + 2])
        return Consistency(f"{pair} are too far apart in exposure to be measured", gaps)

    flat = cells[..., SPREAD] < _FLAT_SPREAD + _FLAT_SHARE * cells[..., GREEN]
    places = np.arange(cells.shape[1]) * (stride * sample_stride(shape) * sample_step(shape))
    rows, columns = np.divmod(places, shape[1])
    regions = rows * _REGIONS // shape[0] * _REGIONS + columns * _REGIONS // shape[1]
    groups = regions * _TONES + (codes[..., GREEN] * _TONES // LEVELS)
    misses = prediction_misses(np.log(light), shown & flat, noise, groups)
    problem = (
        "the frames disagree about the scene's brightness, as when a phone processes each "
        "its own way or the light changes"
    )
    return Consistency(problem if misses.max() > _WORST_MISS else None, [])


def prediction_misses(log_light: Array, shown: Array, noise: Array, groups: Array) -> Array:
    """For each frame, the usual gap between its log light and the other frames' merge of it.

    All are (frames, cells). Motion errs both ways, and so cancels in the median of each of the
    `groups`, whose cells are alike in place and tone. A camera's processing does not.
    """
    weights = shown / (noise**2 + 0.01**2)
    total, sums = weights.sum(axis=0), (weights * log_light).sum(axis=0)
    misses, seen = np.zeros(len(shown)), shown.sum(axis=0)
    for k, own in enumerate(shown):
        shared = own & (seen > 1)
        if shared.mean() > _LEAST_SHARE:
            others = (sums - weights[k] * log_light[k])[shared] / (total - weights[k])[shared]
            gaps, group = log_light[k, shared] - others, groups[k, shared]
            counts = np.unique(group, return_counts=True)[1]
            medians = gaps[np.lexsort((gaps, group))][np.cumsum(counts) - (counts + 1) // 2]
            misses[k] = np.quantile(np.repeat(abs(medians), counts), _USUAL_QUANTILE)
    return misses


def corrections(
    layers: Sequence[Layer], samples: Sequence[Array], reference: int, gaps: Sequence[int]
) -> list[Array]:
    """Factors, (LEVELS, 3), on each frame's light that make it agree with the reference's.

    Each frame gets a curve of its own, which gives it the histogram of its neighbour on the
    reference's side. Unlike a comparison cell by cell, that survives frames that do not line up.
    """
    codes = np.linspace(0, 1, LEVELS)
    light = [layer.tables.light / layer.exposure for layer in layers]
    factors = [np.ones((LEVELS, 3)) for _ in layers]
    for k in [*range(reference - 1, -1, -1), *range(reference + 1, len(layers))]:
        inner = k + 1 if k < reference else k - 1
        valid = ~np.isnan(samples[k][:, GREEN] + samples[inner][:, GREEN])
        for channel in range(3) if min(k, inner) not in gaps and valid.any() else ():
            own, other = (np.quantile(samples[n][valid, channel], _RANKS) for n in (k, inner))
            usable = _is_clear(layers[k], own, channel) & _is_clear(layers[inner], other, channel)
            if not usable.any():
                continue
            own, other, before = own[usable], other[usable], light[k][:, channel]
            wanted = np.interp(other, codes, (light[inner] * factors[inner])[:, channel])
            ratios = np.interp(codes, own, np.log(wanted / np.interp(own, codes, before)))
            padded = np.pad(ratios, _SMOOTHING // 2, "edge")
            smooth = np.convolve(padded, np.full(_SMOOTHING, 1 / _SMOOTHING), "valid")
            factors[k][:, channel] = np.maximum.accumulate(before * np.exp(smooth)) / before
    return factors


def _is_clear(layer: Layer, codes: Array, channel: int) -> Array:
    """Whether each code, from 0 to 1, is above the noise and below clipping."""
    table, at = layer.tables, (codes * (LEVELS - 1)).astype(np.intp)
    noise = np.sqrt(table.variance[at, channel]) / table.light[at, channel]
    return np.asarray((noise < _LOST) & (table.clipped[at] == 0))
