"""Putting the frames in order of brightness, choosing the base, and laying the others over it."""

import logging
import zlib
from collections.abc import Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..tiles.grid import Box, cover
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.statistics import reduced, reduction_factor, sample, sample_step
from ..tiles.workspace import Arrays, Workspace
from .alignment.align import THUMBNAIL_SIDE, Thumbnailed, Verdict, compare, grey
from .alignment.motion import largest_shift
from .alignment.sharpness import softness
from .alignment.warp import warped
from .cells import PEAK, cell_size, cells_of, sample_stride
from .deghosting.reference import choose_reference

log = logging.getLogger(__name__)

_STILL = 0.25  # Pixels. Less than this is not worth the blur of resampling.
_SAME_BRIGHTNESS = 0.03
_PIECE_ROWS = 64  # Of cells, so that every thread has some.


class Frame(NamedTuple):
    name: str
    codes: Raster
    cells: Raster
    samples: Array  # Some of the cells, at the same places in every frame.


def summarised(name: str, step: str, codes: Raster, workspace: Workspace) -> Frame:
    cells = cells_of(codes)
    pieces = cover(Box.whole(cells.shape), _PIECE_ROWS, cells.shape[1])
    cells = workspace.store(f"summarising {step}", cells, pieces if workspace.in_memory else None)
    stride = sample_stride(cells.shape)
    if isinstance(cells, np.ndarray):  # The same cells, without copying all the others first.
        samples = cells.reshape(-1, cells.shape[2])[:: sample_step(cells.shape) * stride]
    else:
        samples = sample(f"sampling {step}", cells, workspace)[::stride]
    return Frame(name, codes, cells, samples.copy())


def by_brightness(frames: Sequence[Frame], tags: Array) -> list[int]:
    """From dark to bright, as the pixels say. The order given plays no part, even in a tie."""
    greys = np.array([grey(frame.samples) for frame in frames])
    seen = ~np.isnan(greys)
    for frame, own in zip(frames, seen, strict=True):
        if not own.any():
            raise InputError(f"{frame.name}: the frame is wholly transparent")
    common = seen.all(axis=0)
    # Means of codes, not of light, so that one lamp does not decide. Frames that are all fog
    # or all white differ by noise alone, and there the tags know better.
    means = np.array(
        [row[common if common.any() else own].mean() for row, own in zip(greys, seen, strict=True)]
    )
    order = sorted(range(len(frames)), key=lambda k: (means[k], zlib.crc32(greys[k].data), tags[k]))
    for _ in order:
        for place, (a, b) in enumerate(pairwise(order)):
            if tags[a] > tags[b] and abs(means[b] - means[a]) <= _SAME_BRIGHTNESS * means[b] + 1e-6:
                order[place : place + 2] = b, a
                break
        else:
            break
    return order


class Registration(NamedTuple):
    frames: list[Frame]  # On the reference's pixels.
    reference: int
    homographies: list[Array]  # From the reference's pixels to each frame's own.
    softness: Array  # See `sharpness.softness`.


def register(
    frames: Sequence[Frame],
    reference: int | None,
    align: bool,
    is_linear: bool,
    workspace: Workspace,
) -> Registration:
    """For frames from dark to bright. Without a `reference`, a sharp one is chosen."""
    shape = frames[0].codes.shape
    factor = reduction_factor(frames[0].cells.shape, THUMBNAIL_SIDE)
    planes = [pointwise(_grey_and_peak, frame.cells, channels=2) for frame in frames]
    if factor == 1:
        thumbnails = list(workspace.map("reducing frames", whole, planes))
    else:
        thumbnails = [
            reduced(f"reducing frame {number}", each, THUMBNAIL_SIDE, workspace)
            for number, each in enumerate(planes, 1)
        ]
    factor *= cell_size(shape)
    previews = [
        Thumbnailed(frame.codes, np.ascontiguousarray(small[..., 0]), factor)
        for frame, small in zip(frames, thumbnails, strict=True)
    ]
    pairs = _compared(frames, previews, align, workspace)
    steps, soft = [pair["homography"] for pair in pairs], softness([pair["blur"] for pair in pairs])
    sharp = np.flatnonzero(soft == 1).tolist()
    if align:
        steps = _bypassing_soft(steps, sharp, previews, workspace)
    if reference is None:
        scale = np.diag([factor, factor, 1.0])
        small_moves = [
            np.linalg.inv(scale) @ move @ scale if largest_shift(move, shape) else move
            for move in _chained(steps, len(frames) // 2, shape, factor / 2)
        ]
        candidates, moves = [thumbnails[k] for k in sharp], [small_moves[k] for k in sharp]
        reference = sharp[choose_reference(candidates, moves, is_linear)]

    homographies, moved = _chained(steps, reference, shape, _STILL), list(frames)
    for index, (frame, homography) in enumerate(zip(frames, homographies, strict=True)):
        if shift := largest_shift(homography, shape):
            log.debug("%s: moved by up to %.1f px", frame.name, shift)
            step = f"aligned frame {index + 1}"
            codes = workspace.store(step, warped(frame.codes, homography, index > 0))
            moved[index] = summarised(frame.name, step, codes, workspace)
    return Registration(moved, reference, homographies, soft)


def whole(raster: Raster) -> Array:
    return raster[:, :]


def _grey_and_peak(cells: Array) -> Array:
    return np.dstack([grey(cells), cells[..., PEAK]])


def _compared(
    frames: Sequence[Frame], previews: Sequence[Thumbnailed], align: bool, workspace: Workspace
) -> list[Arrays]:
    """Each frame against the next, since neighbours share the most."""
    pairs = list(
        workspace.checkpointed_map("aligning", partial(compare, align), list(pairwise(previews)))
    )
    for (dark, bright), pair in zip(pairwise(frames), pairs, strict=True):
        if pair["verdict"] == Verdict.UNRELATED:
            raise InputError(f"{dark.name} and {bright.name} do not show the same scene")
        if align and pair["verdict"] == Verdict.UNMATCHED:
            log.warning("%s and %s share too little detail to be aligned", dark.name, bright.name)
    return pairs


def _bypassing_soft(
    steps: Sequence[Array],
    sharp: Sequence[int],
    previews: Sequence[Thumbnailed],
    workspace: Workspace,
) -> list[Array]:
    """A soft frame lines up inexactly, so the sharp ones around it are matched to each other."""
    spans, steps = [(a, b) for a, b in pairwise(sharp) if b > a + 1], list(steps)
    if spans:
        ends = [(previews[a], previews[b]) for a, b in spans]
        pairs = workspace.checkpointed_map("aligning sharp frames", partial(compare, True), ends)
        for (a, b), pair in zip(spans, pairs, strict=True):
            if pair["verdict"] == Verdict.SOUND:
                to_last_soft = reduce(lambda total, step: step @ total, steps[a : b - 1])
                steps[b - 1] = pair["homography"] @ np.linalg.inv(to_last_soft)
    return steps


def _chained(
    steps: Sequence[Array], start: int, shape: tuple[int, ...], least: float
) -> list[Array]:
    """Homographies from one frame to each. One that moves no pixel by `least` is dropped."""
    homographies = [np.eye(3)] * (len(steps) + 1)
    for k in range(start, len(steps)):
        homographies[k + 1] = steps[k] @ homographies[k]
    for k in reversed(range(start)):
        homographies[k] = np.linalg.inv(steps[k]) @ homographies[k + 1]
    return [h if largest_shift(h, shape) > least else np.eye(3) for h in homographies]
