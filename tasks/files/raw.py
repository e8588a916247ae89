"""Camera RAW and DNG, developed by LibRaw as far as linear camera RGB."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import rawpy

from ..storage.failures import Unusable, reading
from ..storage.locations import is_remote, open_binary
from ..tiles.raster import Array
from .colorspace import IDENTITY, REC709, to_xyz, transform
from .limits import MAX_WHOLE_PIXELS, check_size


@dataclass(frozen=True)
class CameraRaw:
    rgb: Array  # (H, W, 3) float32, upright, before white balance. Black is 0 and clipping is 1.
    white_balance: Array  # Gains as shot; the smallest is 1.
    to_rec709: Array  # Applies after the white balance.

    def linear(self) -> Array:
        """Rec.709. Channels are cut at one level, or blown highlights would turn magenta."""
        return transform(np.minimum(self.rgb * self.white_balance, 1), self.to_rec709)


@contextmanager
def opened_raw(path: str) -> Iterator[Any]:
    """LibRaw's handle, with the header read and the sensor data not yet unpacked."""
    try:
        with open_binary(path) as file, rawpy.RawPy() as raw:
            if is_remote(path) or not path.isascii():
                raw.open_buffer(io.BytesIO(file.read()))
            else:
                raw.open_file(path)
            check_size(raw.sizes.raw_height, raw.sizes.raw_width, pixels=MAX_WHOLE_PIXELS)
            yield raw
    except rawpy.LibRawFileUnsupportedError:
        raise Unusable("not an image, or from a camera that LibRaw does not know") from None
    except (rawpy.LibRawIOError, rawpy.LibRawDataError):
        raise Unusable("the RAW data is truncated or damaged") from None


def read_camera_raw(path: str) -> CameraRaw:
    with reading(path), opened_raw(path) as raw:
        raw.unpack()
        gains = _white_balance(raw)
        # Sensors with four colours have no RGB of their own, so LibRaw converts those.
        has_rgb = raw.num_colors == 3
        codes = raw.postprocess(
            output_color=rawpy.ColorSpace.raw if has_rgb else rawpy.ColorSpace.sRGB,
            user_wb=[*map(float, gains), float(gains[1])] if has_rgb else None,
            use_camera_wb=not has_rgb,
            highlight_mode=rawpy.HighlightMode.Ignore if has_rgb else rawpy.HighlightMode.Clip,
            gamma=(1, 1),
            no_auto_bright=True,
            adjust_maximum_thr=0,
            output_bps=16,
        )
        matrix = _matrix(raw) if has_rgb else IDENTITY
    if not has_rgb:
        gains = np.ones(3, np.float32)
    # Demosaicing works best on balanced channels, so the balance is applied and then taken out.
    rgb = np.atleast_3d(codes) * (gains.max() / gains / np.float32(65535))
    return CameraRaw(np.minimum(rgb, 1, out=rgb), gains, matrix)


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
