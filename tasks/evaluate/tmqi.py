"""The tone-mapped image quality index (Yeganeh and Wang, 2013), tile by tile."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..tiles.grid import Box, cover
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.workspace import Arrays, Workspace
from .planes import brightness, check_pair
from .structure import WINDOW, single_score, visibility_threshold, window_scores

f32 = np.float32

_SCALE_WEIGHTS = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])
_COARSEST = 2 ** (len(_SCALE_WEIGHTS) - 1)
TILE_UNIT = _COARSEST * WINDOW  # Tiles hold whole pixels of every scale, and whole blocks.


class Tmqi(NamedTuple):
    """Each from 0 to 1: the index Q, the structural fidelity S and the naturalness N."""

    quality: float
    fidelity: float
    naturalness: float


def tmqi(
    radiance: Raster,
    picture: Raster,
    workspace: Workspace,
    *,
    name: str = "scoring",
    tile: int = 8 * TILE_UNIT,
    contrast: float = 1.0,
) -> Tmqi:
    """Score a display-encoded picture (uint8, uint16 or float 0..1) against its linear radiance.

    Both are RGB or RGBA, and each pixel is read once. Pixels that are transparent in either are
    left out, and so are scales too small for a window. `tile` is a multiple of `TILE_UNIT`.
    `contrast` scales the blocks' deviation, for judging a picture by a reduced copy.
    """
    check_pair(radiance, picture)
    names = f"{name} the scene", f"{name} the picture"
    hdr = workspace.store(names[0], pointwise(brightness, radiance))
    ldr = workspace.store(names[1], pointwise(brightness, picture))
    tiles = cover(Box.whole(hdr.shape), tile, tile)
    ranges = workspace.checkpointed_map(f"{name} the range", partial(_range, hdr, ldr), tiles)
    lows, highs = np.transpose([part["range"] for part in ranges])
    low, high = (float(lows.min()), float(highs.max())) if highs.max() > 0 else (0.0, 0.0)
    parts = list(workspace.checkpointed_map(name, partial(_sums, hdr, ldr, low, high), tiles))
    for stored in names:
        workspace.release(stored)
    return _index(
        {key: np.sum([part[key] for part in parts], axis=0) for key in parts[0]}, contrast
    )


def _range(hdr: Raster, ldr: Raster, box: Box) -> Arrays:
    values = hdr[box.slices]
    usable = np.isfinite(values) & ~np.isnan(ldr[box.slices])
    if not usable.all():
        values = values[usable]
    return {"range": np.array([values.min(initial=np.inf), values.max(initial=0)])}


def _sums(hdr: Raster, ldr: Raster, low: float, high: float, box: Box) -> Arrays:
    reach = (WINDOW - 1) * _COARSEST
    outer = Box(box.top, box.bottom + reach, box.left, box.right + reach)
    index = outer.overlap(Box.whole(hdr.shape)).slices
    x = (np.minimum(hdr[index], f32(high)) - f32(low)) / f32(high - low or 1) * f32(2**32)
    y = np.minimum(ldr[index], f32(1)) * f32(255)
    holes = np.isnan(x) | np.isnan(y)
    x[holes] = y[holes] = np.nan
    rows, columns = box.shape
    sums = {"blocks": _block_sums(y[:rows, :columns]), "moments": np.zeros(5)}
    scores = []
    for scale in range(len(_SCALE_WEIGHTS)):
        own = tuple(slice(math.ceil(side / 2**scale) + WINDOW - 1) for side in box.shape)
        pair = np.ascontiguousarray(x[own]), np.ascontiguousarray(y[own])
        scores.append(window_scores(*pair, visibility_threshold(scale)))
        if not scores[0][1] and not scale:
            kept = ~holes[:rows, :columns]
            p, q = (plane[:rows, :columns][kept].astype(np.float64) for plane in pair)
            sums["moments"] = np.array([p.sum(), q.sum(), p @ p, q @ q, p @ q])
        x, y = _halved(x), _halved(y)
    return {**sums, "scores": np.array(scores)}


def _halved(plane: Array) -> Array:
    if plane.shape[0] % 2 or plane.shape[1] % 2:
        plane = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge")
    pairs = plane[::2] + plane[1::2]
    return np.asarray((pairs[:, ::2] + pairs[:, 1::2]) * f32(0.25))


def _block_sums(plane: Array) -> Array:
    """The number and sum of the opaque pixels, and the same of the blocks' deviations."""

    def per_block(values: Array) -> Array:
        padded = np.pad(values, [(0, -side % WINDOW) for side in values.shape])
        strips = padded.reshape(-1, WINDOW, padded.shape[1]).sum(axis=1, dtype=f32)
        return np.asarray(strips.reshape(len(strips), -1, WINDOW).sum(axis=2, dtype=np.float64))

    holes = np.isnan(plane)
    values = np.where(holes, f32(0), plane)
    pixels, sums, squares = per_block(~holes), per_block(values), per_block(values * values)
    missing = per_block(holes)
    size = np.maximum(WINDOW**2 - missing, 2)  # The zeros beyond the edges count.
    deviations = np.sqrt(np.maximum(squares - sums**2 / size, 0) / (size - 1))
    blocks = pixels / (pixels + missing)
    return np.array([pixels.sum(), sums.sum(), blocks.sum(), (deviations * blocks).sum()])


def _index(sums: Arrays, contrast: float) -> Tmqi:
    pixels, total, blocks, deviations = sums["blocks"]
    if not pixels:
        raise InputError("every pixel is transparent, so there is nothing to score")
    scores, windows = sums["scores"].T
    if windows[0]:
        used = windows > 0
        weights = _SCALE_WEIGHTS[used] * _SCALE_WEIGHTS.sum() / _SCALE_WEIGHTS[used].sum()
        fidelity = np.prod(np.clip(scores[used] / windows[used], 0, 1) ** weights)
    else:  # No window fits, so the whole image is one.
        p, q, pp, qq, pq = sums["moments"] / pixels
        moments = f32(pp - p * p), f32(qq - q * q), f32(pq - p * q)
        fidelity = np.clip(single_score(*moments, visibility_threshold(0)), 0, 1)
    natural = _naturalness(total / pixels, contrast * deviations / blocks)
    return Tmqi(
        float(0.8012 * fidelity**0.3046 + 0.1988 * natural**0.7088), float(fidelity), natural
    )


def _naturalness(mean: float, deviation: float) -> float:
    """How likely a photograph is to have this mean and block deviation, both out of 255."""
    contrast, mode = min(deviation / 64.29, 1), 3.4 / 12.5
    beta = (contrast / mode) ** 3.4 * ((1 - contrast) / (1 - mode)) ** 9.1
    return float(math.exp(-0.5 * ((mean - 115.94) / 27.99) ** 2) * beta)
