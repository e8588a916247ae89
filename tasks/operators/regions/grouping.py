"""Chen's perceptual grouping: regions grow from the brightest block by earth mover's distance.

A signature is the mean and the share of the darkest, middle and brightest third of a set's range,
as six numbers. Levels are whole numbers, so that a growing region needs only its histogram.
"""

import heapq
from typing import Any

import numpy as np

from ...base.jit import inline, kernel
from ...tiles.raster import Array
from .blocks import Blocks, partition, touching

LEVELS_PER_UNIT = 256

# Candidates are ranked again only when the region's signature has moved by this much.
_DRIFT = 0.02
_SMALLEST_REGION = 0.002  # As a share of the image.


def find_regions(logs: Array, theta: float, delta: float, wrap: bool) -> Array:
    """Number the regions of a plane of log luminance from 1, brightest seed first; holes are 0."""
    blocks = partition(logs, wrap)
    labels = np.full(logs.shape, -1)
    if len(blocks.pixels):
        values = logs.ravel()[blocks.pixels]
        levels = np.rint((values - values.min()) * LEVELS_PER_UNIT).astype(np.int64)
        regions = group(blocks, levels, theta, delta)
        labels.ravel()[blocks.pixels] = np.repeat(regions, np.diff(blocks.starts))
        labels[labels >= 0] = _absorb_specks(labels, logs, wrap)[labels[labels >= 0]]
    return np.asarray(labels + 1, np.uint16)


def group(
    blocks: Blocks, levels: Array, theta: float, delta: float, drift: float = _DRIFT
) -> Array:
    """Each block's region. `levels` are those of `blocks.pixels`."""
    signatures = _block_signatures(levels, blocks.starts)
    seeds = np.argsort(-signatures[:, 2], kind="stable")
    theta, delta, drift = (float(limit * LEVELS_PER_UNIT) for limit in (theta, delta, drift))
    histogram = np.zeros(levels.max() + 1, np.int64)
    return _grow(blocks, levels, signatures, seeds, histogram, theta, delta, drift)


def _absorb_specks(labels: Array, logs: Array, wrap: bool) -> Array:
    """New numbers for the regions, after each tiny one has joined its most similar neighbour."""
    opaque = labels >= 0
    sizes, sums = np.bincount(labels[opaque]), np.bincount(labels[opaque], logs[opaque])
    least = _SMALLEST_REGION * sizes.sum()
    first, second = touching(labels, wrap)
    into = np.arange(len(sizes))
    while True:
        size = np.bincount(into, sizes, len(into))
        mean = np.bincount(into, sums, len(into)) / np.maximum(size, 1)
        a, b = into[first], into[second]
        # Only ever into a larger region, so that no two swallow each other.
        moves = (size[a] < least) & ((size[b] > size[a]) | (size[b] == size[a]) & (b < a))
        if not moves.any():
            break
        a, b = a[moves], b[moves]
        ranked = np.lexsort((np.abs(mean[a] - mean[b]), a))
        best = ranked[np.diff(a[ranked], prepend=-1) > 0]
        step = np.arange(len(into))
        step[a[best]] = b[best]
        while (step[step] != step).any():
            step = step[step]
        into = step[into]
    into[size[into] < least] = np.argmax(size)  # Islands among holes have no neighbour.
    return np.asarray(np.unique(into, return_inverse=True)[1])


@inline
def _third(level: Any, least: Any, most: Any) -> Any:
    return min(3 * (level - least) // max(most - least, 1), 2)


@inline
def _finish(sums: Any, signature: Any) -> None:
    """From three sums and three counts. An empty third repeats the mean below it."""
    for third in range(3):
        count = sums[3 + third]
        signature[third] = sums[third] / count if count else signature[third - 1]
        signature[3 + third] = count / (sums[3] + sums[4] + sums[5])


@kernel
def distance(p: Array, q: Array) -> float:
    """In one dimension, the cheapest way to move earth keeps its order."""
    i = j = 0
    have, need, work = p[3], q[3], 0.0
    while True:
        moved = min(have, need)
        work += moved * abs(p[i] - q[j])
        have, need = have - moved, need - moved
        if i < 2 and (have <= need or j == 2):
            i += 1
            have += p[3 + i]
        elif j < 2:
            j += 1
            need += q[3 + j]
        else:
            return float(work)


@kernel
def _block_signatures(levels: Array, starts: Array) -> Array:
    signatures, sums = np.zeros((len(starts) - 1, 6)), np.zeros(6)
    for block in range(len(signatures)):
        own = levels[starts[block] : starts[block + 1]]
        least = most = own[0]
        for level in own:
            least, most = min(least, level), max(most, level)
        sums.fill(0)
        for level in own:
            sums[_third(level, least, most)] += level
            sums[3 + _third(level, least, most)] += 1
        _finish(sums, signatures[block])
    return signatures


@kernel
def _grow(
    blocks: Blocks,
    levels: Array,
    signatures: Array,
    seeds: Array,
    histogram: Array,
    theta: float,
    delta: float,
    drift: float,
) -> Array:
    regions, offered = np.zeros(len(seeds), np.int64), np.zeros(len(seeds), np.int64)
    sums, signature, ranked_by = np.zeros(6), np.zeros(6), np.zeros(6)
    region = 0
    for seed in seeds:
        if regions[seed]:
            continue
        region += 1
        least = most = levels[blocks.starts[seed]]
        sums.fill(0)
        candidates = [(0.0, seed)]
        while candidates and (candidates[0][0] < theta or not regions[seed]):
            block = heapq.heappop(candidates)[1]
            regions[block] = region
            before = least, most
            for level in levels[blocks.starts[block] : blocks.starts[block + 1]]:
                least, most = min(least, level), max(most, level)
                histogram[level] += 1
                sums[_third(level, least, most)] += level
                sums[3 + _third(level, least, most)] += 1
            if (least, most) != before:  # The thirds have moved.
                sums.fill(0)
                for level in range(least, most + 1):
                    sums[_third(level, least, most)] += level * histogram[level]
                    sums[3 + _third(level, least, most)] += histogram[level]
            _finish(sums, signature)
            for other in blocks.neighbours[blocks.links[block] : blocks.links[block + 1]]:
                free = not regions[other] and offered[other] != region
                if free and distance(signatures[block], signatures[other]) < delta:
                    offered[other] = region
                    heapq.heappush(candidates, (distance(signature, signatures[other]), other))
            ending = len(candidates) > 0 and candidates[0][0] >= theta
            if ending or block == seed or distance(signature, ranked_by) >= drift:
                for i in range(len(candidates)):
                    other = candidates[i][1]
                    candidates[i] = distance(signature, signatures[other]), other
                heapq.heapify(candidates)
                _finish(sums, ranked_by)
        histogram[least : most + 1].fill(0)
    return regions - 1
