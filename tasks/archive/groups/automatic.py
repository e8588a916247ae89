"""Finding brackets unaided. A wrong merge loses a photo and a missed one does not, so any doubt
parts two frames.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from .duplicates import copies
from .frames import Compare, Frame, Pair, in_time
from .headers import Comparison
from .pattern import SAME, Shot, divide, idle, time_lapses

_LONGEST_REST = 300.0  # Seconds. A set made by hand can take minutes between frames.
_FAR_STOPS = 5.0  # Frames further apart than this may have little left in common.


def least_likeness(stops: float) -> float:
    """Unrelated views score up to about 0.1, and one view less the further its exposures differ."""
    return max(0.15, 0.27 - 0.02 * stops)


def find_brackets(
    frames: list[Frame], compare: Compare
) -> tuple[list[list[Frame]], list[list[Frame]]]:
    """The frames as items; and the runs of single photos that only their brightness kept apart."""
    cameras = defaultdict(list)
    for frame in frames:
        header = frame.header
        cameras[header.kind, header.camera, header.when is None, frame.exposures].append(frame)
    items, runs, doubted = [], [], []
    for shot in cameras.values():
        kinds = defaultdict(list)
        copied = copies(shot, compare)
        for frame in shot:
            if frame.path in copied:
                items.append([frame])
            else:
                kinds[frame.header.flash, frame.header.composite].append(frame)
        runs += [run for kind in kinds.values() for run in _runs(in_time(kind))]
    pairs = [pair for run in runs for pair in _pairs(run)]
    compared = dict(zip(pairs, compare(pairs), strict=True))
    for view in (view for run in runs for view in _views(run, compared)):
        steps = [None, *(_step(pair, compared[pair]) for pair in pairwise(view))]
        sizes = divide([_shot(frame, step) for frame, step in zip(view, steps, strict=True)])
        if len(sizes) == len(view) > len(divide([_shot(frame) for frame in view])):
            doubted.append(view)
        start = 0
        for size in sizes:
            items.append(view[start : start + size])
            start += size
    return items, doubted


def _shot(frame: Frame, step: float | None = None) -> Shot:
    said = frame.header
    return Shot(said.level or 0.0, said.bias, said.seconds, said.when, bool(said.bracketed), step)


def _step(pair: Pair, comparison: Comparison) -> float | None:
    """A RAW is compared by its preview, which a converter may have brightened."""
    header = pair[0].header
    return None if header.kind == "raw" and header.bracketed else comparison.step


def _runs(frames: list[Frame]) -> list[list[Frame]]:
    """Frames that their tags let be one set. Far from any change of exposure, one stands alone."""
    jumps = [_stops(*pair) > SAME for pair in pairwise(frames)]
    lapse = {at for run in time_lapses([*map(_shot, frames)]) for at in run}
    runs = [frames[:1]]
    for at, (before, frame) in enumerate(pairwise(frames)):
        if (
            {at, at + 1} & lapse
            or idle(_shot(before), _shot(frame)) > _LONGEST_REST
            or not any(jumps[max(at - 2, 0) : at + 3])
            or bool(before.header.bracketed) != bool(frame.header.bracketed)
            or _starts_a_sequence(*(each.header.sequence for each in frames[at : at + 3]))
        ):
            runs.append([])
        runs[-1].append(frame)
    return runs


def _starts_a_sequence(before: int | None, number: int | None, after: int | None = None) -> bool:
    """Some cameras call every single shot 1, and some leave a sequence's first unnumbered."""
    return before is not None and ((number or 1) < before or (number, after) == (1, 2))


def _pairs(run: list[Frame]) -> Iterator[Pair]:
    for at, (before, frame) in enumerate(pairwise(run)):
        yield before, frame
        if at and _stops(before, frame) > max(_FAR_STOPS, _stops(run[at - 1], frame)):
            yield run[at - 1], frame


def _views(run: list[Frame], compared: dict[Pair, Comparison]) -> list[list[Frame]]:
    """The run, cut where the camera turned to something else."""
    views = [run[:1]]
    for frame in run[1:]:
        pairs = (pair for other in views[-1][-2:] if (pair := (other, frame)) in compared)
        if not any(_is_same_view(pair, compared[pair]) for pair in pairs):
            views.append([])
        views[-1].append(frame)
    return views


def _is_same_view(pair: Pair, comparison: Comparison) -> bool:
    """Frames that a list names are given every benefit of the doubt."""
    least = least_likeness(math.inf if pair[0].exposures else _stops(*pair))
    is_alike = comparison.likeness is None or comparison.likeness >= least
    return is_alike and comparison.monochrome is None


def _stops(first: Frame, second: Frame) -> float:
    return abs((first.header.level or 0) - (second.header.level or 0))
