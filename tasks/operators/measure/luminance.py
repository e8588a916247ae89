"""From radiance to the clean, normalised luminance that operators work on."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ...base.jit import pixel_kernel
from ...files.colour.colorspace import REC709_WEIGHTS
from ...tiles.cells import Buffered
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Filtered, Raster, in_strips, pointwise
from ...tiles.statistics import sample
from ...tiles.workspace import Workspace
from ..scene import Scene
from .copies import box_side, copy_shape
from .summary import TRANSPARENT, summarise

f32 = np.float32

NO_LIGHT = 1e-30

_UNLIT = 1e-35  # No light, but not a surround either.
# Black has no logarithm, and the faintest light is noise: both are raised to a floor. It is the
# 0.05th percentile, held within these distances below the median.
_FLOOR_STOPS = (16, 8)
# A surround: this share of the pixels, and of the zeros, has only zeros within the reach.
_SURROUND_SHARE, _SOLID_SHARE, _SURROUND_REACH = 0.002, 0.3, 2
_CEILING = 1e8  # Times the geometric mean: its square still fits in float32.


def prepare(radiance: Raster, workspace: Workspace) -> Scene:
    """Measure an image of shape (rows, columns, 3 or 4), and scale it to a geometric mean of 1.

    Black, negative and NaN pixels become the darkest value, and infinite ones the brightest.
    Whole regions of zero are a surround, and count as transparent.
    """
    radiance = Buffered(radiance)
    factor = box_side(radiance.shape, copy_shape(radiance.shape))
    summary = summarise("measuring", radiance, factor, workspace)
    values = luminance(summary.sample[None], _UNLIT)[0]
    if has_surround := _has_surround(_plane_of(radiance, False), values, workspace):
        values = _without_zeros(values)
    values = np.sort(values[~np.isnan(values)])
    usable = values[(values > NO_LIGHT) & np.isfinite(values)].astype(np.float64)
    if not len(usable):
        usable = np.full(1, NO_LIGHT / 2)
    median = usable[len(usable) // 2]
    floor = np.clip(usable[len(usable) // 2000], *(median / 2**stops for stops in _FLOOR_STOPS))
    key = float(np.exp(np.log(np.maximum(usable, floor)).mean()))
    floor, brightest = floor / key, min(usable[-1] / key, _CEILING)
    normalise = partial(_normalise, f32(1 / key), f32(floor), f32(brightest))
    measured = _plane_of(radiance, has_surround)
    return Scene(
        pointwise(normalise, measured),
        normalise(values if len(values) else usable),
        workspace,
        radiance,
        key=key,
        measured=measured,
        floor=float(floor),
        ceiling=_CEILING,
        summary=summary,
        has_holes=radiance.shape[2] == 4 or has_surround,
        has_surround=has_surround,
    )


def at_key(scene: Scene, key: float) -> Scene:
    """Scaled by another key than its own, such as that of a sequence."""
    ratio = scene.key / key
    sample = np.minimum(scene.sample * f32(ratio), f32(_CEILING))
    scaled = replace(scene, key=key, floor=scene.floor * ratio, sample=sample)
    return _measured_by(scaled, _plane_of(scene.radiance, scene.has_surround))


def with_stored_luminance(scene: Scene) -> Scene:
    """For the operators that read it many times."""
    plane = _plane_of(scene.radiance, scene.has_surround)
    return _measured_by(scene, scene.workspace.store("luminance", plane))


def reduced_scene(scene: Scene, radiance: Raster, reduction: int) -> Scene:
    """A preview's scene: smaller rasters, with the statistics of the whole."""
    radiance = Buffered(radiance)
    smaller = replace(scene, radiance=radiance, reduction=reduction)
    return _measured_by(smaller, _plane_of(radiance, scene.has_surround))


def _measured_by(scene: Scene, plane: Raster) -> Scene:
    normalise = partial(_normalise, f32(1 / scene.key), f32(scene.floor), scene.sample[-1])
    return replace(scene, luminance=pointwise(normalise, plane), measured=plane)


def _plane_of(radiance: Raster, has_surround: bool) -> Raster:
    plane = Computed(radiance.shape[:2], np.dtype(f32), partial(_read_luminance, radiance))
    return pointwise(_without_zeros, plane) if has_surround else plane


def _has_surround(plane: Raster, values: Array, workspace: Workspace) -> bool:
    """Whether there are regions of exact zero, and not just noise that was cut off at zero."""
    if np.mean(values == 0) < _SURROUND_SHARE or not (values > 0).any():
        return False
    brightest = sample(
        "finding black", Filtered(plane, _brightest_near, _SURROUND_REACH), workspace
    )
    inner = np.mean(brightest == 0)
    return bool(inner >= max(_SURROUND_SHARE, _SOLID_SHARE * np.mean(values == 0)))


def _brightest_near(block: Array) -> Array:
    for _ in range(2):
        shifts = range(-_SURROUND_REACH, _SURROUND_REACH + 1)
        block = reduce(np.fmax, (np.roll(block, shift, axis=0) for shift in shifts)).T
    return block


def _without_zeros(values: Array) -> Array:
    return np.where(values == 0, f32(np.nan), values)


def _read_luminance(radiance: Raster, box: Box) -> Array:
    out = np.empty(box.shape, f32)
    for rows, strip in in_strips(radiance, box):
        out[rows] = luminance(strip, _UNLIT)
    return out


def luminance(radiance: Array, unlit: float = 0.0) -> Array:
    """Rec.709 luminance of RGB or RGBA, NaN where transparent and nowhere else.

    A colour that is not exactly black, but whose sum is negative or NaN, gets `unlit`.
    """
    result = np.empty(radiance.shape[:2], f32)
    _weigh(np.ascontiguousarray(radiance[..., :3], f32).reshape(-1), f32(unlit), result.reshape(-1))
    if radiance.shape[2] == 4:
        result[~(radiance[..., 3] >= TRANSPARENT)] = np.nan
    return result


@pixel_kernel
def _weigh(rgb: Array, unlit: f32, out: Array) -> None:
    red, green, blue = REC709_WEIGHTS[0], REC709_WEIGHTS[1], REC709_WEIGHTS[2]
    for i in range(len(out)):
        r, g, b = rgb[3 * i], rgb[3 * i + 1], rgb[3 * i + 2]
        value = red * r + green * g + blue * b
        out[i] = value if value > 0 else (f32(0) if abs(r) + abs(g) + abs(b) == 0 else unlit)


def _normalise(scale: f32, floor: f32, brightest: f32, block: Array) -> Array:
    out = np.array(block, f32, order="C")
    _scale_and_clip(out.reshape(-1), scale, floor, brightest)
    return out


@pixel_kernel
def _scale_and_clip(values: Array, scale: f32, floor: f32, brightest: f32) -> None:
    for i in range(len(values)):
        value = brightest if values[i] == f32(np.inf) else values[i] * scale
        value = f32(_CEILING) if value > f32(_CEILING) else value
        values[i] = floor if value < floor else value
