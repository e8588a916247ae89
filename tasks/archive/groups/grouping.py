"""Which of a folder's files belong together."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from ...base.errors import InputError
from ...files.text import read_text
from ...storage.locations import is_remote
from ..discover.scan import natural
from .headers import RADIANCE_SUFFIXES, Header, level
from .pattern import SAME, Shot, divide, idle, least_likeness

_LONGEST_REST = 300.0  # Seconds. A set made by hand can take minutes between frames.
_FAR_STOPS = 5.0  # Frames further apart than this may have little left in common.


class Frame(NamedTuple):
    path: str
    stamp: str
    header: Header
    exposures: str | None = None  # The list that gave its exposure.
    twins: tuple[str, ...] = ()  # The camera's own JPEG or HIF of this RAW.

    @property
    def shot(self) -> Shot:
        _, _, stops, bias, seconds, when = self.header
        return Shot(stops or 0.0, bias, seconds, when)


Pair: TypeAlias = tuple[Frame, Frame]
Compare: TypeAlias = Callable[[Sequence[Pair]], list[float | None]]


def group(
    frames: Sequence[Frame], lists: Sequence[str], mode: str | int, compare: Compare
) -> list[list[Frame]]:
    """Frames, in natural order, as items. `compare` gives the likeness of pairs, where it can."""
    frames = _without_twins([frame for frame in frames if frame.header.is_taken])
    if mode == "none":
        return [[frame] for frame in frames]
    frames = _with_listed_exposures(frames, lists)
    joining = _joining(frames, mode)
    joined = {frame.path for frame in joining}
    loose = [frame for frame in frames if frame.path not in joined]
    if mode == "auto":
        sets = list(_automatic(joining, compare))
    elif isinstance(mode, int):
        joining = _in_time(joining)
        sets = [joining[start : start + mode] for start in range(0, len(joining), mode)]
    else:
        sets = [joining] if joining else []
    items = [sorted(frames, key=_by_name) for frames in sets] + [[frame] for frame in loose]
    return sorted(items, key=lambda frames: _by_name(frames[0]))


def _by_name(frame: Frame) -> tuple[str, str]:
    return natural(os.path.basename(frame.path))


def _joining(frames: list[Frame], mode: str | int) -> list[Frame]:
    """The frames that may be part of a set."""
    if mode == "auto":
        return [frame for frame in frames if frame.header.level is not None]
    # A broken frame keeps its place, or every later set would be out of step.
    frames = [frame for frame in frames if not frame.path.lower().endswith(RADIANCE_SUFFIXES)]
    if any(frame.header.kind in ("photo", "raw") for frame in frames):
        # An HDR file among them is another program's merge.
        return [frame for frame in frames if frame.header.kind != "hdr"]
    frames = [frame for frame in frames if frame.header.may_be_a_frame or frame.header.cause]
    untagged = {f.header.camera for f in frames if f.header.level is None and not f.header.cause}
    return frames if len(untagged) < 2 else [f for f in frames if f.header.level is not None]


def _in_time(frames: list[Frame]) -> list[Frame]:
    if any(frame.header.when is None for frame in frames):
        return frames
    return sorted(frames, key=lambda frame: frame.header.when or 0)


def _without_twins(frames: list[Frame]) -> list[Frame]:
    """Of a RAW and a JPEG or HIF with one name and one moment, the RAW is used."""
    raws = {_stem(frame): frame for frame in frames if frame.header.kind == "raw"}
    twins = defaultdict(list)
    for frame in frames if raws else ():
        if _may_be_a_twin(frame) and (raw := raws.get(_stem(frame))):
            first, second = raw.header.when, frame.header.when
            if first is None or second is None or abs(first - second) < 2:
                twins[raw.path].append(frame.path)
    dropped = {path for paths in twins.values() for path in paths}
    kept = (frame for frame in frames if frame.path not in dropped)
    return [f._replace(twins=tuple(twins[f.path])) if f.path in twins else f for f in kept]


def _may_be_a_twin(frame: Frame) -> bool:
    is_heif = frame.path.lower().endswith((".hif", ".heif", ".heic"))
    return frame.header.kind == "photo" or (frame.header.kind == "hdr" and is_heif)


def _stem(frame: Frame) -> str:
    return os.path.splitext(frame.path)[0].casefold()


def _with_listed_exposures(frames: list[Frame], lists: Sequence[str]) -> list[Frame]:
    """Photos without EXIF take their exposures from a list beside them that names them."""
    found = {frame.path: frame for frame in frames}
    for path in lists:
        bare = [f for f in found.values() if f.header.may_be_a_frame and f.header.level is None]
        bare = [frame for frame in bare if frame.header.kind != "raw"]
        if len(bare) < 2 or is_remote(path):
            break
        from ...brackets.inputs.exposure_list import parse_exposure_list  # It loads NumPy.

        try:
            text = read_text(path)
            folded = text.casefold()
            named = [frame for frame in bare if os.path.basename(_stem(frame)) in folded]
            named = [f for f in named if os.path.basename(f.path).casefold() in folded] or named
            settings = parse_exposure_list(text, [frame.path for frame in named])
        except InputError:
            continue  # Some other text.
        for frame, (seconds, f_number, iso) in zip(named, settings, strict=True):
            header = frame.header._replace(level=level(seconds or 1, f_number, iso))
            found[frame.path] = frame._replace(header=header, exposures=path)
    return list(found.values())


def _automatic(frames: list[Frame], compare: Compare) -> Iterator[list[Frame]]:
    cameras = defaultdict(list)
    for frame in frames:
        header = frame.header
        cameras[header.kind, header.camera, header.when is None, frame.exposures].append(frame)
    runs = [run for shot in cameras.values() for run in _runs(_in_time(shot))]
    pairs = [pair for run in runs for pair in _pairs(run)]
    alike = {
        (first.path, second.path)
        for (first, second), likeness in zip(pairs, compare(pairs), strict=True)
        if likeness is None or likeness >= _least_likeness(first, second)
    }
    for run in runs:
        views: list[list[Frame]] = []
        for frame in run:
            if views and any((other.path, frame.path) in alike for other in views[-1][-2:]):
                views[-1].append(frame)
            else:
                views.append([frame])
        for view in views:
            start = 0
            for size in divide([frame.shot for frame in view]):
                yield view[start : start + size]
                start += size


def _runs(frames: list[Frame]) -> list[list[Frame]]:
    """Frames close in time. Far from any change of exposure, a frame stands alone."""
    shots = [frame.shot for frame in frames]
    jumps = [abs(after.level - before.level) > SAME for before, after in pairwise(shots)]
    runs = [frames[:1]]
    for index, (before, after) in enumerate(pairwise(shots)):
        if idle(before, after) > _LONGEST_REST or not any(jumps[max(index - 2, 0) : index + 3]):
            runs.append([])
        runs[-1].append(frames[index + 1])
    return runs


def _pairs(run: list[Frame]) -> Iterator[Pair]:
    for index, (before, frame) in enumerate(pairwise(run)):
        yield before, frame
        if index and _stops(before, frame) > max(_FAR_STOPS, _stops(run[index - 1], frame)):
            yield run[index - 1], frame


def _stops(first: Frame, second: Frame) -> float:
    return abs(first.shot.level - second.shot.level)


def _least_likeness(first: Frame, second: Frame) -> float:
    """Frames that a list names are given every benefit of the doubt."""
    return least_likeness(math.inf if first.exposures else _stops(first, second))
