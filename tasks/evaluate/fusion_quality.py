"""MEF-SSIM (Ma, Zeng and Wang, 2015): is each patch as clear as in the frame that shows it best?"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import cv2
import numpy as np

from ..tiles.areas import small_plane
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.workspace import Workspace
from .planes import brightness

_VIEWED_SIDE = 512  # So that the score means the same at any resolution.
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001)
_WINDOW, _SIGMA = 11, 1.5
_FLOOR = 0.03**2
_FLAT = 1e-4 / 255
_STEEPEST = 10


def mef_ssim(frames: Sequence[Raster], picture: Raster, workspace: Workspace) -> float | None:
    """From 0 to 1, for images of display levels. None for a picture too small to score."""
    scale = min(_VIEWED_SIDE / max(picture.shape[:2]), 1)
    shape = round(picture.shape[0] * scale), round(picture.shape[1] * scale)
    if min(shape) < _WINDOW:
        return None
    planes = [
        small_plane(f"viewing {number}", pointwise(brightness, image), shape, workspace)
        for number, image in enumerate([picture, *frames])
    ]
    hidden = np.isnan(planes).any(axis=0)
    planes = [np.where(hidden, 0, plane).astype(float) for plane in planes]
    scores: list[float] = []
    while len(scores) < len(_SCALE_WEIGHTS) and min(planes[0].shape) >= _WINDOW:
        scores.append(max(_likeness(planes[0], planes[1:]), 0))
        planes = [_halved(plane) for plane in planes]
    weights = np.array(_SCALE_WEIGHTS[: len(scores)])
    return float(np.prod(np.array(scores) ** (weights / weights.sum())))


def _halved(plane: Array) -> Array:
    even = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge")
    return np.asarray(even.reshape(len(even) // 2, 2, -1, 2).mean(axis=(1, 3)))


def _square(plane: Array) -> Array:
    return cv2.blur(plane, (_WINDOW, _WINDOW))


def _round(plane: Array) -> Array:
    return cv2.GaussianBlur(plane, (_WINDOW, _WINDOW), _SIGMA)


def _likeness(picture: Array, frames: list[Array]) -> float:
    """The mean structural similarity to the ideal patch, which is a mix of the frames' patches."""
    variances = np.array([_square(frame * frame) - _square(frame) ** 2 for frame in frames])
    strengths = np.sqrt(np.maximum(variances, 0)) + _FLAT
    total = np.add.reduce(frames)
    consistency = np.sqrt(np.maximum(_square(total * total) - _square(total) ** 2, 0))
    consistency = np.clip(consistency / strengths.sum(axis=0), 0, 1 - 1e-9)
    power = np.minimum(np.tan(consistency * np.pi / 2), _STEEPEST)
    strongest = strengths.max(axis=0)
    shares = (strengths / strongest) ** power / strengths
    shares *= strongest / np.sqrt(_variance_of_mix(_square, frames, shares))
    mean = _round(picture)
    shared = sum(
        share * (_round(picture * frame) - mean * _round(frame))
        for share, frame in zip(shares, frames, strict=True)
    )
    spread = _variance_of_mix(_round, frames, shares) + _round(picture * picture) - mean * mean
    margin = _WINDOW // 2
    return float(((2 * shared + _FLOOR) / (spread + _FLOOR))[margin:-margin, margin:-margin].mean())


def _variance_of_mix(window: Callable[[Array], Array], frames: list[Array], shares: Array) -> Array:
    means, total = [window(frame) for frame in frames], np.zeros_like(frames[0])
    for i, j in combinations_with_replacement(range(len(frames)), 2):
        covariance = window(frames[i] * frames[j]) - means[i] * means[j]
        total += (1 if i == j else 2) * shares[i] * shares[j] * covariance
    return np.asarray(np.maximum(total, 1e-25))
