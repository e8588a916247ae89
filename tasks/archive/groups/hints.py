"""Neighbours that look like a bracket, but have no exposures by which to be merged."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise

from ..config.options import MAX_FRAMES
from .grouping import Frame, Pair

# As the codes' usual curve gives them, which understates what a camera's own curve hides.
_LEAST_STEP, _LEAST_SPAN = 0.4, 1.2


def untagged_brackets(
    items: list[list[Frame]], steps: Callable[[Sequence[Pair]], list[float | None]]
) -> Iterator[list[Frame]]:
    """`steps` gives by how many stops each pair's second is brighter, or 0 for another view."""
    pairs = [
        (first[0], second[0])
        for first, second in pairwise(items)
        if _is_untagged(first)
        and _is_untagged(second)
        and first[0].header[:2] == second[0].header[:2]
    ]
    runs: list[tuple[list[Frame], list[float]]] = []
    for (first, second), step in zip(pairs, steps(pairs), strict=True):
        if step:
            if not runs or runs[-1][0][-1] is not first:
                runs.append(([first], []))
            runs[-1][0].append(second)
            runs[-1][1].append(step)
    for frames, rises in runs:
        steep = [at for at, rise in enumerate(rises) if abs(rise) >= _LEAST_STEP]
        if not steep:
            continue
        # Equal frames at either end are pictures of their own. A time-lapse has few steep steps.
        start, end = steep[0], steep[-1] + 1
        levels = list(accumulate(rises[start:end], initial=0.0))
        if max(levels) - min(levels) >= _LEAST_SPAN and 2 * len(steep) >= end - start:
            yield frames[start : end + 1]


def _is_untagged(item: list[Frame]) -> bool:
    header = item[0].header
    return len(item) == 1 and header.level is None and header.may_be_a_frame


def advice(frames: list[Frame]) -> str:
    last, count = os.path.basename(frames[-1].path), len(frames)
    counted = f"`brackets: {count}`" if count <= MAX_FRAMES else "`brackets` to a number of frames"
    return (
        f"{frames[0].path} to {last}: these {count} look like a bracket, but record no exposures, "
        f"so they are not merged; to merge them, put an exposure list beside them, or set "
        f"{counted} or `brackets: folder` (flag --brackets), or give them to `evenlight merge`"
    )
