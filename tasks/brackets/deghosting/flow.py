"""Following what moved by dense optical flow, so that it need not come from one frame alone.

All lengths are in cells, and frames are the readings of `mismatch.py`.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array
from .fields import FULL
from .mismatch import CLIPPED, INVALID, LIGHT, LIMIT, MEASURED, STATE, VARIANCE, Slack, scores_of

_BLOCK = 16  # What moved is gathered into regions of such squares.
_LEAST_FILL = 0.2  # Of a block, with cells that would gain.
_LEAST_SIDE = 32  # The flow's pyramid needs this much.
_LARGE_REGION = 80_000  # Cells. So much is mostly cloud or water, and would be slow.
_NOISY = 0.015  # Noise, as a share of the light, that a brighter frame is worth following for.
_SHADOW = 1 / 256  # Of the brightest light that both frames hold: below it is mostly noise.

_CHECK_SIDE = 5
_GOOD_SCORE = 0.9 * LIMIT
_MOST_STRAIN = 0.75  # Cells per cell. More is the tear between a thing and its background.
_FEATHER = 3
_LEAST_SHIFT = 0.25
_OVERLAP = 9  # Past the mask, so that a thing is followed whole and not only at its edges.
_WIDEST_HIGHLIGHT, _FRINGE = 41, 6


class Flow(NamedTuple):
    across: Array  # From each of the reference's cells to the frame's.
    down: Array
    mask: Array  # From 0 to FULL: where the flow checks out.
    reading: Array  # The frame, once moved.
    scores: Array


def worth_following(kept: Array, reading: Array, known: Array, is_darker: bool) -> list[Box]:
    """Regions where a frame was left out, though it has light that is clipped or noisy so far."""
    left_out = kept < FULL // 2
    if min(kept.shape) < _LEAST_SIDE or not left_out.any():
        return []
    if is_darker:
        gains = known[STATE] == CLIPPED
    else:
        noisy = known[VARIANCE + 1] > (_NOISY * known[LIGHT + 1]) ** 2
        gains = noisy & (known[STATE] == MEASURED) & (reading[STATE] == MEASURED)
    wanted = (left_out & gains & (reading[STATE] != INVALID)).view(np.uint8) * np.uint8(FULL)
    fill = cv2.blur(wanted, (_BLOCK, _BLOCK))[_BLOCK // 2 :: _BLOCK, _BLOCK // 2 :: _BLOCK]
    blocks = cv2.dilate((fill > _LEAST_FILL * FULL).view(np.uint8), np.ones((3, 3), np.uint8))
    regions = np.asarray(cv2.connectedComponentsWithStats(blocks)[2])[1:, :4] * _BLOCK
    boxes = [
        Box(top, top + height, left, left + width).grown(_BLOCK // 2).overlap(Box.whole(kept.shape))
        for left, top, width, height in regions.tolist()
    ]
    outermost = [a for a in boxes if not any(a != b and a.overlap(b) == a for b in boxes)]
    return [box for box in outermost if min(box.shape) >= _LEAST_SIDE]


def follow(reading: Array, known: Array, kept: Array, slack: Slack, is_darker: bool) -> Flow:
    """Move a frame onto what is `known`, and say where the two then agree."""
    brighter = known if is_darker else reading
    flow = _dense_flow(*_comparable(known, reading, brighter))
    across, down = flow[..., 0].copy(), flow[..., 1].copy()
    x = across + np.arange(kept.shape[1], dtype=np.float32)
    y = down + np.arange(kept.shape[0], dtype=np.float32)[:, None]
    moved = np.empty(reading.shape, np.float32)
    for plane, values in enumerate(reading):
        method = cv2.INTER_LINEAR if plane < VARIANCE else cv2.INTER_NEAREST
        moved[plane] = cv2.remap(values, x, y, method, borderValue=(INVALID,))
    scores = scores_of(moved, known, slack)

    agrees = cv2.blur(scores, (_CHECK_SIDE,) * 2) < _GOOD_SCORE
    agrees &= (_strain(across) + _strain(down) < _MOST_STRAIN) & (moved[STATE] != INVALID)
    near: Array = cv2.dilate((kept < FULL // 2).view(np.uint8), _square(2 * _OVERLAP + 1))
    wanted: Array = near & (cv2.magnitude(across, down) > _LEAST_SHIFT)
    if is_darker:  # A highlight cannot be checked, so it follows what encloses it or is close by.
        measured = known[STATE] == MEASURED
        checked = wanted & agrees & measured
        around = cv2.dilate(checked, _square(2 * (_WIDEST_HIGHLIGHT // 2 + _FRINGE) + 1))
        wanted = np.where(measured, wanted, cv2.erode(around, _square(_WIDEST_HIGHLIGHT)))
    sound = cv2.erode(wanted * agrees.view(np.uint8), _square(3), borderValue=(0,))
    mask = cv2.GaussianBlur(sound * np.uint8(FULL), (2 * _FEATHER + 1,) * 2, _FEATHER * 2 / 3)
    return Flow(across, down, mask, moved, scores)


def _comparable(known: Array, reading: Array, brighter: Array) -> list[Array]:
    """Both as bytes of log grey, clipped alike."""
    top = np.float32(max(brighter[LIGHT : LIGHT + 3].max(), 1e-30))
    images = []
    for planes in (known, reading):
        red, green, blue = np.minimum(planes[LIGHT : LIGHT + 3], top)
        grey = (red + blue + 2 * green) * (1 / (4 * top * _SHADOW)) + 1
        images.append(cv2.convertScaleAbs(cv2.log(grey), alpha=255 / np.log(1 + 1 / _SHADOW)))
    return images


def _dense_flow(first: Array, second: Array) -> Array:
    """By Dense Inverse Search, down to single cells, or to pairs in a large region."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(int(first.size > _LARGE_REGION))
    search.setGradientDescentIterations(8)
    search.setVariationalRefinementIterations(3)
    # Given an array to fill, OpenCV would take it for a first guess.
    return np.asarray(search.calc(first, second, None))  # type: ignore[call-overload]


def _strain(shift: Array) -> Array:
    """About how much a shift changes from one cell to the next."""
    return np.asarray(cv2.morphologyEx(shift, cv2.MORPH_GRADIENT, _square(3))) / 2


def _square(side: int) -> Array:
    return np.ones((side, side), np.uint8)
