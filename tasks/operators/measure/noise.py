"""How much noise an image has at each luminance, from the calmest blocks in a few strips of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ...tiles.workspace import Arrays
from ..scene import Scene
from .luminance import luminance

f32 = np.float32

STOPS = np.arange(-16.0, 17.0)  # Above the scene's key.

_BLOCK = 12
_STRIPS, _STRIP_COLUMNS = 16, 2040
_CALM = 0.15  # The share of the blocks at one luminance that is taken to hold noise alone.
_FEWEST_BLOCKS = 8
_FLATTENED_STOPS = 3


@dataclass(frozen=True, eq=False)
class Noise:
    """Deviations at each of `STOPS`, as shares of the luminance. They never rise with the light."""

    grain: Array
    colour: Array


def measure_noise(scene: Scene) -> Noise:
    height, width = scene.shape
    count, columns = min(_STRIPS, height // _BLOCK), min(width // _BLOCK * _BLOCK, _STRIP_COLUMNS)
    if not (count and columns):
        return Noise(*np.zeros((2, len(STOPS)), f32))
    tops = np.linspace(0, height - _BLOCK, count).astype(int)
    lefts = np.arange(count) * 0.618 % 1 * (width - columns)
    strips = [
        Box(top, top + _BLOCK, left, left + columns)
        for top, left in zip(tops.tolist(), lefts.astype(int).tolist(), strict=True)
    ]
    halves = [strips[::2], strips[1::2]]
    measure = partial(_measure, scene.radiance, scene.luminance, scene.key)
    parts = scene.workspace.checkpointed_map("measuring noise", measure, halves)
    stops, grain, colour = np.concatenate([part["blocks"] for part in parts], axis=1)
    return Noise(_by_luminance(stops, grain), _by_luminance(stops, colour))


def _measure(radiance: Raster, seen: Raster, key: float, strips: list[Box]) -> Arrays:
    found = [_blocks(radiance[box.slices], np.isnan(seen[box.slices]), key) for box in strips]
    return {"blocks": np.concatenate([np.empty((3, 0)), *found], axis=1)}


def _blocks(strip: Array, hidden: Array, key: float) -> Array:
    """Each whole block's stops, grain and colour noise, as (3, blocks)."""
    pixels = np.dstack([strip[..., :3], luminance(strip)]).astype(float)
    pixels[hidden] = np.nan
    blocks = pixels.reshape(_BLOCK, -1, _BLOCK, 4).transpose(1, 3, 0, 2)
    with np.errstate(all="ignore"):
        means = blocks.mean(axis=(2, 3), keepdims=True)
        light = blocks[:, 3:] / means[:, 3:]
        # Two pixels apart, since demosaicing and compression make neighbours alike.
        steps = light[..., 2:] - light[..., :-2]
        grain = np.sqrt(np.mean((steps[:, :, 2:] - steps[:, :, :-2]) ** 2, axis=(1, 2, 3))) / 2
        tints = (blocks[:, :3] - light * means[:, :3]) / means[:, 3:]
        colour = np.sqrt(np.mean(tints**2, axis=(1, 2, 3)))
        found = np.stack([np.log2(means[:, 3, 0, 0] / key), grain, colour])
    return np.asarray(found[:, np.isfinite(found).all(axis=0)])


def _by_luminance(stops: Array, deviations: Array) -> Array:
    calm = np.full(len(STOPS), np.nan)
    for index, centre in enumerate(STOPS):
        near = deviations[np.abs(stops - centre) < 0.75]
        if len(near) >= _FEWEST_BLOCKS:
            calm[index] = np.quantile(near, _CALM)
    known = ~np.isnan(calm)
    if not known.any():
        return np.zeros(len(STOPS), f32)
    # In the deepest shadows, clipping and compression flatten the noise that shows just above.
    deepest = np.flatnonzero(known)[:_FLATTENED_STOPS]
    known[: deepest[np.argmax(calm[deepest])]] = False
    # Noise falls at least as fast as that of photons does. Whatever does not is texture.
    photons = np.exp2(-STOPS[known] / 2)
    falling = np.minimum.accumulate(calm[known] / photons) * photons
    excess = np.sqrt(np.maximum(falling**2 - falling[-1] ** 2, 0))
    return np.asarray(np.interp(STOPS, STOPS[known], excess), f32)
