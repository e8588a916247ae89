"""The picture nearest to Reinhard's curve in which no visible step is lost and none is reversed.

It is a quadratic program over the display luminances y: minimise |y - curve|^2 with 0 <= y <= 1,
where for each two neighbours the brighter stays at least as bright, and stays a just noticeable
difference brighter if it was so in the scene.
"""

import numpy as np

from ...tiles.raster import Array, Raster
from ...tiles.workspace import gather
from ..scene import Scene
from ..settings import Convex
from ..tones.lightness import lightness
from .isotonic import Order, nearest_ordered


def tone(scene: Scene, settings: Convex) -> Raster:
    settings.check_size(scene.shape[0] * scene.shape[1])
    luminance = gather(scene.luminance, scene.workspace).astype(np.float64)
    curve = global_curve(luminance, settings.key)
    display = nearest_ordered(curve.ravel(), neighbour_order(luminance, settings.jnd, scene.wrap))
    result, target = lightness(display.reshape(scene.shape)), lightness(curve)
    scene.diagnose("curve", target)
    scene.diagnose("correction", result - target)
    return result


def global_curve(luminance: Array, key: float) -> Array:
    """Reinhard's curve, scaled to reach 1. Transparent pixels get 0."""
    scaled = key * np.nan_to_num(luminance)
    curve = scaled / (1 + scaled)
    return np.asarray(curve / (curve.max() or 1))


def neighbour_order(luminance: Array, jnd: float, wrap: bool) -> Order:
    """One constraint for each two opaque 4-neighbours that differ."""
    index = np.arange(luminance.size, dtype=np.uint32).reshape(luminance.shape)
    pairs = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
    if wrap and luminance.shape[1] > 2:
        pairs.append((index[:, -1], index[:, 0]))
    a, b = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    values = luminance.ravel()
    rising, falling = values[a] < values[b], values[a] > values[b]
    low = np.concatenate([a[rising], b[falling]])
    high = np.concatenate([b[rising], a[falling]])
    ascending = np.argsort(values[low], kind="stable")
    low, high = low[ascending], high[ascending]
    visible = (2 + jnd) / (2 - jnd)  # high - low > jnd * (high + low) / 2
    return Order(low, high, np.where(values[high] > visible * values[low], visible, 1.0))
