"""Whether two frames show the same view, however differently they are exposed or lit."""

import io
import math
from functools import lru_cache
from typing import BinaryIO, cast

import cv2
import numpy as np
from PIL import Image, ImageOps

from ..files.read import open_codes, probe
from ..storage.locations import open_binary
from ..tiles.raster import Array

_SIDE = 96
_SHAKE = 12  # Thumbnail pixels that a hand-held camera may move between frames.
_BLANK = 0.02


def compare(pair: tuple[str, str]) -> float:
    """The `likeness` of two files, or NaN if one cannot be read: the merge will say why."""
    try:
        return likeness(*(_thumbnail(path) for path in pair))
    except Exception:
        return math.nan


def likeness(first: Array, second: Array) -> float:
    """How well the edges of two grey pictures (0 to 1) line up at the best small shift, up to 1.

    Only the edges' directions count, since a flash or clipping changes their strength and sign.
    A blank frame gives NaN.
    """
    first, second = _small(first), _small(second)
    if min(np.ptp(first), np.ptp(second)) < _BLANK:
        return math.nan
    padded = np.pad(_directions(second), ((_SHAKE, _SHAKE), (_SHAKE, _SHAKE), (0, 0)))
    return float(cv2.matchTemplate(padded, _directions(first), cv2.TM_CCOEFF_NORMED).max())


def _directions(grey: Array) -> Array:
    smooth = cv2.GaussianBlur(np.log(grey + 0.02), (0, 0), 0.8)
    slope = cv2.Sobel(smooth, -1, 1, 0) + 1j * cv2.Sobel(smooth, -1, 0, 1)
    strength = np.abs(slope)
    doubled = slope**2 / (strength**2 + strength.mean() ** 2 / 4 + 1e-9)  # Noise counts for less.
    field = np.dstack([doubled.real, doubled.imag]).astype(np.float32)
    return np.asarray(field - cv2.GaussianBlur(field, (0, 0), 4))  # Any two horizons are level.


def _small(grey: Array) -> Array:
    return cv2.resize(grey.astype(np.float32), (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)


@lru_cache(maxsize=4)
def _thumbnail(path: str) -> Array:
    """By way of the JPEG's own reduced decoding, or the RAW's preview, where there is one."""
    with open_binary(path) as file:
        if file.read(2) == b"\xff\xd8":
            return _reduced(Image.open(file))
    if probe(path).kind == "raw":
        return _raw_thumbnail(path)
    codes = open_codes(path)
    height, width = codes.shape[:2]
    step = max(min(height, width) // (4 * _SIDE), 1)
    bands = range(0, height, 32 * step)
    green = np.concatenate(
        [codes[top : top + 32 * step, 0:width][::step, ::step, 1].copy() for top in bands]
    )
    return _small(green / np.iinfo(codes.dtype).max)


def _raw_thumbnail(path: str) -> Array:
    import rawpy

    with open_binary(path) as file, rawpy.imread(cast(BinaryIO, file)) as raw:
        try:
            return _reduced(Image.open(io.BytesIO(bytes(raw.extract_thumb().data))))
        except (rawpy.LibRawError, OSError):
            return _small(raw.postprocess(half_size=True, no_auto_bright=True)[..., 1] / 255)


def _reduced(image: Image.Image) -> Array:
    image.draft("L", (4 * _SIDE, 4 * _SIDE))
    return _small(np.asarray(ImageOps.exif_transpose(image).convert("L")) / 255)
