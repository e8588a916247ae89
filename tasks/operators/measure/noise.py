"""How much noise an image has at each luminance, from the calmest blocks in a few strips of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...tiles.raster import Array
from ..scene import Scene
from .luminance import luminance
from .summary import NOISE_BLOCK, noise_strips

f32 = np.float32

STOPS = np.arange(-16.0, 17.0)  # Above the scene's key.

_CALM = 0.15  # The share of the blocks at one luminance that is taken to hold noise alone.
_FEWEST_BLOCKS = 8
_FLATTENED_STOPS = 3


@dataclass(frozen=True, eq=False)
class Noise:
    """Deviations at each of `STOPS`, as shares of the luminance. They never rise with the light."""

    grain: Array
    colour: Array


def measure_noise(scene: Scene) -> Noise:
    """A preview's pixels are means, and have that much less."""
    whole = scene.remembered("noise", partial(_measure, scene))
    return Noise(whole.grain / scene.reduction, whole.colour / scene.reduction)


def _measure(scene: Scene) -> Noise:
    boxes = [] if scene.summary else noise_strips(scene.shape)
    strips = scene.summary.strips if scene.summary else [scene.radiance[b.slices] for b in boxes]
    found = (_blocks(strip, scene.has_surround, scene.key) for strip in strips)
    stops, grain, colour = np.concatenate([np.empty((3, 0)), *found], axis=1)
    return Noise(_by_luminance(stops, grain), _by_luminance(stops, colour))


def _blocks(strip: Array, has_surround: bool, key: float) -> Array:
    """Each whole block's stops, grain and colour noise, as (3, blocks)."""
    pixels = np.dstack([strip[..., :3], luminance(strip)]).astype(float)
    if has_surround:
        pixels[~pixels.any(axis=2)] = np.nan
    blocks = pixels.reshape(NOISE_BLOCK, -1, NOISE_BLOCK, 4).transpose(1, 3, 0, 2)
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
