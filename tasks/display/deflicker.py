"""Steadying a time-lapse: each frame is made alone, and then drawn to what its neighbours show.

The change is a line in logits, so black and white stay where they are. Its slope is the frame's,
which steadies contrast. Its offset varies smoothly over the frame and by channel, which steadies
exposure, local tone and colour.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import cv2
import numpy as np

from ..base.fastmath import exp2, log2
from ..base.jit import pixel_kernel
from ..operators.tones.exposure import bend_for_mean, bent
from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster
from ..tiles.resample import enlarged
from .rendering import dither, dither_start

f32 = np.float32

THUMBNAIL = (24, 32)
NEIGHBOURS = 7  # On each side, the frames that have a say in a frame's look.

_SIGMA, _LEAST_SIGMA = 2.5, 1.5  # Frames.
_TREND_RIDGE = 0.05  # Frames squared. With two frames, a difference is not yet a trend.
_REAL_CHANGE = 0.04  # Levels. A neighbour that differs so much has half its say.
_GRID = (6, 8)
_BREADTH = 5.0  # Of the offset's blur, in the thumbnail's pixels: too broad to show as a halo.
_OUTLIER = 0.04  # Levels. What departs further from the fit has moved, or has been switched on.
_ROUNDS = 6
_MOST_OFFSET, _MOST_SLOPE = 1.5, 0.15
_EDGE = 0.004  # Levels nearer to black or white have no logit worth the name.


@dataclass(frozen=True)
class Steadying:
    """In base 2, a level's logit becomes `slope` times itself, plus `offsets` there."""

    slope: float
    offsets: str  # A grid of RGB, as float16 in base 64.

    @classmethod
    def towards(cls, own: Array, wanted: Array) -> Self:
        """What takes one thumbnail to another, as far as a broad change can."""
        logits, slope, offsets = _logit(own), 1.0, np.zeros_like(own)
        for turn in range(_ROUNDS):  # Gauss-Newton in levels, with ever less trust in outliers.
            levels = _level(slope * logits + offsets)
            error, lever = wanted - levels, np.log(2) * levels * (1 - levels)
            miss = np.abs(error).mean(axis=2, keepdims=True)
            scale = max(_OUTLIER, 2 * float(np.median(miss)))
            trust = 1 / (1 + (miss / scale) ** 2) if turn else np.ones_like(miss)
            weight = _blurred(trust * lever) + 0.01
            step = _blurred(trust * error) / weight
            mean = _blurred(trust * lever * logits) / weight
            arm = lever * (logits - mean)
            steeper = (trust * arm * (error - lever * step)).sum() / ((trust * arm**2).sum() + 1)
            steeper = float(np.clip(slope + steeper, 1 - _MOST_SLOPE, 1 + _MOST_SLOPE)) - slope
            slope, offsets = slope + steeper, offsets + step - steeper * mean
            offsets = offsets.clip(-_MOST_OFFSET, _MOST_OFFSET)
        grid = cv2.resize(offsets, _GRID[::-1], interpolation=cv2.INTER_AREA).round(3)
        return cls(round(slope, 3), base64.b64encode(grid.astype("<f2").tobytes()).decode())

    def applied(self, picture: Raster, dtype: np.dtype[Any]) -> Raster:
        """To a picture of floats."""
        grid = np.frombuffer(base64.b64decode(self.offsets), "<f2").reshape(*_GRID, 3).astype(f32)
        smooth = cv2.resize(grid, None, fx=8, fy=8, interpolation=cv2.INTER_CUBIC)
        planes = [enlarged(smooth[..., channel].copy(), picture.shape) for channel in range(3)]
        return Computed(picture.shape, dtype, partial(_steady, picture, self.slope, planes, dtype))


def followed(thumbnails: Sequence[Array], place: int) -> Array:
    """The light's course through the frames around `place`: a line, fitted at each pixel."""
    near = range(max(place - NEIGHBOURS, 0), min(place + NEIGHBOURS + 1, len(thumbnails)))
    times, frames = np.array(near) - place, np.array([thumbnails[each] for each in near])
    changes = np.array([_real_change(thumbnails[place], frame) for frame in frames])
    weights = np.exp(-0.5 * (times / _SIGMA) ** 2) / (1 + (changes / _REAL_CHANGE) ** 4)
    course = np.tensordot(_line_shares(times, weights), frames, 1).clip(0, 1)
    # However much the view changes, its mean level follows that of the nearest frames.
    weights = np.maximum(weights, np.exp(-0.5 * (times / _LEAST_SIGMA) ** 2))
    mean = _line_shares(times, weights) @ frames.mean(axis=(1, 2, 3))
    return with_mean(course, float(mean))


def with_mean(thumbnail: Array, mean: float) -> Array:
    return np.asarray(bent(thumbnail, bend_for_mean(thumbnail.ravel(), mean)), f32)


def _line_shares(times: Array, weights: Array) -> Array:
    """Each sample's share in the value, at time 0, of a line fitted with these weights."""
    weights = weights / weights.sum()
    middle = weights @ times
    spread = weights @ (times - middle) ** 2 + _TREND_RIDGE
    return np.asarray(weights * (1 - middle * (times - middle) / spread))


def _real_change(own: Array, other: Array) -> float:
    """What no tone curve explains, as when the sun sets or lamps come on. That is not flicker."""
    powers = np.vander(own.mean(axis=2).ravel(), 3)
    levels = other.mean(axis=2).ravel()
    return float(np.abs(powers @ np.linalg.lstsq(powers, levels)[0] - levels).mean())


def _logit(levels: Array) -> Array:
    levels = levels.clip(_EDGE, 1 - _EDGE)
    return np.asarray(np.log2(levels / (1 - levels)))


def _level(logits: Array) -> Array:
    return np.asarray(1 / (1 + np.exp2(-logits)))


def _blurred(planes: Array) -> Array:
    return cv2.GaussianBlur(planes.astype(f32), (0, 0), _BREADTH, borderType=cv2.BORDER_REFLECT)


def _steady(
    picture: Raster, slope: float, offsets: list[Raster], dtype: np.dtype[Any], box: Box
) -> Array:
    levels, peak = picture[box.slices], f32(np.iinfo(dtype).max if dtype.kind == "u" else 1)
    out = np.empty(levels.shape, dtype)
    for channel, offset in enumerate(offsets):
        plane = np.array(levels[..., channel])
        _bend(plane, f32(slope), offset[box.slices], peak, box.top, box.left)
        out[..., channel] = plane
    out[..., 3:] = np.rint(levels[..., 3:] * peak) if peak > 1 else levels[..., 3:]
    return out


@pixel_kernel
def _bend(levels: Array, slope: f32, offsets: Array, peak: f32, top: int, left: int) -> None:
    for y in range(len(levels)):
        start = dither_start(top + y, left)
        for x in range(levels.shape[1]):
            level = min(max(levels[y, x], f32(1e-12)), f32(1 - 1e-7))
            odds = exp2(slope * log2(level / (f32(1) - level)) + offsets[y, x])
            levels[y, x] = min(odds / (f32(1) + odds) * peak + dither(start, x, peak), peak)
