"""Finding how the camera moved between two frames of different exposure.

Both frames are cut to the range of light they share and given one tone curve. Corners are then
tracked on thumbnails, and tracked again in patches of the full-size frames.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ...tiles.workspace import Arrays
from .motion import Matches, fit_motion, is_plausible, largest_shift, project
from .sharpness import DIRECTIONS, relative_blur
from .tracking import detail_of, find_corners, track

THUMBNAIL_SIDE = 1024

_LEVELS = 4096
_PATCH, _MARGIN = 64, 8
_CENTRE = (_PATCH - 1) / 2
_BLUR_PATCHES = 48  # Enough for a median.
_LEAST_CODES = 24  # In fewer, the dark frame's edges are steps, which look sharp.
_LEAST_LIKENESS = 0.3  # One scene scores about 1, and two score about 0.


class Verdict(IntEnum):
    SOUND = 0
    UNMATCHED = 1
    UNRELATED = 2
    BLANK = 3  # Nothing to compare, as with a black frame.


class Thumbnailed(NamedTuple):
    """A frame, and its grey thumbnail whose pixels each cover `factor` x `factor` of the frame."""

    frame: Raster
    thumbnail: Array
    factor: int


def grey(codes: Array) -> Array:
    """The mean code of a frame's pixels or cells, from 0 to 1."""
    top = 1 if codes.dtype.kind == "f" else np.iinfo(codes.dtype).max
    total = codes[..., 1] * np.float32(2) + codes[..., 0] + codes[..., 2]
    return np.asarray(total / np.float32(4 * top))


def compare(align: bool, pair: tuple[Thumbnailed, Thumbnailed]) -> Arrays:
    """From a darker frame to a brighter one: the `homography`, a `Verdict`, and the `blur`."""
    dark, bright = pair
    homography, verdict, blur = np.eye(3), Verdict.BLANK, np.zeros(DIRECTIONS)
    curves = _shared_curves(dark.thumbnail, bright.thumbnail)
    if curves is not None and min(dark.thumbnail.shape) >= 32:
        first, second = _toned(dark.thumbnail, curves[0]), _toned(bright.thumbnail, curves[1])
        corners = find_corners(first, np.isnan(dark.thumbnail + bright.thumbnail))
        small, verdict = _match_thumbnails(align, first, second, corners)
        enlarge = _shift(*[(dark.factor - 1) / 2] * 2) @ np.diag([dark.factor, dark.factor, 1])
        if small is not None:
            homography = enlarge @ small @ np.linalg.inv(enlarge)
        patches = _patches(pair, project(enlarge, corners), homography)
        shared_codes = (curves[0].argmax() / _LEVELS) ** 2 * np.iinfo(dark.frame.dtype).max
        if shared_codes >= _LEAST_CODES:
            blur = _blur(patches, curves)
        if small is not None:
            homography = _refined(homography, patches, curves, dark)
    return {"homography": homography, "verdict": np.array(int(verdict)), "blur": blur}


def _match_thumbnails(
    align: bool, first: Array, second: Array, corners: Array
) -> tuple[Array | None, Verdict]:
    """The motion between them, unless they are to be left where they lie."""
    likeness = _likeness(first, second)
    if not align and not likeness < _LEAST_LIKENESS:
        return None, Verdict.SOUND
    motion, agreeing = _track_thumbnails(first, second, corners)
    if agreeing < 12 and likeness < _LEAST_LIKENESS:
        moved = _likeness(first, _pulled_back(second, motion, first.shape))
        if moved < _LEAST_LIKENESS:
            # A refusal must be sure, so even the broad spread of light has to differ.
            broad = np.corrcoef(_shrunk(first, 64).ravel(), _shrunk(second, 64).ravel())[0, 1]
            return None, Verdict.UNRELATED if broad < 0.75 else Verdict.UNMATCHED
    if not align:
        return None, Verdict.SOUND
    return motion, Verdict.UNMATCHED if not agreeing and likeness < 0.7 else Verdict.SOUND


def _shared_curves(dark: Array, bright: Array) -> tuple[Array, Array] | None:
    """Tables that give both frames one histogram, flat wherever either is clipped."""
    valid = ~np.isnan(dark + bright)
    if valid.sum() < 256:
        return None
    low, high = np.sort(dark[valid]), np.sort(bright[valid])
    shared = min(int(np.searchsorted(high, 0.96 * high[-1])), len(high) - 8)
    if shared < 128:
        return None
    # Ranks crowd towards the top, where a few lamps may be all that a short exposure shows.
    ranks = np.unique(np.r_[np.linspace(0, shared, 200), shared + 1 - np.geomspace(1, shared, 100)])
    low, high = low[ranks.astype(int)], high[ranks.astype(int)]
    if low[-1] - low[0] < 0.01 * low[-1] + 1e-4 or high[-1] - high[0] < 0.02:
        return None
    # Shadows get only as much contrast as the darker frame's noise allows.
    tone = np.sqrt(np.maximum(low - low[len(low) // 50], 0) + 0.1 * (low[-1] - low[0]))
    levels = np.linspace(0, 1, _LEVELS) ** 2
    first, second = (np.interp(levels, codes, tone).astype(np.float32) for codes in (low, high))
    return first, second


def _toned(codes: Array, curve: Array) -> Array:
    missing = np.isnan(codes)
    if missing.any():
        codes = np.where(missing, np.nanmean(codes), codes)
    return np.asarray(curve.take((np.sqrt(codes) * (_LEVELS - 1)).astype(np.intp)))


def _pulled_back(image: Array, homography: Array, shape: tuple[int, ...]) -> Array:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = (shape[1], shape[0])
    return cv2.warpPerspective(image, homography, size, None, flags, cv2.BORDER_REPLICATE)


def _shrunk(image: Array, side: int) -> Array:
    while max(image.shape) > side and min(image.shape) >= 32:
        image = cv2.pyrDown(image)
    return image


def _likeness(first: Array, second: Array) -> float:
    """The correlation of medium-sized detail, which neither noise nor a blue sky can fake.

    It is NaN if there is no such detail.
    """
    small = [_shrunk(image, 128) for image in (first, second)]
    a, b = (image - cv2.blur(image, (9, 9)) for image in small)
    if min(a.shape) < 16 or min(a.std(), b.std()) < 0.02 * min(first.std(), second.std()) + 2e-3:
        return np.nan
    return float((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum()))


def _track_thumbnails(first: Array, second: Array, corners: Array) -> tuple[Array, int]:
    """The motion, and how many corners agree with it."""
    if len(corners) < 3:
        return np.eye(3), 0
    small = [detail_of(_shrunk(image, 256)).astype(np.float32) - 128 for image in (first, second)]
    window = cv2.createHanningWindow(small[0].shape[::-1], cv2.CV_32F)
    shift, _ = cv2.phaseCorrelate(small[0], small[1], window)
    follow = partial(_follow, detail_of(first), detail_of(second), corners)
    best = follow(_shift(*np.multiply(shift, first.shape[1] / small[0].shape[1])))
    if best[1] < len(corners) / 2:  # The strongest shift may be that of a passing bus.
        best = max(follow(np.eye(3)), best, key=lambda result: result[1])
    return best


def _follow(first: Array, second: Array, corners: Array, homography: Array) -> tuple[Array, int]:
    for levels in (3, 2, 1):
        matches = track(first, _pulled_back(second, homography, first.shape), corners, 21, levels)
        if len(matches.points) < 3:
            return np.eye(3), 0
        matches = matches._replace(found=project(homography, matches.found))
        before, homography = homography, fit_motion(matches, first.shape)
        if not is_plausible(homography, first.shape):
            return np.eye(3), 0
        if largest_shift(np.linalg.inv(before) @ homography, first.shape) < 1.5:
            break
    agreeing = int((np.hypot(*(project(homography, matches.points) - matches.found).T) < 1).sum())
    return (homography, agreeing) if agreeing >= max(3, 0.08 * len(corners)) else (np.eye(3), 0)


class _Patch(NamedTuple):
    """Grey pixels around one corner, in both frames."""

    origin: tuple[int, int]  # Of `first` in its frame: x, y.
    first: Array
    second: Array  # With a margin.
    motion: Array  # From `first` to `second`.


def _patches(pair: tuple[Thumbnailed, Thumbnailed], corners: Array, guess: Array) -> list[_Patch]:
    dark, bright = pair
    whole, patches = Box.whole(dark.frame.shape), []
    origins = np.round(corners - _CENTRE).astype(int)
    targets = np.round(project(guess, origins + _CENTRE) - _CENTRE).astype(int)
    for (left, top), (x, y) in zip(origins.tolist(), targets.tolist(), strict=True):
        here = Box(top, top + _PATCH, left, left + _PATCH)
        there = Box(y, y + _PATCH, x, x + _PATCH).grown(_MARGIN)
        if here.overlap(whole) != here or there.overlap(whole) != there:
            continue
        first, second = dark.frame[here.slices], bright.frame[there.slices]
        if all(block.shape[2] == 3 or block[..., 3].all() for block in (first, second)):
            motion = _shift(-there.left, -there.top) @ guess @ _shift(left, top)
            patches.append(_Patch((left, top), _grey_patch(first), _grey_patch(second), motion))
    return patches


def _blur(patches: Sequence[_Patch], curves: tuple[Array, Array]) -> Array:
    """The patches are taken as they lie, since resampling would blur one of them."""
    some = patches[:: len(patches) // _BLUR_PATCHES + 1]
    if not some:
        return np.zeros(DIRECTIONS)
    first = np.array([patch.first for patch in some])
    second = np.array([patch.second[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN] for patch in some])
    return relative_blur(_toned(first, curves[0]), _toned(second, curves[1]))


def _refined(
    guess: Array, patches: Sequence[_Patch], curves: tuple[Array, Array], dark: Thumbnailed
) -> Array:
    """The guess, corrected at full size. All patches are tracked at once, in one tall image."""
    if len(patches) < 3:
        return guess
    firsts = [patch.first for patch in patches]
    seconds = [_pulled_back(patch.second, patch.motion, patch.first.shape) for patch in patches]
    first, second = (
        detail_of(cv2.GaussianBlur(_toned(np.concatenate(blocks), curve), (0, 0), 1))
        for blocks, curve in zip((firsts, seconds), curves, strict=True)
    )
    centres = np.array([(_CENTRE, _CENTRE + _PATCH * k) for k in range(len(patches))])
    tracked = track(first, second, centres, 37, 1 if dark.factor > 8 else 0)
    if len(tracked.points) < max(3, 0.1 * len(patches)):
        return guess
    origins = np.array([patch.origin for patch in patches])
    points = origins[(tracked.points[:, 1] // _PATCH).astype(int)] + _CENTRE
    moved = project(guess, points + tracked.found - tracked.points)
    found = fit_motion(Matches(points, moved, tracked.precision), dark.frame.shape)
    return found if is_plausible(found, dark.frame.shape) else guess


def _grey_patch(codes: Array) -> Array:
    """As `grey`, in a fraction of the time."""
    shares = np.array([[1, 2, 1, 0]])[:, : codes.shape[2]] / (4 * np.iinfo(codes.dtype).max)
    return np.asarray(cv2.transform(codes.astype(np.float32), shares))


def _shift(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], float)
