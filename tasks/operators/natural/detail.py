"""The windowed solve at full size, on log luminance.

The overview's lines, enlarged, give each pixel an anchor. The guidance keeps their slope at edges,
gives texture the slope of its best frame, and calms what is no more than noise. The unknown is
the change from the anchor, which is small and local, so one round of tiles usually finds it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...base.fastmath import exp2, log2
from ...base.jit import kernel
from ...solve.screened import ScreenedLocal
from ...solve.system import LocalSystem
from ...solve.windows import LocalWindows, Terms, stiffness_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Filtered, Raster, pointwise, read_extended
from ...tiles.resample import enlarged
from ..measure import holes, noise
from ..measure.turning import brightest_column, turned_round
from ..results import ExposureMap
from ..scene import Scene
from ..settings import PRESETS, Natural
from ..solving import steering
from ..solving.windowed import solve_scene, solved_shape, window_system
from .overview import Overview, overview

f32 = np.float32

_EPSILON = 0.05  # Stops squared.
_REACH = (2.0, 3.5)  # Pixels over which the anchor yields, for the least and the most enlargement.
_CONTRAST_SIDE = 5
_EDGE = 0.3  # The deviation in stops at which a window is half an edge.
_VISIBLE_GRAIN = 0.1  # Stops. Noise above this is calmed.
_LEAST_GAIN_OF_NOISE = 0.35
_NOISE_FALL = 0.75  # Stops of noise for each stop of light.
_NOISE_LIKE = 2.0  # Contrast within this many deviations of the noise may be noise.
_FINEST_TEXTURE = 0.02  # Stops. Fainter contrast, as in a clear sky, is never strengthened.


@dataclass(frozen=True)
class Maps:
    """Rasters at full size."""

    x: Raster  # Stops above the key, with holes filled.
    gain: Raster
    offset: Raster
    texture: Raster
    character: Raster  # The guidance map, in the form that `_Character` gives.


class Guide(NamedTuple):
    maps: Maps
    broad: Overview
    pins: Raster | None


def guide(scene: Scene, settings: Natural) -> Guide:
    mask, pins = steering.read_paintings(scene, settings)
    workspace, turn = scene.workspace, brightest_column(scene) if scene.wrap else 0
    turned_mask = None if mask is None else turned_round(mask, turn)
    broad = overview(scene, turned_round(scene.luminance, turn), settings, turned_mask)
    kept = workspace.blocks("overview")
    kept.update(gain=broad.gain, offset=broad.offset, texture=broad.texture)
    gain, offset, texture = (
        turned_round(enlarged(_Kept(kept, name, broad.x.shape), scene.shape, scene.wrap), -turn)
        for name in ("gain", "offset", "texture")
    )
    x = pointwise(_stops, holes.filled_luminance(scene))
    character: Raster = Filtered(x, _Character.of(broad.noise), _CONTRAST_SIDE // 2, scene.wrap)
    if not workspace.in_memory:
        character = workspace.store("guidance", character)
    scene.diagnose("guidance", pointwise(guidance, character, gain, texture))
    scene.diagnose("exposure", pointwise(_lift, x, gain, offset))
    return Guide(Maps(x, gain, offset, texture, character), broad, pins)


def system_of(scene: Scene, settings: Natural, guided: Guide) -> "DetailSystem":
    reach = np.clip(math.sqrt(scene.shape[0] * scene.shape[1] / guided.broad.x.size), *_REACH)
    return DetailSystem(
        solved_shape(scene, settings.window),
        scene.wrap,
        settings.window,
        guided.maps,
        scene.luminance if scene.has_holes else None,
        float(stiffness_of(settings.window) / reach**2),
    )


def tone(scene: Scene, settings: Natural, guided: Guide) -> ExposureMap:
    maps, broad = guided.maps, guided.broad
    extent = max(float(np.ptp(np.quantile(broad.stops, [0.005, 0.995]))), 1)
    change = solve_scene("solving", scene, system_of(scene, settings, guided), settings, extent)
    stops: Raster = pointwise(_picture, maps.x, maps.gain, maps.offset, change)
    if guided.pins is not None:
        unforced = window_system(scene, settings.window, _unforced, maps.x)
        stops = steering.pinned(scene, stops, broad.film.curve, unforced, guided.pins, settings)
    scene.workspace.release("guidance")
    seen = broad.x[~np.isnan(broad.x)]
    samples = np.sort(broad.stops), np.exp2(np.sort(seen))
    return ExposureMap(stops, broad.film, *samples, broad.noise, PRESETS[settings.preset].colour)


@dataclass(frozen=True)
class DetailSystem:
    """For the change from the anchor. `pull` is the anchor's weight at each pixel."""

    shape: tuple[int, ...]
    wrap: bool
    window: int
    maps: Maps
    with_holes: Raster | None
    pull: float

    @property
    def reach(self) -> int:
        return self.window - 1

    def local(self, box: Box, solution: Array, dtype: type[np.floating[Any]]) -> LocalSystem:
        maps = self.maps
        planes = maps.x, maps.gain, maps.offset, maps.texture, maps.character
        x, gain, offset, texture, character = (read_extended(p, box, self.wrap) for p in planes)
        slopes = guidance(character, gain, texture)
        opaque = holes.weights(self.with_holes, box, self.window // 2, self.wrap)
        terms = Terms(x, slopes, _EPSILON * self.window**2 / 9, 1.0 if opaque is None else opaque)
        windows = LocalWindows(terms, self.window, _picture(x, gain, offset, solution), dtype)
        return ScreenedLocal(windows, self.pull, solution, stiffness_of(self.window))


@dataclass(frozen=True)
class _Kept:
    """A small plane as a raster that tasks fetch from the workspace, and need not carry."""

    planes: Mapping[str, Array]
    name: str
    shape: tuple[int, ...]
    dtype = np.dtype(f32)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        return self.planes[self.name][index]


@dataclass(frozen=True, eq=False)
class _Character:
    """What each window holds, as one number: 1 is an edge, 0 texture, and below that noise.

    From 0 to -1 lie faint contrasts, and from there to -2 noise that is strong enough to show.
    """

    worst: float  # The noise of the deepest shadows, in stops.
    knee: float  # The x above which it falls.

    @classmethod
    def of(cls, measured: noise.Noise) -> "_Character":
        worst = float(measured.grain[0])
        halved = float(np.interp(-worst / 2, -measured.grain, noise.STOPS))
        return cls(worst / math.log(2), halved - 1 / _NOISE_FALL)

    def __call__(self, x: Array) -> Array:
        out = np.zeros(x.shape, f32)
        _characterise(np.require(x, f32, ["C", "W"]), f32(self.worst), f32(self.knee), out)
        return out


@kernel
def _characterise(x: Array, worst: f32, knee: f32, out: Array) -> None:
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


def guidance(character: Array, gain: Array, texture: Array) -> Array:
    """The slope that each window should have."""
    out = np.empty(character.shape, f32)
    _choose_slopes(character.ravel(), gain.ravel(), texture.ravel(), out.ravel())
    return out


@kernel
def _choose_slopes(character: Array, gain: Array, texture: Array, out: Array) -> None:
    zero, one = f32(0), f32(1)
    for i in range(len(out)):
        edge, faint = max(character[i], zero), min(max(-character[i], zero), one)
        slope = texture[i] + edge * (gain[i] - texture[i]) - faint * max(texture[i] - one, zero)
        out[i] = slope * max(min(character[i] + f32(2), one), f32(_LEAST_GAIN_OF_NOISE))


def _stops(luminance: Array) -> Array:
    out = np.empty(luminance.shape, f32)
    _logarithms(luminance.ravel(), out.ravel())
    return out


@kernel
def _logarithms(values: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = log2(values[i])


def _picture(x: Array, gain: Array, offset: Array, change: Array) -> Array:
    out = np.empty(x.shape, f32)
    _lines(x.ravel(), gain.ravel(), offset.ravel(), change.ravel(), out.ravel())
    return out


@kernel
def _lines(x: Array, gain: Array, offset: Array, change: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = gain[i] * x[i] + offset[i] + change[i]


def _lift(x: Array, gain: Array, offset: Array) -> Array:
    return np.asarray((gain - 1) * x + offset)


def _unforced(x: Array) -> Terms:
    return Terms(x, np.zeros_like(x), _EPSILON)
