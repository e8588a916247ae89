"""Finding how the camera moved between two frames of different exposure.

Both frames are cut to the range of light they share and given one tone curve. Corners are then
tracked on thumbnails, and tracked again in patches of the full-size frames.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ..tiles.grid import Box, cover
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Arrays
from .motion import fit_motion, is_plausible, largest_shift, project

THUMBNAIL_SIDE = 1024

_LEVELS = 4096
_PATCH = 64
_GRID = 12  # At most one corner in each of _GRID x _GRID parts, so that no object dominates.
_LEAST_LIKENESS = 0.3  # One scene scores about 1, and two score about 0.
_STILL = 0.12  # Pixels. Less than this is not worth the blur of resampling.


class View(NamedTuple):
    """A frame, and its grey thumbnail whose pixels each cover `factor` x `factor` of the frame."""

    frame: Raster
    thumbnail: Array
    factor: int


def grey(codes: Array) -> Array:
    """The mean code of a frame's pixels or cells, from 0 to 1."""
    top = 1 if codes.dtype.kind == "f" else np.iinfo(codes.dtype).max
    total = codes[..., 1] * np.float32(2) + codes[..., 0] + codes[..., 2]
    return np.asarray(total / np.float32(4 * top))


def compare(align: bool, pair: tuple[View, View]) -> Arrays:
    """The `homography` from a darker frame to a brighter one, and whether they are `unrelated`.

    Frames with nothing to compare, such as a black one, count as still and related.
    """
    dark, bright = pair
    homography, unrelated = np.eye(3), False
    curves = _shared_curves(dark.thumbnail, bright.thumbnail)
    if curves is not None and min(dark.thumbnail.shape) >= 32:
        first, second = _toned(dark.thumbnail, curves[0]), _toned(bright.thumbnail, curves[1])
        unrelated = _likeness(first, second) < _LEAST_LIKENESS
        if align or unrelated:
            corners = _corners(first, np.isnan(dark.thumbnail + bright.thumbnail))
            small, agreeing = _track_thumbnails(first, second, corners)
            moved = _likeness(first, _pulled_back(second, small, first.shape))
            unrelated &= agreeing < 12 and moved < _LEAST_LIKENESS
        if align and not unrelated:
            enlarge = _shift(*[(dark.factor - 1) / 2] * 2) @ np.diag([dark.factor, dark.factor, 1])
            guess = enlarge @ small @ np.linalg.inv(enlarge)
            found = _track_patches(pair, curves, project(enlarge, corners), guess)
            if largest_shift(found, dark.frame.shape) > _STILL:
                homography = found
    return {"homography": homography, "unrelated": np.array(unrelated)}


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


def _detail(image: Array) -> Array:
    """8-bit detail of even contrast, which hides what is left of the exposure difference."""
    detail = image - cv2.blur(image, (15, 15))
    contrast = cv2.blur(np.abs(detail), (15, 15))
    detail /= contrast + (0.5 * contrast.mean() + 1e-6)
    return np.clip(detail * 40 + 128, 0, 255).astype(np.uint8)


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


def _corners(first: Array, invalid: Array) -> Array:
    """The strongest corner in each part of the first image that has one, as (n, 2) x and y."""
    strength = np.asarray(cv2.cornerMinEigenVal(cv2.blur(first, (3, 3)), 7))
    unusable = np.pad(invalid[1:-1, 1:-1], 1, constant_values=True).astype(np.uint8)
    strength[cv2.dilate(unusable, np.ones((17, 17), np.uint8)) > 0] = 0
    found = []
    for box in cover(Box.whole(first.shape), *(-(-side // _GRID) for side in first.shape)):
        part = strength[box.slices]
        y, x = divmod(int(part.argmax()), part.shape[1])
        found.append((box.left + x, box.top + y, part[y, x]))
    corners = np.array(found, float)
    return np.asarray(corners[corners[:, 2] > 0.01 * np.quantile(corners[:, 2], 0.95), :2])


def _track(first: Array, second: Array, points: Array, window: int, levels: int) -> Array:
    """Where the points are in the second image; NaN where it does not show the same thing."""
    start = points.astype(np.float32)
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.005)
    size = (window, window)
    found, tracked, _ = cv2.calcOpticalFlowPyrLK(
        first, second, start, start.copy(), winSize=size, maxLevel=levels, criteria=stop
    )
    matches = np.full(points.shape, np.nan)
    for index in np.flatnonzero(tracked):
        a, b = (
            cv2.getRectSubPix(image, size, tuple(at[index].tolist()), None, cv2.CV_32F) - 128
            for image, at in ((first, start), (second, found))
        )
        if np.vdot(a, b) > 0.6 * np.sqrt(np.vdot(a, a) * np.vdot(b, b)):
            matches[index] = found[index]
    return matches


def _track_thumbnails(first: Array, second: Array, corners: Array) -> tuple[Array, int]:
    """The motion, and how many corners agree with it."""
    homography = np.eye(3)
    if len(corners) < 3:
        return homography, 0
    small = [_detail(_shrunk(image, 256)).astype(np.float32) - 128 for image in (first, second)]
    window = cv2.createHanningWindow(small[0].shape[::-1], cv2.CV_32F)
    shift, peak = cv2.phaseCorrelate(small[0], small[1], window)
    if peak > 0.1:
        homography[:2, 2] = np.multiply(shift, first.shape[1] / small[0].shape[1])
    detail, other = _detail(first), _detail(second)
    for levels in (3, 2, 1):
        matches = _track(detail, _pulled_back(other, homography, first.shape), corners, 21, levels)
        good = ~np.isnan(matches[:, 0])
        if good.sum() < 3:
            return np.eye(3), 0
        before, matches = homography, project(homography, matches[good])
        homography = fit_motion(corners[good], matches, first.shape)
        if largest_shift(np.linalg.inv(before) @ homography, first.shape) < 1.5:
            break
    agreeing = int((np.linalg.norm(project(homography, corners[good]) - matches, axis=1) < 1).sum())
    trusted = agreeing >= max(3, 0.08 * len(corners)) and is_plausible(homography, first.shape)
    return (homography, agreeing) if trusted else (np.eye(3), 0)


def _track_patches(
    pair: tuple[View, View], curves: tuple[Array, Array], corners: Array, guess: Array
) -> Array:
    """The guess, corrected at full size. All patches are tracked at once, in one tall image."""
    dark, bright = pair
    whole = Box.whole(dark.frame.shape)
    centre = (_PATCH - 1) / 2
    origins, firsts, seconds = [], [], []
    for left, top in np.round(corners - centre).astype(int).tolist():
        here = Box(top, top + _PATCH, left, left + _PATCH)
        x, y = np.round(project(guess, np.array([[left, top]]) + centre)[0] - centre).astype(int)
        there = Box(int(y), int(y) + _PATCH, int(x), int(x) + _PATCH).grown(8)
        if here.overlap(whole) != here or there.overlap(whole) != there:
            continue
        blocks = dark.frame[here.slices], bright.frame[there.slices]
        if any(block.shape[2] == 4 and not block[..., 3].all() for block in blocks):
            continue
        local = _shift(-there.left, -there.top) @ guess @ _shift(left, top)
        origins.append((left, top))
        firsts.append(grey(blocks[0]))
        seconds.append(_pulled_back(grey(blocks[1]), local, here.shape))
    if len(origins) < 3:
        return guess
    first, second = (
        _detail(cv2.GaussianBlur(_toned(np.concatenate(patches), curve), (0, 0), 1))
        for patches, curve in zip((firsts, seconds), curves, strict=True)
    )
    centres = np.array([(centre, centre + _PATCH * k) for k in range(len(origins))])
    shifts = _track(first, second, centres, 37, 1 if dark.factor > 8 else 0) - centres
    good = ~np.isnan(shifts[:, 0])
    if good.sum() < max(3, 0.1 * len(origins)):
        return guess
    points = np.array(origins)[good] + centre
    found = fit_motion(points, project(guess, points + shifts[good]), dark.frame.shape)
    return found if is_plausible(found, dark.frame.shape) else guess


def _shift(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], float)
