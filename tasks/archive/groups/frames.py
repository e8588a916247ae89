"""A file as grouping sees it, and the order in which files were taken."""

import os
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

from ..discover.parts import natural
from .headers import Comparison, Header
from .names import first_taken


class Frame(NamedTuple):
    path: str
    stamp: str
    header: Header
    exposures: str | None = None  # The list that gave its exposure.
    twins: tuple[str, ...] = ()  # The camera's own JPEG or HIF of this RAW.


Pair: TypeAlias = tuple[Frame, Frame]
Compare: TypeAlias = Callable[[Sequence[Pair]], list[Comparison]]


def by_name(frame: Frame) -> tuple[str, str]:
    return natural(os.path.basename(frame.path))


def in_time(frames: list[Frame]) -> list[Frame]:
    """Frames that are in the order of their names. Most cameras' clocks show whole seconds."""
    if any(frame.header.when is None for frame in frames):
        moments = [frames]
    else:
        timed = sorted(frames, key=lambda frame: frame.header.when or 0)
        moments = [list(same) for _, same in groupby(timed, lambda frame: frame.header.when)]
    ordered: list[Frame] = []
    for same in moments:
        first = first_taken([frame.path for frame in same])
        ordered += same[first:] + same[:first]
    return ordered
