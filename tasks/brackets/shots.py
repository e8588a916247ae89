"""Frames with their summaries: put in order of brightness, and laid over one another."""

import logging
import zlib
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..tiles.grid import Box, cover
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.statistics import reduced, reduction_factor, sample
from ..tiles.workspace import Workspace
from .alignment.align import THUMBNAIL_SIDE, Sight, Verdict, compare, grey
from .alignment.motion import largest_shift
from .alignment.warp import warped
from .cells import PEAK, cell_size, cells_of, sample_stride
from .deghosting.reference import choose_reference

log = logging.getLogger(__name__)

_STILL = 0.25  # Pixels. Less than this is not worth the blur of resampling.
_SAME_BRIGHTNESS = 0.03
_PIECE_ROWS = 64  # Of cells, so that every thread has some.


class Shot(NamedTuple):
    name: str
    frame: Raster
    cells: Raster
    samples: Array  # Some of the cells, at the same places in every shot.


def summarised(name: str, step: str, frame: Raster, workspace: Workspace) -> Shot:
    cells = cells_of(frame)
    pieces = cover(Box.whole(cells.shape), _PIECE_ROWS, cells.shape[1])
    cells = workspace.store(f"summarising {step}", cells, pieces if workspace.in_memory else None)
    stride = sample_stride(cells.shape)
    return Shot(name, frame, cells, sample(f"sampling {step}", cells, workspace)[::stride].copy())


def by_brightness(shots: Sequence[Shot], tags: Array) -> list[int]:
    """From dark to bright, as the pixels say. The order given plays no part, even in a tie."""
    greys = np.array([grey(shot.samples) for shot in shots])
    seen = ~np.isnan(greys)
    for shot, own in zip(shots, seen, strict=True):
        if not own.any():
            raise InputError(f"{shot.name}: the frame is wholly transparent")
    common = seen.all(axis=0)
    # Means of codes, not of light, so that one lamp does not decide. Frames that are all fog
    # or all white differ by noise alone, and there the tags know better.
    means = np.array(
        [row[common if common.any() else own].mean() for row, own in zip(greys, seen, strict=True)]
    )
    order = sorted(
        range(len(shots)), key=lambda k: (means[k], zlib.crc32(shots[k].samples.data), tags[k])
    )
    for _ in order:
        for place, (a, b) in enumerate(pairwise(order)):
            if tags[a] > tags[b] and abs(means[b] - means[a]) <= _SAME_BRIGHTNESS * means[b] + 1e-6:
                order[place : place + 2] = b, a
                break
        else:
            break
    return order


def registered(
    shots: Sequence[Shot], reference: int | None, align: bool, is_linear: bool, workspace: Workspace
) -> tuple[list[Shot], int, list[Array]]:
    """The shots on the reference's pixels, the reference, and the homographies from it.

    Shots run from dark to bright. Without a `reference`, one is chosen.
    """
    shape = shots[0].frame.shape
    factor = reduction_factor(shots[0].cells.shape, THUMBNAIL_SIDE)
    thumbnails = []
    for number, shot in enumerate(shots, 1):
        planes = pointwise(_grey_and_peak, shot.cells, channels=2)
        step = f"reducing frame {number}"
        small = reduced(step, planes, THUMBNAIL_SIDE, workspace) if factor > 1 else planes[:, :]
        thumbnails.append(small)
    factor *= cell_size(shape)
    sights = [
        Sight(shot.frame, np.ascontiguousarray(small[..., 0]), factor)
        for shot, small in zip(shots, thumbnails, strict=True)
    ]
    steps = _steps(shots, sights, align, workspace)
    if reference is None:
        scale = np.diag([factor, factor, 1.0])
        small_moves = [
            np.linalg.inv(scale) @ move @ scale if largest_shift(move, shape) else move
            for move in _chained(steps, len(shots) // 2, shape, factor / 2)
        ]
        reference = choose_reference(thumbnails, small_moves, is_linear)

    homographies, moved = _chained(steps, reference, shape, _STILL), list(shots)
    for index, (shot, homography) in enumerate(zip(shots, homographies, strict=True)):
        if shift := largest_shift(homography, shape):
            log.debug("%s: moved by up to %.1f px", shot.name, shift)
            step = f"aligned frame {index + 1}"
            frame = workspace.store(step, warped(shot.frame, homography, index > 0))
            moved[index] = summarised(shot.name, step, frame, workspace)
    return moved, reference, homographies


def _grey_and_peak(cells: Array) -> Array:
    return np.dstack([grey(cells), cells[..., PEAK]])


def _steps(
    shots: Sequence[Shot], sights: Sequence[Sight], align: bool, workspace: Workspace
) -> list[Array]:
    """Homographies from each frame to the next, since neighbours share the most."""
    pairs = list(
        workspace.checkpointed_map("aligning", partial(compare, align), list(pairwise(sights)))
    )
    for (dark, bright), pair in zip(pairwise(shots), pairs, strict=True):
        if pair["verdict"] == Verdict.UNRELATED:
            raise InputError(f"{dark.name} and {bright.name} do not show the same scene")
        if align and pair["verdict"] == Verdict.UNMATCHED:
            log.warning("%s and %s share too little detail to be aligned", dark.name, bright.name)
    return [pair["homography"] for pair in pairs]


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
