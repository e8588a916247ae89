"""Frames as the merge wants them: 8- or 16-bit codes, with alpha 0 where a pixel is invalid."""

from collections.abc import Sequence
from functools import partial

import cv2
import numpy as np

from ...base.errors import InputError
from ...tiles.grid import Box
from ...tiles.raster import Array, Filtered, Raster, pointwise
from ...tiles.workspace import Arrays, Workspace

MAX_FRAMES = 64
FLOAT_GAMMA = 2.4  # Linear floats are coded with this power, which keeps 25 stops in 16 bits.

_BORDER_BLUE = (0, 0, 255)
_FILL_RADII = (2, 32)


def check_count(names: Sequence[str]) -> None:
    if len(names) < 2:
        subject = f"{names[0]}: one frame is not a bracket" if names else "no frames to merge"
        raise InputError(f"{subject}; give two or more exposures of one scene")
    if len(names) > MAX_FRAMES:
        raise InputError(f"{len(names)} frames: a bracket may have at most {MAX_FRAMES}")


def from_array(frame: Array, name: str) -> Array:
    """A grey, RGB or RGBA array with three or four channels."""
    frame = np.asarray(frame)
    if frame.ndim == 2:
        frame = frame[..., None]
    if frame.ndim != 3 or frame.shape[2] not in (1, 3, 4) or not frame.size:
        raise InputError(f"{name}: shape {frame.shape} is not a grey, RGB or RGBA image")
    if frame.dtype not in (np.uint8, np.uint16) and frame.dtype.kind != "f":
        raise InputError(f"{name}: must be uint8, uint16 or floating point, not {frame.dtype}")
    return np.repeat(frame, 3, axis=2) if frame.shape[2] == 1 else frame


def float_peaks(frames: Sequence[Raster], workspace: Workspace) -> Array:
    """The highest finite value of each channel, over all frames."""
    parts = workspace.checkpointed_map(
        "finding the white level", partial(_peaks, frames), workspace.bands(frames[0].shape)
    )
    return np.asarray(np.max([part["peaks"] for part in parts], axis=0))


def _peaks(frames: Sequence[Raster], band: Box) -> Arrays:
    blocks = (frame[band.slices][..., :3] for frame in frames)
    peaks = [block.max(axis=(0, 1), where=np.isfinite(block), initial=1e-30) for block in blocks]
    return {"peaks": np.max(peaks, axis=0)}


def from_floats(frame: Raster, white: Array, gamma: float) -> Raster:
    """16-bit codes that reach their top at `white`. NaN is invalid, and infinity is clipped."""
    return pointwise(partial(_encode, white, gamma), frame, channels=4, dtype=np.uint16)


def _encode(white: Array, gamma: float, block: Array) -> Array:
    values = np.ones((*block.shape[:2], 4), np.float32)
    values[..., : block.shape[2]] = block
    values[..., :3] /= white
    values[np.isnan(values).any(axis=2)] = 0
    np.clip(values, 0, 1, out=values)
    values[..., :3] **= 1 / gamma
    return (values * 65535 + 0.5).astype(np.uint16)


def widened(frame: Raster) -> Raster:
    """16-bit codes, for a bracket that mixes depths."""
    if frame.dtype == np.uint16:
        return frame
    return pointwise(_widen, frame, channels=frame.shape[2], dtype=np.uint16)


def _widen(block: Array) -> Array:
    return block * np.uint16(257)


def has_blue_border(frame: Raster) -> bool:
    """Whether the frame was registered by a program that fills the gaps with pure blue."""
    height, width = frame.shape[:2]
    if frame.shape[2] != 3 or frame.dtype != np.uint8 or min(height, width) < 16:
        return False
    top, bottom = (_is_blue(frame[row : row + 1, :])[0] for row in (0, height - 1))
    if max(top.mean(), bottom.mean()) > 0.25:
        return True
    # A border down one side reaches a corner, which saves reading most frames' every row.
    return any(
        _is_blue(frame[:, column : column + 1]).mean() > 0.25
        for column in (0, width - 1)
        if top[column] or bottom[column]
    )


def without_blue_border(frame: Raster) -> Raster:
    """Pure blue made invalid, and painted over in case no other frame covers it."""
    opaque = pointwise(_keyed, frame, channels=4, dtype=np.uint8)
    return Filtered(opaque, _paint_invalid, max(_FILL_RADII))


def _is_blue(block: Array) -> Array:
    return np.asarray(cv2.inRange(block, _BORDER_BLUE, _BORDER_BLUE)) > 0


def _keyed(block: Array) -> Array:
    return np.dstack([block, np.where(_is_blue(block), np.uint8(0), np.uint8(255))])


def _paint_invalid(block: Array) -> Array:
    invalid = block[..., 3] == 0
    painted, known = block.copy(), block.copy()
    known[invalid] = 0
    for radius in sorted(_FILL_RADII, reverse=True):
        size = (2 * radius + 1,) * 2
        sums = np.asarray(cv2.boxFilter(known, cv2.CV_32S, size, normalize=False))
        near = invalid & (sums[..., 3] > 0)
        painted[near, :3] = sums[near][:, :3] // (sums[near][:, 3:] // 255)
    return painted
