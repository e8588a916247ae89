"""Comparing two files by their thumbnails: their view, their brightness and their colour."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import BinaryIO, cast

import cv2
import numpy as np
import pyvips

from ...files.colour.colorspace import srgb_encode
from ...files.read import open_codes, probe
from ...files.source import turned
from ...storage import store
from ...storage.failures import cause
from ...storage.locations import open_binary
from ...tiles.raster import Array
from ..records.layout import index_of, tiles_of
from .headers import Comparison

_SIDE = 96
_SHAKE = 12  # Thumbnail pixels that a hand-held camera may move between frames.
_BLANK = 0.02
_SAME_VIEW = 0.3  # Unrelated views score up to about 0.1.
_SURE = 0.6
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_GAMMA = 2.2
_LIBRAW_TURNS = {3: 3, 5: 8, 6: 6}  # As EXIF numbers them.
_WELL_EXPOSED = 0.04, 0.96
_HIGHEST_BLACK = 0.15
_LEAST_PIXELS = 200  # Of a thumbnail, well exposed in both, to judge brightness or colour by.
_CELLS = 12  # A side of the grid on which a picture meets its preview; JPEG's noise averages out.
_PREVIEW_MEAN_ERROR, _PREVIEW_WORST_ERROR = 0.012, 0.06
_ONE_TILE_LEVEL = 8  # Of a pyramid: at most 256 pixels a side.


def measure(pair: tuple[str, str]) -> list[float | None] | None:
    """A `Comparison`, as JSON keeps it. None if a file cannot be read: the merge will say why."""
    try:
        first, second = (_thumbnail(path) for path in pair)
        greys = [_grey(path) for path in pair]
        alike = likeness(*greys)
        turns = [1 if alike > _SURE else probe(path, sidecar=False).turn for path in pair]
    except Exception:
        return None
    if turns[0] != turns[1]:  # Pointed straight up or down, a camera guesses which way is up.
        stored = likeness(*map(_as_stored, greys, turns))
        if stored > alike:
            alike, first, second = stored, *map(_as_stored, (first, second), turns)
    found = Comparison(alike, _stops_between(first, second), *_saturations(first, second))
    return [None if value is None or math.isnan(value) else round(value, 3) for value in found]


def _as_stored(upright: Array, turn: int) -> Array:
    return np.ascontiguousarray(turned(upright, {6: 8, 8: 6}.get(turn, turn)))


def _well_exposed(levels: Array) -> Array:
    """Where both of two stacked grey pictures are."""
    low, high = _WELL_EXPOSED
    return np.asarray(((levels > low) & (levels < high)).all(axis=0))


def _stops_between(first: Array, second: Array) -> float | None:
    """Rank against rank, so that a shaken camera does not matter."""
    ranked = np.sort(np.stack([first @ _LUMA, second @ _LUMA]).reshape(2, -1))
    # Film, flare and flat profiles have a black and a white of their own, which no exposure moves.
    black = min(ranked[:, _SIDE].min(), _HIGHEST_BLACK)
    ranked = (ranked - black) / (np.clip(ranked.max(), 1 - _HIGHEST_BLACK, 1) - black)
    usable = _well_exposed(ranked)
    before, after = np.maximum(
        ranked[:, usable] if usable.sum() > _LEAST_PIXELS else ranked, _WELL_EXPOSED[0]
    )
    ratios = _GAMMA * np.log2(after / before)
    stops = float(np.median(ratios[ratios != 0])) if ratios.any() else 0.0
    # Two frames that are all but black, or all but white, hide how far apart they are.
    return stops if usable.sum() > _LEAST_PIXELS or abs(stops) > 1 else None


def _saturations(first: Array, second: Array) -> list[float | None]:
    both = np.stack([first, second])
    usable = _well_exposed(both @ _LUMA)
    if usable.sum() < _LEAST_PIXELS:
        return [None, None]
    return [float(np.ptp(each[usable], axis=1).mean() / each[usable].mean()) for each in both]


def is_picture_of(picture: str, sources: Sequence[str]) -> bool:
    """Whether an output shows the view that one of these originals does."""
    try:
        shown = _grey(picture)
        return any(
            max(np.ptp(shown), np.ptp(seen)) < _BLANK or likeness(shown, seen) >= _SAME_VIEW
            for seen in map(_grey, sources)
        )
    except Exception:
        return False


def is_preview_of(preview: str, picture: str) -> bool:
    try:
        first, second = (_small(_thumbnail(path), _CELLS) for path in (preview, picture))
    except Exception:
        return False
    error = np.abs(first - np.minimum(second, 1))
    return bool(error.mean() < _PREVIEW_MEAN_ERROR and error.max() < _PREVIEW_WORST_ERROR)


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


def _small(pixels: Array, side: int = _SIDE) -> Array:
    return cv2.resize(pixels.astype(np.float32), (side, side), interpolation=cv2.INTER_AREA)


def _grey(path: str) -> Array:
    """From 0 to 1. An HDR file's levels, which have no scale, are set about their median."""
    grey: Array = _thumbnail(path) @ _LUMA
    if path.endswith(".dzi") or not _is_linear(path) or not grey.any():
        return grey
    return np.asarray(grey / (grey + np.median(grey[grey > 0])))


@lru_cache(maxsize=4)
def _is_linear(path: str) -> bool:
    return probe(path, sidecar=False).kind == "hdr"


@lru_cache(maxsize=4)
def _thumbnail(path: str) -> Array:
    """(96, 96, 3) display levels, on black; those of an HDR file go on past 1.

    By way of the JPEG's own reduced decoding, or the RAW's preview, where there is one.
    """
    if path.endswith(".dzi"):
        levels = [int(name) for name in store.names(tiles_of(path)) if name.isdecimal()]
        folder = f"{tiles_of(path)}/{min(max(levels), _ONE_TILE_LEVEL)}"
        return _thumbnail(f"{folder}/{min(store.names(folder))}")
    if index_of(path) == path:
        with open_binary(path) as file:
            if file.read(2) == b"\xff\xd8":
                file.seek(0)
                return _reduced(file.read())
    if probe(path, sidecar=False).kind == "raw":
        return _raw_thumbnail(path)
    codes = open_codes(path)
    height, width = codes.shape[:2]
    step = max(min(height, width) // (4 * _SIDE), 1)
    bands = range(0, height, 32 * step)
    pixels = np.concatenate(
        [codes[top : top + 32 * step, 0:width][::step, ::step].astype(np.float32) for top in bands]
    )
    if codes.dtype.kind == "f":
        pixels = np.nan_to_num(pixels, posinf=0).clip(0, None)
        pixels[..., :3] = srgb_encode(pixels[..., :3])
    else:
        pixels /= np.iinfo(codes.dtype).max
    return _small(pixels[..., :3] * pixels[..., 3:] if pixels.shape[2] == 4 else pixels)


def _raw_thumbnail(path: str) -> Array:
    import rawpy

    with open_binary(path) as file, rawpy.imread(cast(BinaryIO, file)) as raw:
        try:
            turn = _LIBRAW_TURNS.get(raw.sizes.flip, 1)
            return _reduced(bytes(raw.extract_thumb().data), turn)
        except (rawpy.LibRawError, OSError):
            return _small(raw.postprocess(half_size=True, no_auto_bright=True) / 255)


def _reduced(jpeg: bytes, turn: int = 1) -> Array:
    """`turn` applies if the JPEG names no orientation of its own."""
    try:
        image = pyvips.Image.thumbnail_buffer(jpeg, 4 * _SIDE, size="down", no_rotate=True)
        turn = image.get("orientation") if image.get_typeof("orientation") else turn
        pixels = image.colourspace("srgb").numpy()[..., :3]
    except pyvips.Error as error:
        raise OSError(cause(error)) from error
    return _small(np.ascontiguousarray(turned(pixels, turn)) / np.float32(255))
