"""An image's halvings, and their division into pieces: each the work of one task.

The division follows from the shape alone, so the bytes do not depend on the workers.
libvips takes 1.8 to 2.6 times the CPU on a tone-mapped picture, in one process, and cannot resume.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...base.jit import kernel
from ...tiles.raster import Array
from ..colour.colorspace import srgb_decode, srgb_encode

TILE = 256

# A piece has at least this many pixels, since each costs a task and about five requests in S3.
PIECE_PIXELS = 4_000_000
# On a disk, a small image has smaller pieces, to keep the threads busy.
_SMALL_PIECE_PIXELS, _PIECES_WANTED = 500_000, 16

_ROOT_STEPS = 1 << 18


class Span(NamedTuple):
    """A run of whole rows of one level."""

    level: int  # 0 is full size.
    top: int
    bottom: int
    width: int
    pitch: int  # The rows of this level's spans. The last may have fewer.


class Piece(NamedTuple):
    number: int
    spans: tuple[Span, ...]  # One, or a level that fits in one with all the levels after it.
    sources: range  # The pieces whose halvings it starts from; none at full size.
    is_source: bool


def level_shapes(shape: tuple[int, ...], smallest: int = TILE) -> list[tuple[int, int]]:
    """Halved, rounding up, until neither side is longer than `smallest`."""
    shapes = [(shape[0], shape[1])]
    while max(shapes[-1]) > smallest:
        shapes.append((-(-shapes[-1][0] // 2), -(-shapes[-1][1] // 2)))
    return shapes


def divide(shapes: list[tuple[int, int]], rows: int, for_s3: bool) -> list[list[Span]]:
    """The spans of each level, made of bands of `rows`."""
    share = max(shapes[0][0] * shapes[0][1] // _PIECES_WANTED, _SMALL_PIECE_PIXELS)
    pixels = PIECE_PIXELS if for_s3 else min(share, PIECE_PIXELS)
    levels, step = [], rows
    for level, (height, width) in enumerate(shapes):
        while step * width < pixels and step < height:  # Doubling keeps the levels in step.
            step *= 2
        pitch = min(step, -(-height // rows) * rows)
        tops = range(0, height, pitch)
        levels.append([Span(level, top, min(top + pitch, height), width, pitch) for top in tops])
    return levels


def passes(levels: list[list[Span]]) -> list[list[Piece]]:
    """The pieces in the order of the output, in groups. Each group needs the one before it."""
    groups: list[list[Piece]] = []
    for level, spans in enumerate(levels):
        rest = [span for later in levels[level + 1 :] for span in later] if len(spans) == 1 else []
        first, is_source = sum(map(len, groups)), len(spans) > 1 and level + 1 < len(levels)
        above = groups[-1] if groups else []
        groups.append(
            [
                Piece(first + index, (span, *rest), _sources(span, above), is_source)
                for index, span in enumerate(spans)
            ]
        )
        if len(spans) == 1:
            break
    return groups


def _sources(span: Span, above: list[Piece]) -> range:
    if not above:
        return range(0)
    first, pitch = above[0].number, above[0].spans[0].pitch
    end = min(-(-2 * span.bottom // pitch), len(above))
    return range(first + 2 * span.top // pitch, first + end)


def columns(band: Array, side: int = TILE) -> list[Array]:
    """A band as tiles. The last may be narrower."""
    return [band[:, left : left + side] for left in range(0, band.shape[1], side)]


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
    """Row by row, in separate loops, so that the square roots vectorise."""
    height, width, channels = band.shape
    steps, f32 = np.float32(len(codes) - 1), np.float32
    means, places = np.empty(3 * out.shape[1], f32), np.empty(3 * out.shape[1], np.uint32)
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
                means[np.uint64(3 * x + k)] = mean
        for i in range(len(means)):
            places[i] = np.int32(min(np.sqrt(means[i]) * steps + f32(0.5), steps))
        for x in range(out.shape[1]):
            for k in range(3):
                out[y, x, k] = codes[places[np.uint64(3 * x + k)]]
