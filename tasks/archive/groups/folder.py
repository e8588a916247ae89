"""One folder's files as pictures to make: the entry point of grouping."""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...base.errors import InputError
from ...files.text import read_text
from ...storage.locations import is_remote
from ..config.options import MAX_FRAMES
from . import hints
from .automatic import find_brackets
from .duplicates import without_twins
from .frames import Frame, Pair, by_name, in_time
from .headers import RADIANCE_SUFFIXES, Comparison, level
from .names import stem


class Grouping(NamedTuple):
    items: list[list[Frame]]
    notes: dict[str, str]  # Path: what its owner should know.


def group_folder(
    frames: Sequence[Frame],
    lists: Sequence[str],
    mode: str | int,
    measure: Callable[[Sequence[Pair]], Sequence[Sequence[float | None] | None]],
    chosen: Sequence[Sequence[str]] = (),
) -> Grouping:
    """Frames, in natural order, as items.

    `lists` are the text files beside them, and `mode` is the setting `brackets`. `measure` gives
    `likeness.measure` of pairs. Each of `chosen` names the paths of one item, whatever the mode.
    """

    def compare(pairs: Sequence[Pair]) -> list[Comparison]:
        return [Comparison(*found or ()) for found in measure(pairs)] if pairs else []

    frames = without_twins([frame for frame in frames if frame.header.is_taken])
    if mode != "none" or chosen:
        frames = _with_listed_exposures(frames, lists)
    items, notes = _as_chosen(frames, chosen)
    taken = {frame.path for item in items for frame in item}
    free = [frame for frame in frames if frame.path not in taken]
    is_guessed = mode in ("auto", "content")
    if is_guessed:
        found, doubted = find_brackets([f for f in free if f.header.level is not None], compare)
        notes |= {run[0].path: hints.equally_bright(run) for run in doubted}
    else:
        found = _as_declared(free, mode)
    items += found
    grouped = {frame.path for item in items for frame in item}
    items += [[frame] for frame in frames if frame.path not in grouped]
    unsettled = [item for item in _in_order(items) if is_guessed and item[0].path not in taken]
    untagged = list(hints.untagged_brackets(unsettled, compare))
    if mode == "content":
        merged = [run for run in untagged if len(run) <= MAX_FRAMES]
        grouped = {frame.path for run in merged for frame in run}
        items = merged + [item for item in items if item[0].path not in grouped]
        untagged = [run for run in untagged if len(run) > MAX_FRAMES]
    notes |= {run[0].path: hints.advice(run) for run in untagged}
    return Grouping(_in_order(items), notes)


def _in_order(items: list[list[Frame]]) -> list[list[Frame]]:
    return sorted((sorted(item, key=by_name) for item in items), key=lambda item: by_name(item[0]))


def _as_chosen(
    frames: list[Frame], chosen: Sequence[Sequence[str]]
) -> tuple[list[list[Frame]], dict[str, str]]:
    """The name of a RAW's JPEG stands for the RAW."""
    free = {path: frame for frame in frames if chosen for path in (frame.path, *frame.twins)}
    notes = {
        path: f"{path}: is named in `groups`, but there is no such image"
        for paths in chosen
        for path in paths
        if path not in free
    }
    items: list[list[Frame]] = []
    for paths in chosen:
        if item := list(dict.fromkeys(free[path] for path in paths if path in free)):
            items.append(item)
        for path in (path for frame in item for path in (frame.path, *frame.twins)):
            del free[path]
    return items, notes


def _as_declared(frames: list[Frame], mode: str | int) -> list[list[Frame]]:
    """Sets of a given size, or the whole folder as one."""
    frames = [] if mode == "none" else _possible_frames(frames)
    if isinstance(mode, int):
        frames = in_time(frames)
        return [frames[start : start + mode] for start in range(0, len(frames), mode)]
    return [frames] if frames else []


def _possible_frames(frames: list[Frame]) -> list[Frame]:
    # A broken frame keeps its place, or every later set would be out of step.
    frames = [frame for frame in frames if not frame.path.lower().endswith(RADIANCE_SUFFIXES)]
    if any(frame.header.kind in ("photo", "raw") for frame in frames):
        # An HDR file among them is another program's merge.
        return [frame for frame in frames if frame.header.kind != "hdr"]
    frames = [frame for frame in frames if frame.header.may_be_a_frame or frame.header.cause]
    untagged = {f.header.camera for f in frames if f.header.level is None and not f.header.cause}
    return frames if len(untagged) < 2 else [f for f in frames if f.header.level is not None]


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
            named = [frame for frame in bare if stem(frame.path) in folded]
            named = [f for f in named if os.path.basename(f.path).casefold() in folded] or named
            settings = parse_exposure_list(text, [frame.path for frame in named])
        except InputError:
            continue  # Some other text.
        for frame, (seconds, f_number, iso) in zip(named, settings, strict=True):
            header = frame.header._replace(level=level(seconds or 1, f_number, iso))
            found[frame.path] = frame._replace(header=header, exposures=path)
    return list(found.values())
