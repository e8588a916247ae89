"""Notes on neighbours that seem to be a bracket, and are not merged."""

import os
from collections.abc import Iterator
from itertools import accumulate, pairwise

from ..config.options import MAX_FRAMES
from .automatic import least_likeness
from .frames import Compare, Frame

# As the codes' usual curve gives them, which understates what a camera's own curve hides.
_LEAST_STEP, _LEAST_SPAN = 0.4, 1.2


def untagged_brackets(items: list[list[Frame]], compare: Compare) -> Iterator[list[Frame]]:
    """Runs of one view that grow brighter or darker, with no exposures by which to be merged."""
    pairs = [
        (first[0], second[0])
        for first, second in pairwise(items)
        if _is_untagged(first)
        and _is_untagged(second)
        and first[0].header[:2] == second[0].header[:2]
    ]
    runs: list[tuple[list[Frame], list[float]]] = []
    for (first, second), (likeness, step, *_) in zip(pairs, compare(pairs), strict=True):
        if step is not None and (likeness or 0) >= least_likeness(abs(step)):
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


def equally_bright(frames: list[Frame]) -> str:
    return (
        f"{frames[0].path} to {os.path.basename(frames[-1].path)}: the brightness of these "
        f"{len(frames)} does not follow their exposures, as in changing light, so each gets a "
        "picture of its own; to merge them, name them in `groups`"
    )
