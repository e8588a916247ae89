"""One folder's files as pictures to make: the entry point of grouping."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .grouping import Frame, Pair, group
from .hints import advice, untagged_brackets


class Grouping(NamedTuple):
    items: list[list[Frame]]
    notes: dict[str, str]  # Path: what its owner should know.


def group_folder(
    frames: Sequence[Frame],
    lists: Sequence[str],
    mode: str | int,
    compare: Callable[[Sequence[Pair]], Sequence[Sequence[float] | None]],
    chosen: Sequence[Sequence[str]] = (),
) -> Grouping:
    """`compare` gives `likeness.measure` of pairs, and `chosen` the groups that the user named."""

    def measured(index: int) -> Callable[[Sequence[Pair]], list[float | None]]:
        return lambda pairs: [found[index] if found else None for found in compare(pairs)]

    named = {path for paths in chosen for path in paths}
    items = group([frame for frame in frames if frame.path not in named], lists, mode, measured(0))
    runs = untagged_brackets(items, measured(1)) if mode == "auto" else ()
    notes = {run[0].path: advice(run) for run in runs}
    items += filter(None, ([frame for frame in frames if frame.path in paths] for paths in chosen))
    return Grouping(items, notes)
