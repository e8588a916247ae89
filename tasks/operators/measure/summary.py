"""What the analysis takes from the pixels, in one pass: a sample, strips and box means."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base.jit import pixel_kernel
from ...files.colour.colorspace import REC709_WEIGHTS
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, in_strips
from ...tiles.statistics import sample_step
from ...tiles.workspace import Arrays, Workspace

f32 = np.float32

TRANSPARENT = 0.5 / 255
NOISE_BLOCK = 12

_STRIPS, _STRIP_COLUMNS = 16, 2040
_KINDS = ("hidden", "black", "infinite")  # Pixels that are counted, and add nothing to the sums.


@dataclass(frozen=True, eq=False)
class Summary:
    factor: int  # The side of a box. The last row and column of boxes may be smaller.
    sums: Array  # Of each box's colours.
    counts: dict[str, Array]  # Of its pixels: "all", and each of `_KINDS`.
    sample: Array  # The pixels at the places that `tiles.statistics.sample` takes.
    strips: Array  # The pixels of `noise_strips`, as (strips, rows, columns, channels).


def summarise(name: str, radiance: Raster, factor: int, workspace: Workspace) -> Summary:
    """Sums are in float64, where the order of the bands makes no difference that float32 keeps."""
    height, width, channels = radiance.shape
    sides = [np.diff([*range(0, side, factor), side]).astype(f32) for side in (height, width)]
    counts = {"all": np.outer(*sides)}
    counts |= {kind: np.zeros_like(counts["all"]) for kind in _KINDS}
    sums, samples = np.zeros((*counts["all"].shape, 3)), []
    boxes, bands = noise_strips(radiance.shape), workspace.bands_of(radiance)
    strips = np.zeros((len(boxes), *(boxes[0].shape if boxes else (0, 0)), channels), f32)
    parts = workspace.checkpointed_map(name, partial(_summarise_band, radiance, factor), bands)
    for band, part in zip(bands, parts, strict=True):
        rows = slice(band.top // factor, band.top // factor + len(part["sums"]))
        sums[rows] += part["sums"]
        for kind in part.keys() & _KINDS:
            counts[kind][rows] += part[kind]
        samples.append(part["sample"])
        for number, box in enumerate(boxes):
            if not (shared := box.overlap(band)).empty:
                strips[number][shared.within(box)] = part[f"strip {number}"]
    return Summary(factor, sums, counts, np.concatenate(samples), strips)


def noise_strips(shape: tuple[int, ...]) -> list[Box]:
    """Rows of square blocks, spread over the image."""
    height, width = shape[:2]
    columns = min(width // NOISE_BLOCK * NOISE_BLOCK, _STRIP_COLUMNS)
    count = min(_STRIPS, height // NOISE_BLOCK) if columns else 0
    tops = np.linspace(0, height - NOISE_BLOCK, count).astype(int)
    lefts = np.arange(count) * 0.618 % 1 * (width - columns)
    return [
        Box(top, top + NOISE_BLOCK, left, left + columns)
        for top, left in zip(tops.tolist(), lefts.astype(int).tolist(), strict=True)
    ]


def _summarise_band(radiance: Raster, factor: int, band: Box) -> Arrays:
    width, channels = radiance.shape[1:]
    first, step = band.top // factor, sample_step(radiance.shape)
    shape = (math.ceil(band.bottom / factor) - first, math.ceil(width / factor))
    sums, counts = np.zeros((*shape, 3)), np.zeros((len(_KINDS), *shape), f32)
    boxes = {n: box.overlap(band) for n, box in enumerate(noise_strips(radiance.shape))}
    boxes = {n: box for n, box in boxes.items() if not box.empty}
    strips = {n: np.empty((*box.shape, channels), f32) for n, box in boxes.items()}
    samples = []
    for rows, pixels in in_strips(radiance, band):
        held = Box(band.top + rows.start, band.top + rows.stop, 0, width)
        rgb = np.array(pixels[..., :3], f32, copy=None, order="C")
        hidden = np.zeros((1, width), bool) if channels == 3 else ~(pixels[..., 3] >= TRANSPARENT)
        rgb = np.require(rgb.reshape(len(rgb), -1), requirements="W")
        _add_boxes(rgb, hidden, held.top - first * factor, factor, sums, counts)
        samples.append(pixels.reshape(-1, channels)[-held.top * width % step :: step].astype(f32))
        for number, box in boxes.items():
            if not (shared := box.overlap(held)).empty:
                strips[number][shared.within(box)] = pixels[shared.within(held)]
    return {
        "sums": sums,
        "sample": np.concatenate(samples),
        **{kind: plane for kind, plane in zip(_KINDS, counts, strict=True) if plane.any()},
        **{f"strip {number}": strip for number, strip in strips.items()},
    }


@pixel_kernel
def _add_boxes(rgb: Array, hidden: Array, top: int, side: int, sums: Array, counts: Array) -> None:
    """Down each column first, which vectorises, and across once a row of boxes is complete."""
    width, zero, one = rgb.shape[1] // 3, f32(0), f32(1)
    colours, kinds = np.zeros((3, width)), np.zeros((3, width), f32)
    reds, greens, blues = colours[0], colours[1], colours[2]
    hiddens, blacks, infinites = kinds[0], kinds[1], kinds[2]
    for y in range(len(rgb)):
        row, holes = rgb[y], hidden[min(y, len(hidden) - 1)]
        for x in range(width):
            r, g, b, shown = row[3 * x], row[3 * x + 1], row[3 * x + 2], not holes[x]
            light = REC709_WEIGHTS[0] * r + REC709_WEIGHTS[1] * g + REC709_WEIGHTS[2] * b
            lit = shown & (light > 0) & (light < f32(np.inf))
            reds[x] += r if lit else zero
            greens[x] += g if lit else zero
            blues[x] += b if lit else zero
            hiddens[x] += zero if shown else one
            blacks[x] += one if shown & (abs(r) + abs(g) + abs(b) == 0) else zero
            infinites[x] += one if shown & (light == f32(np.inf)) else zero
        if (top + y + 1) % side and y + 1 < len(rgb):
            continue
        for which in range(3):
            for box in range(sums.shape[1]):
                total, count = 0.0, zero
                for x in range(box * side, min(box * side + side, width)):
                    total += colours[which, np.uint64(x)]
                    count += kinds[which, np.uint64(x)]
                sums[(top + y) // side, box, which] += total
                counts[which, (top + y) // side, box] += count
        colours.fill(0)
        kinds.fill(0)
