"""Files that hold the same shot as another: a RAW's JPEG, and a frame's edited copy."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from itertools import pairwise

from .frames import Compare, Frame
from .names import name_pattern, shorter_names, shot_name, stem

_COPY_SECONDS = 60  # Further apart, `a` and `a-1` are two cards' files that an importer renamed.
_NEIGHBOURS = 8  # On each side: the files that show how the camera itself names and marks them.


def without_twins(frames: list[Frame]) -> list[Frame]:
    """Of a RAW and a JPEG or HIF with one name and one moment, the RAW is used."""
    raws = {shot_name(frame.path): frame for frame in frames if frame.header.kind == "raw"}
    twins = defaultdict(list)
    for frame in frames if raws else ():
        if _may_be_a_twin(frame) and (raw := raws.get(shot_name(frame.path))):
            first, second = raw.header.when, frame.header.when
            if first is None or second is None or abs(first - second) < 2:
                twins[raw.path].append(frame.path)
    dropped = {path for paths in twins.values() for path in paths}
    kept = (frame for frame in frames if frame.path not in dropped)
    return [f._replace(twins=tuple(twins[f.path])) if f.path in twins else f for f in kept]


def _may_be_a_twin(frame: Frame) -> bool:
    is_heif = frame.path.lower().endswith((".hif", ".heif", ".heic"))
    return frame.header.kind == "photo" or (frame.header.kind == "hdr" and is_heif)


def copies(frames: list[Frame], compare: Compare) -> set[str]:
    """Of one camera's frames, in the order of their names: the paths of those made from others.

    A copy has its original's exposure, and about its time. So has a fast burst, so of such
    frames only those count that are less like their neighbours than another is.
    """
    by_stem = {stem(frame.path): frame.header for frame in frames}
    found = {
        frame.path
        for frame in frames
        for name in shorter_names(frame.path)
        if (original := by_stem.get(name))
        and original.level == frame.header.level
        and abs((original.when or 0) - (frame.header.when or 0)) < _COPY_SECONDS
    }
    frames = [frame for frame in frames if frame.path not in found]
    moments = defaultdict(list)
    for index, frame in enumerate(frames):
        if frame.header.when is not None:
            moments[int(frame.header.when), frame.header.level].append(index)
    repeats = [(same, _neighbours(frames, same)) for same in moments.values() if len(same) > 1]
    # Only beside other exposures could a copy be taken for a frame.
    repeats = [
        (same, near)
        for same, near in repeats
        if any(other.header.level != frames[same[0]].header.level for other in near)
    ]
    pairs = [(frames[a], frames[b]) for same, _ in repeats for a, b in pairwise(same)]
    grey = {
        pair[comparison.monochrome].path
        for pair, comparison in zip(pairs, compare(pairs), strict=True)
        if comparison.monochrome is not None
    }
    for same, near in repeats:
        usual = Counter(trait for other in near for trait in _traits(other))
        oddness = {
            frames[at].path: (
                frames[at].path in grey,
                -sum(usual[trait] for trait in _traits(frames[at])),
                _is_out_of_order(frames, at),
            )
            for at in same
        }
        least = min(oddness.values())
        found |= {path for path in oddness if oddness[path] > least}
    return found


def _neighbours(frames: list[Frame], places: list[int]) -> list[Frame]:
    near = {n for at in places for n in range(max(at - _NEIGHBOURS, 0), at + _NEIGHBOURS + 1)}
    return [frames[n] for n in near - {*places} if n < len(frames)]


def _traits(frame: Frame) -> list[Hashable]:
    header = frame.header
    return [*enumerate((name_pattern(frame.path), header.software, header.edited))]


def _is_out_of_order(frames: list[Frame], at: int) -> bool:
    """Whether it has a later name than a frame that was taken after it."""
    return at > 0 and (frames[at - 1].header.when or 0) > (frames[at].header.when or 0)
