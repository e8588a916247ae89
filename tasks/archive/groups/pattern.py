"""Finding the brackets in a run of frames of one view, from their exposures and times alone."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ..config.options import MAX_FRAMES

SAME = 0.15  # Stops. Nominal shutter speeds are rounded by less than this.

# The cheapest division of a run wins. One repeated setting stays in its set, but two mean that
# the next set has begun; a repeat after a pause is a picture of its own.
_SET, _SINGLE, _REPEAT, _DOUBLE, _PAUSE = 1.0, 0.55, 0.52, 0.3, 0.3


class Shot(NamedTuple):
    level: float  # Stops of light gathered: time, aperture and ISO together.
    bias: float  # Exposure compensation in stops, which automatic bracketing records.
    seconds: float  # How long the shutter was open.
    when: float | None


def idle(before: Shot, after: Shot) -> float:
    """The least time for which the camera can have rested between two frames.

    Cameras stamp either end of an exposure, and may follow a long one with an equal dark frame.
    """
    if before.when is None or after.when is None:
        return 0.0
    return max(after.when - before.when - 2 * max(before.seconds, after.seconds), 0.0)


def least_likeness(stops: float) -> float:
    """Unrelated views score up to about 0.1, and one view less the further its exposures differ."""
    return max(0.15, 0.27 - 0.02 * stops)


def divide(shots: Sequence[Shot]) -> list[int]:
    """The sizes of the consecutive items that the frames form; 1 is a single photo."""
    sizes: list[int] = []
    start = position = 0
    while position < len(shots):
        if repeated := _repeated_sets(shots, position):
            sizes += _cheapest(shots[start:position]) + repeated
            start = position = position + sum(repeated)
        else:
            position += 1
    return sizes + _cheapest(shots[start:])


def is_bracket(shots: Sequence[Shot]) -> bool:
    """Whether exposure was varied on purpose, rather than drifting under automatic metering."""
    levels: list[float] = []
    for level in sorted(shot.level for shot in shots):
        if not levels or level - levels[-1] > SAME:
            levels.append(level)
    if len(levels) < 2 or len(shots) > 3 * len(levels):
        return False
    span = levels[-1] - levels[0]
    if len({round(shot.bias, 1) for shot in shots}) > 1:
        return span >= (0.9 if len(levels) == 2 else 0.5)
    if len(levels) == 2:
        return span >= 1.5 and len(shots) <= 3
    return span >= 1.25 and median(high - low for low, high in pairwise(levels)) >= 0.4


def _repeated_sets(shots: Sequence[Shot], start: int) -> list[int]:
    """Sets that follow one another with the same steps, though their middle may drift."""
    for size in range(2, min(MAX_FRAMES, (len(shots) - start) // 2) + 1):
        end = start + size
        while end + size <= len(shots) and _repeats(
            shots[end - size : end], shots[end : end + size]
        ):
            end += size
        if end > start + size:
            return [size] * ((end - start) // size)
    return []


def _repeats(first: Sequence[Shot], second: Sequence[Shot]) -> bool:
    shift = second[0].level - first[0].level
    pairs = list(zip(first, second, strict=True))
    same_steps = all(abs(b.level - a.level - shift) <= 2 * SAME for a, b in pairs)
    # At the camera's longest or shortest time the steps are cut short, but not the recorded bias.
    same_biases = all(a.bias == b.bias for a, b in pairs) and len({a.bias for a in first}) > 2
    if not (same_steps or same_biases) or not is_bracket(first):
        return False
    levels = [shot.level for shot in first]
    if not same_biases and abs(shift) > (max(levels) - min(levels)) / 2:
        return False  # A ladder that goes on climbing.
    if first[-1].when is None or second[0].when is None:
        return True
    # Out of step with the true sets, the long pause would fall inside a set.
    longest = max(idle(*pair) for pair in (*pairwise(first), *pairwise(second)))
    return longest <= 2 * (second[0].when - first[-1].when) + 2


def _cheapest(shots: Sequence[Shot]) -> list[int]:
    best = [(0.0, 0)]  # For each count of leading frames: their cost, and the last item's size.
    for end in range(1, len(shots) + 1):
        choices = [(best[end - 1][0] + _SINGLE, 1)]
        for size in range(2, min(MAX_FRAMES, end) + 1):
            if is_bracket(frames := shots[end - size : end]):
                choices.append((best[end - size][0] + _cost(frames), size))
        best.append(min(choices))
    sizes = []
    end = len(shots)
    while end:
        sizes.append(best[end][1])
        end -= sizes[-1]
    return sizes[::-1]


def _cost(shots: Sequence[Shot]) -> float:
    rests = [idle(*pair) for pair in pairwise(shots)]
    pause = 10 + 5 * min(rests)
    cost = _SET + _PAUSE * sum(rest > pause for rest in rests)
    for index, shot in enumerate(shots[1:], 1):
        repeats = [math.isclose(shot.level, other.level, abs_tol=SAME) for other in shots[:index]]
        cost += _DOUBLE if repeats[-1] else _REPEAT if any(repeats) else 0
    return cost
