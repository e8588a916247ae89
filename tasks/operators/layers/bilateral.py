"""A bilateral filter of log luminance whose cost and memory do not grow with its radius.

One pass counts the pixels into a coarse lattice over position and level. The filter is evaluated
at the lattice's nodes, and a pixel interpolates between them (Durand and Dorsey, 2002; Paris and
Durand, 2006). With regions, each has its own nodes wherever it has pixels (Chen's eq. 4).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...base.fastmath import log2
from ...base.jit import inline, kernel
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ...tiles.workspace import Arrays
from ..scene import Scene

f32 = np.float32
u32 = np.uint32

_NODES_PER_SIGMA = 2


@dataclass(frozen=True)
class Axis:
    """`nodes` equal cells along `length` pixels, each with a node in its middle."""

    length: int
    nodes: int
    wrap: bool

    def cells(self, start: int, stop: int) -> Array:
        return ((2 * np.arange(start, stop) + 1) * self.nodes // (2 * self.length)).astype(u32)

    def between(self, start: int, stop: int) -> tuple[Array, Array, Array]:
        """For each pixel, the nodes on either side and the weight of the second."""
        place = (np.arange(start, stop) + 0.5) * self.nodes / self.length - 0.5
        first = np.floor(place)
        if not self.wrap:  # Beyond the outer nodes, their slope continues.
            first = first.clip(0, max(self.nodes - 2, 0))
        before = (first + self.nodes).astype(u32) % self.nodes
        return before, (before + 1) % self.nodes, (place - first).astype(f32)

    def gaussian(self, sigma: float) -> Array:
        """The blur from node to node, less what counting into cells has already blurred."""
        apart = np.abs(np.subtract.outer(np.arange(self.nodes), np.arange(self.nodes)))
        if self.wrap:
            apart = np.minimum(apart, self.nodes - apart)
        variance = (sigma * self.nodes / self.length) ** 2 - (self.nodes < self.length) / 12
        return np.asarray(np.exp(-0.5 * apart**2 / max(variance, 1e-3)))


@dataclass(frozen=True)
class Lattice:
    rows: Axis
    columns: Axis
    low: float
    step: float
    levels: int

    @classmethod
    def of(cls, scene: Scene, sigma_pixels: float, sigma_range: float) -> "Lattice":
        rows, columns = (
            Axis(side, min(math.ceil(side * _NODES_PER_SIGMA / sigma_pixels), side), wrap)
            for side, wrap in zip(scene.shape, (False, scene.wrap), strict=True)
        )
        step = sigma_range / _NODES_PER_SIGMA
        # The margins hold most of what the sample missed.
        low = math.floor((math.log(scene.sample[0]) - 0.5) / step)
        high = math.ceil((math.log(scene.sample[-1]) + 1.0) / step)
        return cls(rows, columns, low * step, step, high - low + 1)

    @property
    def placing(self) -> tuple[f32, f32, f32]:
        """The scale and offset from log2 of a luminance to its level, and the highest level."""
        return f32(math.log(2) / self.step), f32(-self.low / self.step), f32(self.levels - 1.001)

    def gaussian(self, sigma: float) -> tuple[Array, Array]:
        """Matrices that take counts to the filter's weight, and to its weighted detail."""
        apart = np.subtract.outer(np.arange(self.levels), np.arange(self.levels)) * self.step
        # Sharing a pixel between two levels has already spread it this much.
        spread = self.step**2 / 6 / sigma**2
        weights = np.exp(-0.5 * (apart / sigma) ** 2 / (1 - spread)) / math.sqrt(1 - spread)
        return weights, weights * -apart / (1 - spread)


@dataclass(frozen=True)
class Bilateral:
    """The filter, fitted to one scene. It is small enough to hand to tasks."""

    lattice: Lattice
    tables: Mapping[str, Array]

    def detail(self, luminance: Array, box: Box, regions: Array | None = None) -> Array:
        """Log luminance less its filtered value. Without `regions`, no two pixels share one."""
        detail = np.empty(box.shape, f32)
        _interpolate(
            np.ascontiguousarray(luminance, f32),
            self.lattice.placing,
            _labels(regions, box.shape),
            self.lattice.rows.between(box.top, box.bottom),
            self.lattice.columns.between(box.left, box.right),
            self.tables["slots"],
            self.tables["details"],
            detail,
        )
        return detail


def fit_bilateral(
    scene: Scene,
    sigma_space: float,
    sigma_range: float,
    *,
    regions: Raster | None = None,
    sigma_within: float = math.inf,
) -> Bilateral:
    """`sigma_space` is a share of the longer side; the others are in natural logarithms.

    `regions` numbers the pixels from 1, as uint16. Pixels of one region are then compared with
    `sigma_within`, and only the others with `sigma_range`.
    """
    sigma_pixels = sigma_space * max(scene.shape)
    lattice = Lattice.of(scene, sigma_pixels, min(sigma_range, sigma_within))
    down, across = lattice.rows.gaussian(sigma_pixels), lattice.columns.gaussian(sigma_pixels)
    keys, counts = _histograms(scene, lattice, regions)
    rows, columns, owners = keys.T

    def blurred(chosen: Array | slice) -> Array:
        dense = np.zeros((len(down), len(across), lattice.levels))
        np.add.at(dense, (rows[chosen], columns[chosen]), counts[chosen])
        return np.asarray(across @ np.tensordot(down, dense, 1))

    everything = blurred(slice(None)).reshape(-1, lattice.levels)
    general = lattice.gaussian(sigma_range)
    weight, moment = (everything @ matrix for matrix in general)
    details = [_ratio(moment, weight)]
    slots = np.empty((owners.max(initial=0) + 1, len(down), len(across)), u32)
    slots[:] = np.arange(len(everything)).reshape(slots.shape[1:])
    for region in np.unique(owners[owners > 0]):
        near = np.zeros(slots.shape[1:], bool)
        near[rows[owners == region], columns[owners == region]] = True
        for axis in 0, 1:
            near = near | np.roll(near, 1, axis) | np.roll(near, -1, axis)
        slots[region][near] = sum(map(len, details)) + np.arange(near.sum())
        own = blurred(owners == region)[near]
        more = (own @ (a - b) for a, b in zip(lattice.gaussian(sigma_within), general, strict=True))
        own_weight, own_moment = more
        details.append(_ratio(moment[near.ravel()] + own_moment, weight[near.ravel()] + own_weight))
    tables = scene.workspace.blocks("bilateral")
    tables["slots"], tables["details"] = slots, np.concatenate(details)
    return Bilateral(lattice, tables)


def _ratio(moment: Array, weight: Array) -> Array:
    return np.asarray(moment / (np.abs(weight) + 1e-6), f32)


def _histograms(scene: Scene, lattice: Lattice, regions: Raster | None) -> tuple[Array, Array]:
    """Each (row, column, region) that holds pixels, and the histogram of their levels."""
    task = partial(_count_band, scene.luminance, regions, lattice)
    totals: dict[tuple[int, int], Array] = {}
    for part in scene.workspace.checkpointed_map(
        "counting", task, scene.workspace.bands(scene.shape)
    ):
        for (row, region), counts in zip(part["keys"].tolist(), part["counts"], strict=True):
            totals[row, region] = totals.get((row, region), 0) + counts
    keys, histograms = [np.zeros((0, 3), int)], [np.zeros((0, lattice.levels))]
    for (row, region), counts in sorted(totals.items()):
        held = np.flatnonzero(counts.any(axis=1))
        keys.append(np.column_stack([np.full_like(held, row), held, np.full_like(held, region)]))
        histograms.append(counts[held])
    return np.concatenate(keys), np.concatenate(histograms)


def _count_band(luminance: Raster, regions: Raster | None, lattice: Lattice, band: Box) -> Arrays:
    labels = _labels(None if regions is None else regions[band.slices], band.shape)
    rows = lattice.rows.cells(band.top, band.bottom)
    present = np.zeros((lattice.rows.nodes, int(labels.max()) + 1), bool)
    for row in np.unique(rows):
        present[row] = (
            regions is None
            or np.bincount(labels[rows == row].ravel(), minlength=present.shape[1]) > 0
        )
    counts = np.zeros((present.sum(), lattice.columns.nodes, lattice.levels))
    _count(
        np.ascontiguousarray(luminance[band.slices], f32),
        lattice.placing,
        labels,
        (np.cumsum(present) - 1).reshape(present.shape)[rows].astype(u32),
        lattice.columns.cells(band.left, band.right),
        counts,
    )
    return {"keys": np.argwhere(present), "counts": counts}


def _labels(regions: Array | None, shape: tuple[int, ...]) -> Array:
    """Without regions, one row of zeros stands for all."""
    if regions is None:
        return np.zeros((1, shape[1]), np.uint16)
    return np.array(regions, np.uint16, order="C")


@inline
def _place(luminance: Any, placing: Any, out: Any) -> None:
    scale, offset, highest = placing
    for x in range(len(out)):
        out[x] = min(max(log2(luminance[x]) * scale + offset, f32(0)), highest)


@kernel
def _count(
    luminance: Array,
    placing: tuple[f32, f32, f32],
    labels: Array,
    strips: Array,
    columns: Array,
    counts: Array,
) -> None:
    places = np.empty(luminance.shape[1], f32)
    for y in range(len(luminance)):
        regions = labels[y % len(labels)]
        _place(luminance[y], placing, places)
        for x in range(len(places)):
            if luminance[y, x] > 0:  # Not transparent.
                strip, column, level = strips[y, regions[x]], columns[x], u32(places[x])
                share = places[x] - f32(level)
                counts[strip, column, level] += f32(1) - share
                counts[strip, column, level + u32(1)] += share


@kernel
def _interpolate(
    luminance: Array,
    placing: tuple[f32, f32, f32],
    labels: Array,
    rows: tuple[Array, Array, Array],
    columns: tuple[Array, Array, Array],
    slots: Array,
    table: Array,
    out: Array,
) -> None:
    lefts, rights, acrosses = columns
    places, ends = np.empty(len(lefts), f32), np.empty(len(lefts), u32)
    near, far = np.empty(table.shape[1], f32), np.empty(table.shape[1], f32)
    for y in range(len(luminance)):
        regions = labels[y % len(labels)]
        if y < len(labels):  # Find the runs of pixels that share their four nodes.
            end = len(ends)
            for x in range(len(ends) - 1, -1, -1):
                ends[x] = end
                if lefts[x] != lefts[x - 1] or regions[x] != regions[x - 1]:
                    end = x
        _place(luminance[y], placing, places)
        top, bottom, down = rows[0][y], rows[1][y], rows[2][y]
        start = u32(0)
        while start < len(ends):
            region, left, right = regions[start], lefts[start], rights[start]
            a, b = slots[region, top, left], slots[region, bottom, left]
            c, d = slots[region, top, right], slots[region, bottom, right]
            for k in range(len(near)):
                near[k] = table[a, k] + down * (table[b, k] - table[a, k])
                far[k] = table[c, k] + down * (table[d, k] - table[c, k])
            for x in range(start, ends[start]):
                level = u32(places[x])
                up, above = places[x] - f32(level), level + u32(1)
                first = near[level] + up * (near[above] - near[level])
                second = far[level] + up * (far[above] - far[level])
                out[y, x] = first + acrosses[x] * (second - first)
            start = ends[start]
