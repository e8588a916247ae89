"""Camera RAW and DNG, developed as far as linear camera RGB."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import rawpy

from ...storage.failures import reading
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..colour.colorspace import IDENTITY, REC709, to_xyz, transform
from ..source import turned, upright_box
from .dng import Dng
from .libraw import LINEAR_OUTPUT, opened_raw

_TURNS = (1, 2, 4, 3, 5, 8, 6, 7)  # The EXIF orientation for each of LibRaw's flips.
_BLOWN = (0.9, 0.99)  # Of the white level: from where a float channel may be, and is, clipped.
_UNBOUNDED = 1.1  # Floats that pass their white level by this much were not clipped at it.
_PLATEAU = 16  # Samples.
_STRIP_ROWS = 128


@dataclass(frozen=True)
class CameraRaw:
    rgb: Array  # (H, W, 3) float32, upright, before white balance. Black is 0 and clipping is 1.
    white_balance: Array  # Gains as shot; the smallest is 1.
    to_rec709: Array  # Applies after the white balance.
    is_merged: bool = False  # Floats, in which the brightest light is worth keeping.

    def linear(self, exposure: float = 1) -> Array:
        """Rec.709. Blown highlights are made neutral, or they would turn magenta."""
        out = np.empty(self.rgb.shape, np.float32)
        has_ceiling = self.is_merged and _was_clipped(self.rgb)
        for top in range(0, len(out), _STRIP_ROWS):
            rgb = self.rgb[top : top + _STRIP_ROWS]
            light = rgb * self.white_balance
            if has_ceiling:  # A clipped channel was at least as bright as the others.
                blown = ((rgb - _BLOWN[0]) / (_BLOWN[1] - _BLOWN[0])).clip(0, 1)
                light += blown * (light.max(axis=2, keepdims=True) - light)
            elif not self.is_merged:
                light = np.minimum(light, 1)
            out[top : top + _STRIP_ROWS] = transform(light, self.to_rec709 * exposure)
        return out


def _was_clipped(rgb: Array) -> bool:
    """A peak that was only scaled to the white level has few samples there."""
    return bool(rgb.max() < _UNBOUNDED and np.count_nonzero(rgb > _BLOWN[1]) >= _PLATEAU)


def read_camera_raw(path: str) -> CameraRaw:
    with reading(path):
        dng = Dng.of(path)
        if dng and dng.is_ours:
            gains, matrix = dng.colour()
            return CameraRaw(turned(dng.develop(gains), dng.turn), gains, matrix, dng.is_float)
        with opened_raw(path) as raw:
            crop, whole = upright_crop(raw.sizes, dng), upright_crop(raw.sizes, None)
            raw.unpack()
            gains = _white_balance(raw)
            # Sensors with four colours have no RGB of their own, so LibRaw converts those.
            has_rgb = raw.num_colors == 3
            codes = raw.postprocess(
                output_color=rawpy.ColorSpace.raw if has_rgb else rawpy.ColorSpace.sRGB,
                user_wb=[*map(float, gains), float(gains[1])] if has_rgb else None,
                use_camera_wb=not has_rgb,
                highlight_mode=rawpy.HighlightMode.Ignore if has_rgb else rawpy.HighlightMode.Clip,
                **LINEAR_OUTPUT,
            )
            matrix = _matrix(raw) if has_rgb else IDENTITY
            is_resampled = codes.shape[:2] != whole.shape
    if not has_rgb:
        gains = np.ones(3, np.float32)
    codes = codes if is_resampled else codes[crop.slices]
    # Demosaicing works best on balanced channels, so the balance is applied and then taken out.
    rgb = np.atleast_3d(codes) * (gains.max() / gains / np.float32(65535))
    return CameraRaw(np.minimum(rgb, 1, out=rgb), gains, matrix)


def turn_of(sizes: Any) -> int:
    return _TURNS[sizes.flip & 7]


def upright_crop(sizes: Any, dng: Dng | None) -> Box:
    """A DNG's default crop in LibRaw's picture, or else the whole of that."""
    box, turn = Box(0, sizes.height, 0, sizes.width), turn_of(sizes)
    if dng and dng.is_ordinary and sizes.pixel_aspect == 1:
        down, across = dng.active.top - sizes.top_margin, dng.active.left - sizes.left_margin
        inner = dng.crop.shifted(down, across).overlap(box)
        box = box if inner.empty else inner
    return upright_box(box, (sizes.height, sizes.width), turn)


def _white_balance(raw: Any) -> Array:
    for stated in (raw.camera_whitebalance, raw.daylight_whitebalance):
        gains = np.array(stated[:3], np.float32)
        if np.isfinite(gains).all() and gains.min() > 0:
            return gains / np.float32(gains.min())
    return np.ones(3, np.float32)


def _matrix(raw: Any) -> Array:
    own = np.array(raw.color_matrix[:, :3], float)
    if own.any():
        return own
    from_rec709 = raw.rgb_xyz_matrix[:3] @ to_xyz(REC709)
    if not from_rec709.any():
        return IDENTITY
    return np.linalg.inv(from_rec709 / from_rec709.sum(axis=1, keepdims=True))
