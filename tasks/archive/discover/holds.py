"""Groups that stay as the ledger has them, so that no finished picture is lost to a new guess."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from ..groups.frames import Frame
from ..records.names import composed, leaf, parent
from ..records.record import Record
from .stamps import alike, size_in


class Hold(NamedTuple):
    name: str
    record: Record
    frames: list[Frame]  # Those of its frames that are there.
    cause: str = ""  # Why it fails.
    note: str = ""

    @property
    def can_be_made(self) -> bool:
        return not self.cause and len(self.frames) == len(self.record.sources)


def holds_among(
    known: dict[str, Record],
    frames: list[Frame],
    groups: list[list[Frame]],
    is_guess: Callable[[Frame], bool],
    is_redone: Callable[[str, Record], bool],
) -> Iterator[Hold]:
    """`known` has the finished pictures that were made from files with these frames' names."""
    # Those in groups know their exposure lists and twins.
    by_name = {_name(frame.path): frame for frame in chain(frames, *groups)}
    group_of = {_name(path): group for group in groups for path in _members(group)}
    in_a_picture = {_name(path) for record in known.values() for path in record.sources}
    for name, record in known.items():
        names = [_name(path) for path in record.sources]
        stamps = dict(zip(names, record.stamps, strict=False))
        there = [by_name[each] for each in names if each in by_name]
        if not (there and record.current and _are_its_frames(there, record, stamps)):
            continue
        theirs = list({id(group): group for n in names if (group := group_of.get(n))}.values())
        is_together = len(theirs) == 1 and all(each in group_of for each in names)
        is_same = is_together and there == theirs[0]
        if is_same or (is_together and not record.grouped_earlier):
            continue
        unread = [frame for frame in there if frame.header.cause or not frame.header.is_taken]
        changed = _changed(there, stamps)
        if unread and len(names) > 1:
            why = unread[0].header.cause or f"{unread[0].path}: is no longer a camera's frame"
            yield Hold(name, record, there, cause=f"{why}; {name} is kept as it is")
        elif is_redone(name, record) or unread or len(changed) == len(there):
            continue
        elif changed and not is_together:
            yield Hold(name, record, there, cause=_no_longer_fits(changed[0], name))
        elif gone := [leaf(path) for path in record.sources if _name(path) not in by_name]:
            yield Hold(name, record, there, note=_lacks(gone, name))
        elif record.grouped_earlier and not changed and all(map(is_guess, there)):
            has_news = any(_name(f.path) not in in_a_picture for group in theirs for f in group)
            if not has_news:
                yield Hold(name, record, there, note=_looks_wrong(there, theirs, name))


def _name(path: str) -> str:
    return composed(leaf(path))


def _members(group: list[Frame]) -> Iterator[str]:
    return (path for frame in group for path in (frame.path, *frame.twins))


def _are_its_frames(frames: list[Frame], record: Record, stamps: dict[str, str]) -> bool:
    """They lie where they lay, or have moved and kept their sizes."""
    if parent(frames[0].path) == parent(record.sources[0]):
        return True
    readable = [frame for frame in frames if not frame.header.cause]
    same = [size_in(f.stamp) == size_in(stamps.get(_name(f.path), "")) for f in readable]
    return any(same) and same.count(False) <= (len(frames) > 2)


def _changed(frames: list[Frame], stamps: dict[str, str]) -> list[Frame]:
    """If none has kept its time, they were copied, and only their sizes tell."""
    pairs = [(frame, stamps[name]) for frame in frames if stamps.get(name := _name(frame.path))]
    if any(alike(then, frame.stamp) for frame, then in pairs):
        return [frame for frame, then in pairs if not alike(then, frame.stamp)]
    return [frame for frame, then in pairs if size_in(then) != size_in(frame.stamp)]


def _no_longer_fits(frame: Frame, name: str) -> str:
    return (
        f"{frame.path}: has changed, and no longer fits its bracket, so {name} is kept as it is; "
        "restore the file, or use --redo to group the frames afresh"
    )


def _lacks(gone: list[str], name: str) -> str:
    return (
        f"{name}: is kept as it is, since it cannot be made again without {', '.join(gone)}; "
        "--redo makes new pictures of the frames that are left"
    )


def _looks_wrong(frames: list[Frame], groups: list[list[Frame]], name: str) -> str:
    def listed(group: list[Frame]) -> str:
        return "+".join(leaf(frame.path) for frame in group)

    if [{f.path for f in frames}] == [{f.path for f in group} for group in groups]:
        return ""  # Only their order differs.
    return (
        f"{name}: was made from {listed(frames)}, which would now be grouped as "
        f"{' and '.join(map(listed, groups))}; it stays until you use --redo on those frames"
    )
