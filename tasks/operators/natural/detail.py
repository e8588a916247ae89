"""The windowed solve at full size, on log luminance.

The overview's lines, enlarged, give each pixel an anchor. The guidance keeps their slope at edges,
gives texture the slope of its best frame, and calms what is no more than noise. The unknown is
the change from the anchor, which is small and local, so a few fixed steps find it in any box
by itself.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.fastmath import exp2, log2
from ...base.jit import pixel_kernel
from ...solve.chebyshev import Chebyshev
from ...solve.windows import LocalWindows, Terms, stiffness_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Filtered, Raster, pointwise, read_extended
from ...tiles.resample import enlarged
from ...tiles.statistics import sample_step
from ..measure import holes, noise
from ..measure.luminance import luminance
from ..measure.turning import brightest_column, turned_round
from ..results import ExposureMap
from ..scene import Scene
from ..settings import Natural
from ..solving import steering
from ..solving.windowed import solved_shape, window_system
from .overview import Overview, overview

f32 = np.float32

_EPSILON = 0.05  # Stops squared.
_DECAY_LENGTH = (2.0, 3.5)  # In pixels, for the least and the most enlargement.
_CONTRAST_SIDE = 5
_EDGE = 0.3  # The deviation in stops at which a window is half an edge.
_VISIBLE_GRAIN = 0.1  # Stops. Noise above this is calmed.
_LEAST_GAIN_OF_NOISE = 0.35
_NOISE_FALL = 0.75  # Stops of noise for each stop of light.
_NOISE_LIKE = 2.0  # Contrast within this many deviations of the noise may be noise.
_FINEST_TEXTURE = 0.02  # Stops. Fainter contrast, as in a clear sky, is never strengthened.
_SAMPLES = 20_000
_FLOAT64_BELOW = 1e-4  # Of the tolerance.


class Guide(NamedTuple):
    broad: Overview
    turn: float  # The share of the width by which the overview is turned.
    pins: Raster | None


def guide(scene: Scene, settings: Natural) -> Guide:
    mask, pins = steering.read_paintings(scene, settings)
    turn = brightest_column(scene) if scene.wrap else 0
    broad = overview(scene, settings, turn, None if mask is None else turned_round(mask, turn))
    if broad.mean:
        broad = replace(broad, offset=broad.offset + _shift_to(broad.mean, scene, broad, turn))
    guided = Guide(broad, turn / scene.shape[1], pins)
    system = DetailSystem.of(scene, settings, guided)
    scene.diagnose("guidance", system.slopes)
    scene.diagnose("exposure", pointwise(_lift, system.x, system.gain, system.offset))
    return guided


def tone(scene: Scene, settings: Natural, guided: Guide) -> ExposureMap:
    broad, system = guided.broad, DetailSystem.of(scene, settings, guided)
    stops: Raster = Computed(scene.shape, np.dtype(f32), system.solve)
    if guided.pins is not None:
        free = scene.workspace.store("solving", stops)
        unforced = window_system(scene, settings.window, _unforced, system.x)
        stops = steering.pinned(scene, free, broad.film.curve, unforced, guided.pins, settings)
    seen = broad.x[~np.isnan(broad.x)]
    samples = np.sort(broad.stops), np.exp2(np.sort(seen))
    halo, grain = system.steps.halo + _CONTRAST_SIDE // 2, noise.measure_noise(scene)
    return ExposureMap(stops, broad.film, *samples, grain, broad.colour, halo, broad.white)


def _shift_to(mean: float, scene: Scene, broad: Overview, turn: int) -> f32:
    """In stops. The overview came close, but fine detail has its share in the mean."""
    assert scene.summary
    (height, width), every = scene.shape, len(scene.summary.sample) // _SAMPLES | 1
    light = luminance(scene.summary.sample[None, ::every])[0]
    rows, columns = np.divmod(np.arange(len(light)) * (every * sample_step(scene.shape)), width)
    near = rows * len(broad.x) // height, (columns - turn) % width * broad.x.shape[1] // width
    x = np.log2(np.clip(light / scene.key, scene.floor, scene.sample[-1]))
    stops = (broad.gain[near] * x + broad.offset[near])[light > (0 if scene.has_surround else -1)]
    if not len(stops):
        return f32(0)
    shifts, typical = np.linspace(-3, 3, 61), np.quantile(stops, np.linspace(0.001, 0.999, 500))
    return f32(np.interp(mean, broad.film.level(typical + shifts[:, None]).mean(axis=1), shifts))


@dataclass(frozen=True)
class DetailSystem:
    """The energy of the picture's stops, from rasters of the scene's size."""

    shape: tuple[int, ...]
    wrap: bool
    x: Raster  # Stops above the key, with holes filled.
    gain: Raster
    offset: Raster
    texture: Raster
    edges: "EdgeAndNoise"
    with_holes: Raster | None
    steps: Chebyshev

    @classmethod
    def of(cls, scene: Scene, settings: Natural, guided: Guide) -> "DetailSystem":
        broad, turn = guided.broad, round(guided.turn * scene.shape[1])

        def large(plane: Array) -> Raster:
            return turned_round(enlarged(plane, scene.shape, scene.wrap), -turn)

        x: Raster = pointwise(_stops, scene.luminance)
        if scene.has_holes:
            x = pointwise(holes.or_else, x, large(holes.filled(broad.x, scene.wrap)))
        decay = np.clip(math.sqrt(math.prod(scene.shape) / broad.x.size), *_DECAY_LENGTH)
        pull = float(stiffness_of(settings.window) / decay**2)
        return cls(
            solved_shape(scene, settings.window),
            scene.wrap,
            x,
            large(broad.gain),
            large(broad.offset),
            large(broad.texture),
            EdgeAndNoise.of(noise.measure_noise(scene)),
            scene.luminance if scene.has_holes else None,
            Chebyshev(settings.window, pull, settings.tolerance),
        )

    @property
    def slopes(self) -> Raster:
        """The guidance map."""
        edges = Filtered(self.x, self.edges, _CONTRAST_SIDE // 2, self.wrap)
        return pointwise(guidance, edges, self.gain, self.texture)

    def solve(self, box: Box) -> Array:
        """The guidance and the steps, on the box and its halo alone."""
        window, outer = self.steps.window, box.grown(self.steps.halo)
        inside = outer.overlap(Box.whole(self.shape))
        outer = outer._replace(top=inside.top, bottom=inside.bottom) if self.wrap else inside
        around = outer.grown(_CONTRAST_SIDE // 2)
        wider = read_extended(self.x, around, self.wrap)
        x = np.ascontiguousarray(wider[outer.within(around)])
        planes = self.gain, self.offset, self.texture
        gain, offset, texture = (read_extended(plane, outer, self.wrap) for plane in planes)
        slopes = guidance(self.edges(wider)[outer.within(around)], gain, texture)
        opaque = holes.weights(self.with_holes, outer, window // 2, self.wrap)
        terms = Terms(x, slopes, _EPSILON * window**2 / 9, 1.0 if opaque is None else opaque)
        anchor, inner = gain * x + offset, box.within(outer)
        precision = np.float64 if self.steps.tolerance < _FLOAT64_BELOW else f32
        change = self.steps.change(LocalWindows(terms, window, anchor, precision))
        return np.asarray(anchor[inner] + change[inner], f32)


@dataclass(frozen=True, eq=False)
class EdgeAndNoise:
    """What each window holds, as one number: 1 is an edge, 0 texture, and below that noise.

    From 0 to -1 lie faint contrasts, and from there to -2 noise that is strong enough to show.
    """

    worst: float  # The noise of the deepest shadows, in stops.
    knee: float  # The x above which it falls.

    @classmethod
    def of(cls, measured: noise.Noise) -> "EdgeAndNoise":
        worst = float(measured.grain[0])
        halved = float(np.interp(-worst / 2, -measured.grain, noise.STOPS))
        return cls(worst / math.log(2), halved - 1 / _NOISE_FALL)

    def __call__(self, x: Array) -> Array:
        out = np.zeros(x.shape, f32)
        _classify(np.require(x, f32, ["C", "W"]), f32(self.worst), f32(self.knee), out)
        return out


@pixel_kernel
def _classify(x: Array, worst: f32, knee: f32, out: Array) -> None:
    side, half, width, one = _CONTRAST_SIDE, _CONTRAST_SIDE // 2, x.shape[1], f32(1)
    sums, squares = np.empty(width, f32), np.empty(width, f32)
    for y in range(len(x) - side + 1):
        for i in range(width):
            total = square = f32(0)
            for j in range(side):
                total += x[y + j, i]
                square += x[y + j, i] * x[y + j, i]
            sums[i], squares[i] = total, square
        row = out[y + half, half:]
        for i in range(width - side + 1):
            total = square = f32(0)
            for j in range(side):
                total += sums[i + j]
                square += squares[i + j]
            mean = total * f32(1 / side**2)
            variance = max(square * f32(1 / side**2) - mean * mean, f32(0))
            sigma = worst * exp2(min((knee - mean) * f32(_NOISE_FALL), f32(0)))
            limit = f32(_NOISE_LIKE) * sigma + f32(_FINEST_TEXTURE)
            limit *= limit
            noisy = limit * limit / (limit * limit + variance * variance)
            excess = one - f32(_VISIBLE_GRAIN) / max(sigma, f32(_VISIBLE_GRAIN))
            edge = variance / (variance + f32(_EDGE * _EDGE))
            row[i] = edge - noisy * (edge + one + excess)


def guidance(edges: Array, gain: Array, texture: Array) -> Array:
    """The slope that each window should have."""
    out = np.empty(edges.shape, f32)
    _choose_slopes(edges.ravel(), gain.ravel(), texture.ravel(), out.ravel())
    return out


@pixel_kernel
def _choose_slopes(edges: Array, gain: Array, texture: Array, out: Array) -> None:
    zero, one = f32(0), f32(1)
    for i in range(len(out)):
        edge, faint = max(edges[i], zero), min(max(-edges[i], zero), one)
        slope = texture[i] + edge * (gain[i] - texture[i]) - faint * max(texture[i] - one, zero)
        out[i] = slope * max(min(edges[i] + f32(2), one), f32(_LEAST_GAIN_OF_NOISE))


def _stops(luminance: Array) -> Array:
    out = np.empty(luminance.shape, f32)
    _logarithms(luminance.ravel(), out.ravel())
    return out


@pixel_kernel
def _logarithms(values: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = log2(values[i])


def _lift(x: Array, gain: Array, offset: Array) -> Array:
    return np.asarray((gain - 1) * x + offset)


def _unforced(x: Array) -> Terms:
    return Terms(x, np.zeros_like(x), _EPSILON)
