"""Small stand-ins for a whole image. They depend on the image alone, never on its tiling."""

import math
from functools import partial

import numpy as np

from .grid import Box
from .raster import Array, Raster
from .workspace import Arrays, Workspace

SAMPLE_PIXELS = 1 << 19


def sample(name: str, raster: Raster, workspace: Workspace) -> Array:
    """Up to about `SAMPLE_PIXELS` evenly spread pixels, as (n,) or (n, channels).

    Rasters of one size are sampled at the same places; small ones give every pixel.
    """
    step = sample_step(raster.shape)
    parts = workspace.checkpointed_map(
        name, partial(_sample, raster, step), workspace.bands(raster.shape)
    )
    return np.concatenate([part["pixels"] for part in parts])


def sample_step(shape: tuple[int, ...]) -> int:
    """The distance between samples in reading order: odd, so that it misses sensor patterns."""
    step = math.ceil(shape[0] * shape[1] / SAMPLE_PIXELS) | 1
    while step > 1 and math.gcd(step, shape[1]) > 1:  # Or whole columns would go unseen.
        step += 2
    return step


def _sample(raster: Raster, step: int, band: Box) -> Arrays:
    block = raster[band.slices]
    first = -band.top * raster.shape[1] % step
    return {"pixels": block.reshape(-1, *block.shape[2:])[first::step].copy()}


def reduction_factor(shape: tuple[int, ...], longest_side: int) -> int:
    """The whole factor by which `reduced` shrinks an image."""
    return math.ceil(max(shape[:2]) / longest_side)


def reduced(name: str, raster: Raster, longest_side: int, workspace: Workspace) -> Array:
    """A float32 copy of box means, at most `longest_side` long. NaN pixels are left out.

    With f = `reduction_factor`, pixel (i, j) is the mean of rows i*f.. and columns j*f.., and the
    last row and column may cover fewer pixels.
    """
    factor = reduction_factor(raster.shape, longest_side)
    shape = (*(math.ceil(side / factor) for side in raster.shape[:2]), *raster.shape[2:])
    sums, counts = np.zeros(shape), np.zeros(shape, np.float32)
    bands = workspace.bands(raster.shape)
    parts = workspace.checkpointed_map(name, partial(_box_sums, raster, factor), bands)
    for band, part in zip(bands, parts, strict=True):
        rows = slice(band.top // factor, band.top // factor + len(part["sums"]))
        sums[rows] += part["sums"]
        counts[rows] += part["counts"]
    with np.errstate(invalid="ignore"):
        return (sums / counts).astype(np.float32)


def _box_sums(raster: Raster, factor: int, band: Box) -> Arrays:
    block = raster[band.slices]
    edges = sorted({0, *range(-band.top % factor, len(block), factor)})
    columns = np.arange(0, block.shape[1], factor)
    sums, counts = [], []
    for rows in np.split(block, edges[1:]):
        total = rows.sum(axis=0, dtype=np.float64)
        count = np.full(total.shape, len(rows), np.float32)
        if np.isnan(total).any():
            total = np.nansum(rows, axis=0, dtype=np.float64)
            count -= np.isnan(rows).sum(axis=0)
        sums.append(np.add.reduceat(total, columns))
        counts.append(np.add.reduceat(count, columns))
    return {"sums": np.stack(sums), "counts": np.stack(counts)}
