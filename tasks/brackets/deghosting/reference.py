"""Choosing the reference: the frame that best shows whatever moved, which must come from it."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from ...tiles.raster import Array

_SIDE = 400  # Of the copies that are compared, in pixels.
_CLIPPED_FROM, _CLIPPED = 0.88, 0.98  # Of the white level.
_WELL_LIT = 0.3  # The level from which noise no longer matters.
_LEAST_CHANGE, _CHANGE_SHARE = 0.03, 0.1  # In levels, and as a share of the level.
_FULL_CHANGE = 0.15  # Beyond the least.
_THING_SIDE = 5  # Smaller changes are mostly glints and edges.
# Against a black pixel's cost of 1. Darker frames can fill a highlight only if it kept still.
_CLIPPED_MOVING_COST, _CLIPPED_STILL_COST = 1.5, 1.0
_STILL_WEIGHT = 0.015  # Of a pixel where nothing moved; it decides for a still scene.
_END_COST = 0.25  # Errors of alignment and calibration add up with the distance from the middle.
_OUTSHONE = 8  # A frame whose levels are this many times below the next one's is mostly black.


def choose_reference(
    thumbnails: Sequence[Array], homographies: Sequence[Array], is_linear: bool
) -> int:
    """From frames that run from dark to bright, as (rows, columns, 2) mean and highest codes.

    The `homographies` take one common view to each thumbnail.
    """
    if len(thumbnails) == 1:
        return 0
    small = [_in_common_view(*pair) for pair in zip(thumbnails, homographies, strict=True)]
    white = max(np.nanmax(image[..., 1], initial=1e-6) for image in small)
    levels = [(image / white) ** (0.45 if is_linear else 1) for image in small]
    moving = np.maximum.reduce([_moved(*pair) for pair in pairwise(levels)])
    costs = np.array([_cost(image, moving) for image in levels])
    means = np.array([np.nan_to_num(image[..., 0]).mean() for image in levels])
    costs[:-1] += means[1:] > _OUTSHONE * means[:-1]
    return int(np.argmin(costs + _END_COST * np.linspace(-1, 1, len(costs)) ** 2))


def _in_common_view(thumbnail: Array, homography: Array) -> Array:
    factor = -(-max(thumbnail.shape[:2]) // _SIDE) if min(thumbnail.shape[:2]) > _SIDE // 8 else 1
    height, width = (side // factor for side in thumbnail.shape[:2])
    whole = thumbnail[: height * factor, : width * factor]
    small = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
    if np.array_equal(homography, np.eye(3)):
        return np.asarray(small)
    scale = np.diag([factor, factor, 1.0])
    matrix = np.linalg.inv(scale) @ homography @ scale
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    planes = [
        cv2.warpPerspective(plane, matrix, (width, height), None, flags, borderValue=(np.nan,))
        for plane in cv2.split(small)
    ]
    return np.dstack(planes)


def _moved(dark: Array, bright: Array) -> Array:
    """How far, from 0 to 1, two frames differ. Matching histograms stands in for calibration."""
    first, second = dark[..., 0], bright[..., 0]
    valid = ~np.isnan(first + second)
    if not valid.any():
        return np.zeros_like(first)
    low, high = (np.sort(image[valid]) for image in (first, second))
    ranks = np.linspace(0, len(low) - 1, 256).astype(np.intp)
    # Compared as the darker frame's levels, its noise is not magnified.
    usable = high[ranks] < _CLIPPED
    if usable.sum() < 2:
        return np.zeros_like(first)
    low, high = low[ranks][usable], high[ranks][usable]
    first = np.clip(np.where(valid, first, 0), low[0], low[-1])
    second = np.interp(np.where(valid, second, 0), high, low).astype(np.float32)
    square = np.ones((3, 3), np.uint8)  # A level that a neighbour has is only a soft edge.
    gaps = [
        np.maximum(a - cv2.dilate(b, square), cv2.erode(b, square) - a)
        for a, b in ((first, second), (second, first))
    ]
    change = np.maximum(*gaps) - (_LEAST_CHANGE + _CHANGE_SHARE * np.minimum(first, second))
    change = np.clip(change / _FULL_CHANGE, 0, 1) * valid
    return np.asarray(cv2.blur(change, (_THING_SIDE,) * 2) ** 2)


def _cost(levels: Array, moving: Array) -> float:
    """The mean loss to darkness and clipping. What the frame does not cover counts as clipped."""
    clipped = (levels[..., 1] - _CLIPPED_FROM) / (_CLIPPED - _CLIPPED_FROM)
    clipped = np.fmin(np.maximum(clipped, 0), 1)
    dark = np.fmax(1 - levels[..., 0] / _WELL_LIT, 0)
    in_motion = (moving * (dark**2 + _CLIPPED_MOVING_COST * clipped)).mean()
    at_rest = (dark + _CLIPPED_STILL_COST * clipped).mean()
    return float((in_motion + _STILL_WEIGHT * at_rest) / (moving.mean() + _STILL_WEIGHT))
