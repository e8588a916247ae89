"""Getting frames ready to merge: on one canvas, in one colour space, and cheap to read."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...files.source import upright
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ...tiles.workspace import Workspace
from ..cells import cells_of
from ..model import Bracket
from ..registration import whole
from . import frames as coding
from .placement import placed
from .prefetch import open_frame
from .spaces import converted, space_of, widest


def with_file_frames(
    bracket: Bracket, turns: Sequence[int], boxes: Sequence[Box], union: Box, workspace: Workspace
) -> Bracket:
    """The bracket with the pixels of its files, which fill these boxes once they are turned."""
    sources = list(map(open_frame, bracket.names))
    spaces = list(map(space_of, sources))
    frames: list[Raster] = []
    if workspace.in_memory:
        # A process's first kernel is slow to load, and decoding can go on meanwhile.
        with ThreadPoolExecutor(1) as helper:
            helper.submit(whole, cells_of(np.zeros((1, 1, 3), np.uint8)))
            frames += workspace.map("reading frames", whole, sources)
    else:
        while sources:  # Each is let go in turn, since one that is not seekable keeps its pixels.
            source, step = sources.pop(0), f"reading frame {len(frames) + 1}"
            frames.append(source if source.seekable else workspace.store(step, source))
    space = widest(spaces)
    frames = [
        placed(upright(converted(frame, own, space), turn), box, union)
        for frame, own, turn, box in zip(frames, spaces, turns, boxes, strict=True)
    ]
    bracket = replace(bracket, frames=frames, to_rec709=space.to_rec709, space=space)
    if frames[0].dtype.kind == "f":
        bracket = with_linear_frames(bracket, coding.float_peaks(frames, workspace))
    return ready(bracket, workspace)


def with_linear_frames(bracket: Bracket, peaks: Array) -> Bracket:
    """Floats clip, if at all, at the highest value that any frame holds."""
    white = np.maximum(peaks, peaks.max() / 4)
    frames = [coding.from_floats(frame, white, coding.FLOAT_GAMMA) for frame in bracket.frames]
    return replace(bracket, frames=frames, known=coding.FLOAT_GAMMA, balance=white)


def ready(bracket: Bracket, workspace: Workspace) -> Bracket:
    """Frames of one depth, with invalid borders marked."""
    deep = any(frame.dtype == np.uint16 for frame in bracket.frames)
    bordered = workspace.map("checking borders", coding.has_blue_border, bracket.frames)
    frames = []
    for number, (frame, blue) in enumerate(zip(bracket.frames, list(bordered), strict=True), 1):
        frame = coding.without_blue_border(frame) if blue else frame
        frame = coding.widened(frame) if deep else frame
        keep = blue or workspace.in_memory
        frames.append(workspace.store(f"preparing frame {number}", frame) if keep else frame)
    return replace(bracket, frames=frames)
