"""Finding corners in one image, and the same corners in another."""

import cv2
import numpy as np

from ...tiles.grid import Box, cover
from ...tiles.raster import Array
from .motion import Matches

_GRID = 12  # At most one corner in each of _GRID x _GRID parts, so that no object dominates.
_FINEST_ERROR = 0.04  # Pixels. No match is trusted to be better than this.


def detail_of(image: Array) -> Array:
    """8-bit detail of even contrast, which hides what is left of the exposure difference."""
    detail: Array = image - cv2.blur(image, (15, 15))
    contrast = cv2.blur(np.abs(detail), (15, 15))
    detail /= contrast + (0.5 * contrast.mean() + 1e-6)
    return np.asarray(np.clip(detail * 40 + 128, 0, 255), np.uint8)


def find_corners(image: Array, invalid: Array) -> Array:
    """The strongest corner in each part of the image that has one, as (n, 2) x and y."""
    strength = np.asarray(cv2.cornerMinEigenVal(cv2.blur(image, (3, 3)), 7))
    unusable = np.pad(invalid[1:-1, 1:-1], 1, constant_values=True).astype(np.uint8)
    strength[cv2.dilate(unusable, np.ones((17, 17), np.uint8)) > 0] = 0
    found = []
    for box in cover(Box.whole(image.shape), *(-(-side // _GRID) for side in image.shape)):
        part = strength[box.slices]
        y, x = divmod(int(part.argmax()), part.shape[1])
        found.append((box.left + x, box.top + y, part[y, x]))
    corners = np.array(found, float)
    return np.asarray(corners[corners[:, 2] > 0.01 * np.quantile(corners[:, 2], 0.95), :2])


def track(first: Array, second: Array, points: Array, window: int, levels: int) -> Matches:
    """The points that two images of `detail_of` both show, by pyramidal Lucas-Kanade."""
    start = points.astype(np.float32)
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.005)
    size = (window, window)
    found, tracked, _ = cv2.calcOpticalFlowPyrLK(
        first, second, start, start.copy(), winSize=size, maxLevel=levels, criteria=stop
    )
    found = np.where(tracked > 0, found, start)
    a, b = (
        np.array([cv2.getRectSubPix(image, size, at, None, cv2.CV_32F) for at in places.tolist()])
        for image, places in ((first, start), (second, found))
    )
    a, b = (_standardised(windows) for windows in (a, b))
    correlation = (a * b).mean(axis=(1, 2))
    good = (tracked[:, 0] > 0) & (correlation > 0.6)

    # Slopes are multiplied across the two images, where noise does not pass for texture.
    slopes_a, slopes_b = (_slopes(windows[good]) for windows in (a, b))
    tensor = slopes_a @ slopes_b.mT
    strength, axes = np.linalg.eigh((tensor + tensor.mT).astype(float) / 2)
    noise = 16 * (1 - correlation[good, None])  # Neighbouring pixels share their noise.
    deviation = np.sqrt(np.maximum(noise, 0) / np.maximum(strength, 0.1) + _FINEST_ERROR**2)
    return Matches(points[good], found[good].astype(float), axes.mT / deviation[..., None])


def _standardised(windows: Array) -> Array:
    centred = windows - windows.mean(axis=(1, 2), keepdims=True)
    return np.asarray(centred / (centred.std(axis=(1, 2), keepdims=True) + 1e-3))


def _slopes(windows: Array) -> Array:
    across = windows[:, 1:-1, 2:] - windows[:, 1:-1, :-2]
    down = windows[:, 2:, 1:-1] - windows[:, :-2, 1:-1]
    return np.asarray(np.stack([across, down], axis=1).reshape(-1, 2, across.shape[1] ** 2) / 2)
