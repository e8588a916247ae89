"""Finding the brackets in a run of frames of one view, from their exposures and their times."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import mean, median
from typing import NamedTuple

from ..config.options import MAX_FRAMES

SAME = 0.15  # Stops. Nominal shutter speeds are rounded by less than this.

# The cheapest division of a run wins. A repeated setting at a set's end adds nothing to it, so it
# costs more than a picture of its own. So does a frame that spoils a camera's even steps.
_SET, _SINGLE, _REPEAT, _DOUBLE, _UNEVEN, _PAUSE = 1.0, 0.55, 0.6, 0.3, 0.6, 0.3
_HAIR = 0.001  # It decides between equal divisions.
_BURST_REST, _BURST_PAUSE = 1.5, 3.0  # Seconds: within a camera's own bracket, and beside one.
_JUDGED_STOPS = 0.6  # A smaller step is lost in flicker.
_LEAST_RESPONSE = 0.3  # Stops of brightness for a stop of exposure. Real sets show 0.6 or more.
# A time-lapse has this many frames, and a slower pace or smaller steps than a bracket made by hand.
_LAPSE_FRAMES, _LAPSE_PACE, _LAPSE_STOPS = 8, 20.0, 0.8
_SHORTEST, _LONGEST = 1 / 2000, 25.0  # Seconds. Here a shutter may reach its limit.


class Shot(NamedTuple):
    level: float  # Stops of light gathered: time, aperture and ISO together.
    bias: float  # Exposure compensation in stops, which automatic bracketing records.
    seconds: float  # How long the shutter was open.
    when: float | None
    bracketed: bool = False  # The camera says so.
    step: float | None = None  # How many stops brighter it looks than the frame before.


def idle(before: Shot, after: Shot, dark_frame: bool = True) -> float:
    """The least time for which the camera can have rested between two frames.

    Cameras stamp either end of an exposure, and may follow a long one with an equal dark frame.
    """
    if before.when is None or after.when is None:
        return 0.0
    busy = (2 if dark_frame else 1) * max(before.seconds, after.seconds)
    return max(after.when - before.when - busy, 0.0)


def time_lapses(shots: Sequence[Shot]) -> Iterator[range]:
    """Long runs at an intervalometer's pace, whose exposure drifts and never swings back."""
    times = [shot.when for shot in shots if shot.when is not None]
    start = 0
    for end in range(2, len(times) + 1):
        pace = times[start + 1] - times[start]
        if end < len(times) and abs(times[end] - times[end - 1] - pace) <= max(1, 0.05 * pace):
            continue
        run = shots[start:end]
        if len(run) >= _LAPSE_FRAMES and pace >= 2 and not any(shot.bracketed for shot in run):
            steps = [after.level - before.level for before, after in pairwise(run)]
            swings = min(max(steps), -min(steps)) > _JUDGED_STOPS
            if not swings and (pace >= _LAPSE_PACE or mean(map(abs, steps)) < _LAPSE_STOPS):
                yield range(start, end)
        start = end - 1


def divide(shots: Sequence[Shot]) -> list[int]:
    """The sizes of the consecutive items that the frames form; 1 is a single photo."""
    sizes: list[int] = []
    for part in _cut_around_bursts(shots):
        start = position = 0
        while position < len(part):
            if repeated := _repeated_sets(part, position):
                sizes += _cheapest(part[start:position]) + repeated
                start = position = position + sum(repeated)
            else:
                position += 1
        sizes += _cheapest(part[start:])
    return sizes


def _cut_around_bursts(shots: Sequence[Shot]) -> list[list[Shot]]:
    """A camera fires its own bracket in one go, so a pause beside such a burst ends the set."""
    bursts = [[shots[0]]]
    for before, shot in pairwise(shots):
        if idle(before, shot, dark_frame=False) >= _BURST_PAUSE:
            bursts.append([])
        bursts[-1].append(shot)
    parts = [list(bursts[0])]
    for first, second in pairwise(bursts):
        if any(map(_is_fired_in_one_go, (first, second))) and not _is_held_up(first, second):
            parts.append([])
        parts[-1] += second
    return parts


def _is_held_up(first: Sequence[Shot], second: Sequence[Shot]) -> bool:
    """A full buffer or a dark frame holds a camera up, and it then goes on by the same steps."""
    both = [*first, *second]
    is_stepped = both[0].bracketed or len({shot.bias for shot in both}) == len(both)
    may_be = is_stepped or idle(first[-1], second[0]) < _BURST_PAUSE
    return may_be and len(both) <= MAX_FRAMES and _is_even(both) and not _repeated(both)


def _is_fired_in_one_go(shots: Sequence[Shot]) -> bool:
    is_quick = all(idle(*pair, dark_frame=False) <= _BURST_REST for pair in pairwise(shots))
    return is_quick and shots[0].when is not None and len(_levels(shots)) >= 3


def _levels(shots: Sequence[Shot]) -> list[float]:
    levels: list[float] = []
    for level in sorted(shot.level for shot in shots):
        if not levels or level - levels[-1] > SAME:
            levels.append(level)
    return levels


def _is_even(shots: Sequence[Shot]) -> bool:
    """Whether the steps are a camera's own. Its shutter's limits cut them short."""
    biases = sorted({shot.bias for shot in shots})
    free = [shot for shot in shots if not 0 < shot.seconds <= _SHORTEST and shot.seconds < _LONGEST]
    ladder = biases if len(biases) == len(shots) else _levels(free)
    steps = [high - low for low, high in pairwise(ladder)]
    return not steps or max(steps) - min(steps) < 2 * SAME


def _repeated(shots: Sequence[Shot]) -> list[int]:
    """The frames whose setting an earlier one had. Beyond its limit a shutter repeats itself."""
    return [
        at
        for at, shot in enumerate(shots)
        if any(
            abs(shot.level - other.level) <= SAME and shot.bias == other.bias
            for other in shots[:at]
        )
    ]


def _brightness_follows(shots: Sequence[Shot]) -> bool:
    """It does not when the light changed and the camera made up for it."""
    steps = [(b.level - a.level, b.step) for a, b in pairwise(shots) if b.step is not None]
    if any(
        abs(stated) >= _JUDGED_STOPS and seen / stated < _LEAST_RESPONSE for stated, seen in steps
    ):
        return False
    agreement = sum(stated * seen for stated, seen in steps)
    return agreement >= _LEAST_RESPONSE * sum(stated**2 for stated, _ in steps)


def is_bracket(shots: Sequence[Shot]) -> bool:
    """Whether exposure was varied on purpose, rather than drifting under automatic metering."""
    levels = _levels(shots)
    if len(levels) < 2 or len(shots) > 3 * len(levels) or not _brightness_follows(shots):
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
    if not (same_steps or same_biases) or not (is_bracket(first) and _brightness_follows(second)):
        return False
    if {1, len(first) - 1} & {*_repeated(first)} and not _is_doubled(first):
        return False  # An ordinary shot before or after each set.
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
    cost = _SET + _PAUSE * sum(rest > pause for rest in rests) + _HAIR * math.log1p(max(rests))
    cost += len(_repeated(shots)) * (_DOUBLE if _is_doubled(shots) else _REPEAT)
    if any(map(_is_fired_in_one_go, (shots, shots[1:], shots[:-1]))) and not _is_even(shots):
        cost += _UNEVEN
    return cost if _is_in_a_usual_order(shots) else cost + _HAIR / 2


def _is_doubled(shots: Sequence[Shot]) -> bool:
    """Whether every setting was taken several times in a row, as is done against noise."""
    count = len(_levels(shots))
    each, left = divmod(len(shots), count)
    return each > 1 and not left and _repeated(shots) == [n for n in range(len(shots)) if n % each]


def _is_in_a_usual_order(shots: Sequence[Shot]) -> bool:
    """From one end to the other, or the middle first."""
    levels = [shot.level for shot in shots]
    ladder = sorted(levels)
    return levels in (ladder, ladder[::-1]) or levels[0] == ladder[len(ladder) // 2]
