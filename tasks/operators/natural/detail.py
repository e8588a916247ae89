"""The windowed solve at full size, on log luminance.

The overview's lines, enlarged, give each pixel an anchor. The guidance keeps their slope at edges,
gives texture the slope of its best frame, and calms what is no more than noise. The unknown is
the change from the anchor, which is small and local, so one round of tiles usually finds it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np

from ...base.fastmath import log2
from ...base.jit import kernel
from ...solve.anchored import AnchoredLocal
from ...solve.system import LocalSystem
from ...solve.windows import LocalWindows, Terms
from ...tiles.grid import Box
from ...tiles.raster import Array, Filtered, Raster, pointwise, read_extended
from ...tiles.resample import enlarged
from .. import holes, noise, steering
from ..results import Dodged
from ..scene import Scene
from ..settings import PRESETS, Natural
from ..turning import brightest_column, turned_round
from ..windowed import solve_scene, solved_shape, window_system
from .overview import WINDOW_STIFFNESS, Overview, overview

f32 = np.float32

_EPSILON = 0.05  # Stops squared.
_REACH = (2.0, 8.0)  # Pixels over which the anchor yields, for the least and the most enlargement.
_CONTRAST_SIDE = 5
_EDGE = 0.3  # The deviation in stops at which a window is half an edge.
_VISIBLE_GRAIN = 0.1  # Stops. Noise above this is calmed.
_LEAST_GAIN_OF_NOISE = 0.35
_NOISE_LIKE = 2.0  # Contrast within this many deviations of the noise may be noise.
_FINEST_TEXTURE = 0.02  # Stops. Fainter contrast, as in a clear sky, is never strengthened.


@dataclass(frozen=True)
class Maps:
    """Rasters at full size."""

    x: Raster  # Stops above the key, with holes filled.
    gain: Raster
    offset: Raster
    guidance: Raster


class Guide(NamedTuple):
    maps: Maps
    broad: Overview
    pins: Raster | None
    noise: noise.Noise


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
    measured = noise.measure_noise(scene)
    shares: Raster = Filtered(x, _Character(measured.grain), _CONTRAST_SIDE // 2, scene.wrap)
    if not workspace.in_memory:
        shares = workspace.store("guidance", shares)
    guidance = pointwise(_guidance, shares, gain, texture)
    scene.diagnose("guidance", guidance)
    scene.diagnose("exposure", pointwise(_lift, x, gain, offset))
    return Guide(Maps(x, gain, offset, guidance), broad, pins, measured)


def system_of(scene: Scene, settings: Natural, guided: Guide) -> "DetailSystem":
    reach = np.clip(math.sqrt(scene.shape[0] * scene.shape[1] / guided.broad.x.size), *_REACH)
    area = settings.window**2
    return DetailSystem(
        solved_shape(scene, settings.window),
        scene.wrap,
        settings.window,
        guided.maps,
        scene.luminance if scene.has_holes else None,
        float(area * (area - 1) / 72 * WINDOW_STIFFNESS / reach**2),
    )


def tone(scene: Scene, settings: Natural, guided: Guide) -> Dodged:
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
    return Dodged(stops, broad.film, *samples, guided.noise, PRESETS[settings.preset].colour)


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
        planes = self.maps.x, self.maps.gain, self.maps.offset, self.maps.guidance
        x, gain, offset, guidance = (read_extended(plane, box, self.wrap) for plane in planes)
        opaque = holes.weights(self.with_holes, box, self.window // 2, self.wrap)
        terms = Terms(x, guidance, _EPSILON * self.window**2 / 9, 1.0 if opaque is None else opaque)
        windows = LocalWindows(terms, self.window, _picture(x, gain, offset, solution), dtype)
        return AnchoredLocal(windows, np.full(box.shape, self.pull, dtype), -solution)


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

    grain: Array

    def __call__(self, x: Array) -> Array:
        side = (_CONTRAST_SIDE, _CONTRAST_SIDE)
        mean, squares = cv2.blur(x, side), cv2.sqrBoxFilter(x, cv2.CV_32F, side)
        grain = np.append(self.grain, self.grain[-1]) * f32(1 / math.log(2))
        _characterise(mean.ravel(), grain, f32(noise.STOPS[0]), squares.ravel())
        return squares


@kernel
def _characterise(mean: Array, grain: Array, lowest: f32, squares: Array) -> None:
    one, last = f32(1), f32(len(grain) - 2)
    for i in range(len(mean)):
        variance = max(squares[i] - mean[i] * mean[i], f32(0))
        place = min(max(mean[i] - lowest, f32(0)), last)
        knot = np.uint32(place)
        sigma = grain[knot] + (place - f32(knot)) * (grain[knot + np.uint32(1)] - grain[knot])
        limit = f32(_NOISE_LIKE) * sigma + f32(_FINEST_TEXTURE)
        limit *= limit
        noisy = limit * limit / (limit * limit + variance * variance)
        excess = one - f32(_VISIBLE_GRAIN) / max(sigma, f32(_VISIBLE_GRAIN))
        edge = variance / (variance + f32(_EDGE * _EDGE))
        squares[i] = edge - noisy * (edge + one + excess)


def _guidance(character: Array, gain: Array, texture: Array) -> Array:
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
    stops = gain * x
    stops += offset
    stops += change
    return np.asarray(stops)


def _lift(x: Array, gain: Array, offset: Array) -> Array:
    return np.asarray((gain - 1) * x + offset)


def _unforced(x: Array) -> Terms:
    return Terms(x, np.zeros_like(x), _EPSILON)
