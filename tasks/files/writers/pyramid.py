"""The tiles of an image and of its halvings, made by the workspace's tasks.

A task takes one row of tiles, encodes it, and leaves its halving for the next level. So each
pixel of the image is computed once, and the driver sees nothing but finished bytes.
"""

from collections.abc import Callable, Iterator, MutableMapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.jit import kernel
from ...tiles.raster import Array, Raster
from ..colorspace import srgb_decode, srgb_encode
from .output import Output
from .spill import spill

TILE = 256

_ROOT_STEPS = 1 << 18


class Tile(NamedTuple):
    level: int  # 0 is full size.
    row: int
    column: int
    data: bytes


def level_shapes(shape: tuple[int, ...], smallest: int = TILE) -> list[tuple[int, int]]:
    """Halved, rounding up, until neither side is longer than `smallest`."""
    shapes = [(shape[0], shape[1])]
    while max(shapes[-1]) > smallest:
        shapes.append((-(-shapes[-1][0] // 2), -(-shapes[-1][1] // 2)))
    return shapes


def tiles(
    target: Path, output: Output, encode: Callable[[Array], bytes], smallest: int = TILE
) -> Iterator[Tile]:
    """Level by level, in reading order. Tiles at the right and bottom edges are smaller."""
    shapes = level_shapes(output.raster.shape, smallest)
    with spill(output, "halvings", target) as halves:
        read = partial(_from_raster, output.raster)
        for level, (height, _) in enumerate(shapes):
            task = partial(
                _encode_row, read, encode, halves if shapes[level + 1 :] else None, level
            )
            step = f"{output.step}, level {level}" if level else output.step
            rows = output.workspace.map(step, task, range(-(-height // TILE)))
            for row, encoded in enumerate(rows):
                yield from (Tile(level, row, *each) for each in enumerate(encoded))
            read = partial(_from_halves, halves, level, -(-height // TILE))


def padded(tile: Array) -> Array:
    if tile.shape[:2] == (TILE, TILE):
        return tile
    return np.pad(tile, [(0, TILE - tile.shape[0]), (0, TILE - tile.shape[1]), (0, 0)])


def _from_raster(raster: Raster, row: int) -> Array:
    return raster[row * TILE : (row + 1) * TILE, :]


def _from_halves(halves: MutableMapping[str, Array], level: int, count: int, row: int) -> Array:
    return np.concatenate([halves[f"{level}-{i}"] for i in (2 * row, 2 * row + 1) if i < count])


def _encode_row(
    read: Callable[[int], Array],
    encode: Callable[[Array], bytes],
    halves: MutableMapping[str, Array] | None,
    level: int,
    row: int,
) -> list[bytes]:
    band = read(row)
    if halves is not None:
        halves[f"{level}-{row}"] = halved(band)
    return [encode(band[:, left : left + TILE]) for left in range(0, band.shape[1], TILE)]


def halved(band: Array) -> Array:
    """Means of 2x2 pixels, taken in linear light and weighted by alpha."""
    out = np.empty((-(-len(band) // 2), -(-band.shape[1] // 2), band.shape[2]), band.dtype)
    if band.dtype.kind == "u":
        _halve_codes(np.require(band, requirements=["C", "W"]), *_tables(band.dtype), out)
        return out
    for y in range(0, len(band), 32):
        strip = band[y : y + 32]
        strip = np.pad(strip, [(0, len(strip) % 2), (0, strip.shape[1] % 2), (0, 0)], "edge")
        with np.errstate(all="ignore"):
            if strip.shape[2] == 4:
                strip[..., :3] = np.where(strip[..., 3:] > 0, strip[..., :3] * strip[..., 3:], 0)
            pairs = strip[::2] / 4 + strip[1::2] / 4
            mean = pairs[:, ::2] + pairs[:, 1::2]
            if strip.shape[2] == 4:
                mean[..., :3] /= np.where(mean[..., 3:] > 0, mean[..., 3:], 1)
        out[y // 2 : y // 2 + 16] = mean
    return out


@cache
def _tables(dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Light by code, and code by the square root of light, which spaces the entries evenly."""
    peak = np.iinfo(dtype).max
    codes = np.rint(srgb_encode(np.linspace(0, 1, _ROOT_STEPS + 1) ** 2) * peak).astype(dtype)
    return srgb_decode(np.linspace(0, 1, peak + 1)).astype(np.float32), codes


@kernel
def _halve_codes(band: Array, light: Array, codes: Array, out: Array) -> None:
    height, width, channels = band.shape
    steps, f32 = np.float32(len(codes) - 1), np.float32
    for y in range(out.shape[0]):
        upper, lower = band[2 * y], band[min(2 * y + 1, height - 1)]
        for x in range(out.shape[1]):
            left, right = np.uint64(2 * x), np.uint64(min(2 * x + 1, width - 1))
            a = b = c = d = f32(0.25)
            if channels == 4:
                a, b = f32(upper[left, 3]), f32(upper[right, 3])
                c, d = f32(lower[left, 3]), f32(lower[right, 3])
                out[y, x, 3] = np.ceil((a + b + c + d) / f32(4))
                total = max(a + b + c + d, f32(1))
                a, b, c, d = a / total, b / total, c / total, d / total
            for k in range(3):
                mean = a * light[upper[left, k]] + b * light[upper[right, k]]
                mean += c * light[lower[left, k]] + d * light[lower[right, k]]
                out[y, x, k] = codes[np.uint32(min(np.sqrt(mean) * steps + f32(0.5), steps))]
