"""From radiance to the clean, normalised luminance that operators work on."""

from functools import partial, reduce

import numpy as np

from ...base.jit import kernel
from ...files.colour.colorspace import REC709_WEIGHTS
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Filtered, Raster, in_strips, pointwise
from ...tiles.statistics import sample
from ...tiles.workspace import Workspace
from ..scene import Scene

f32 = np.float32

NO_LIGHT = 1e-30

_UNLIT = 1e-35  # No light, but not a surround either.
_TRANSPARENT = 0.5 / 255
# Black has no logarithm, and the faintest light is noise: both are raised to a floor. It is the
# 0.05th percentile, held within these distances below the median.
_FLOOR_STOPS = (16, 8)
# A surround: this share of the pixels, and of the zeros, has only zeros within the reach.
_SURROUND_SHARE, _SOLID_SHARE, _SURROUND_REACH = 0.002, 0.3, 2
_CEILING = 1e8  # Times the geometric mean: its square still fits in float32.


def prepare(radiance: Raster, workspace: Workspace, key: float | None = None) -> Scene:
    """Measure an image of shape (rows, columns, 3 or 4), and scale it to a geometric mean of 1.

    Black, negative and NaN pixels become the darkest value, and infinite ones the brightest.
    Whole regions of zero are a surround, and count as transparent.
    """
    plane = Computed(radiance.shape[:2], np.dtype(f32), partial(_read_luminance, radiance))
    stored = workspace.store("luminance", plane)
    values = sample("measuring", stored, workspace)
    has_surround = _has_surround(stored, values, workspace)
    if has_surround:
        stored, values = pointwise(_without_zeros, stored), _without_zeros(values)
    values = np.sort(values[~np.isnan(values)])
    usable = values[(values > NO_LIGHT) & np.isfinite(values)].astype(np.float64)
    if not len(usable):
        usable = np.full(1, NO_LIGHT / 2)
    median = usable[len(usable) // 2]
    floor = np.clip(usable[len(usable) // 2000], *(median / 2**stops for stops in _FLOOR_STOPS))
    key = key or float(np.exp(np.log(np.maximum(usable, floor)).mean()))
    limits = f32(1 / key), f32(floor / key), f32(min(usable[-1] / key, _CEILING))
    normalise = partial(_normalise, *limits)
    return Scene(
        pointwise(normalise, stored),
        normalise(values if len(values) else usable),
        workspace,
        radiance,
        key=key,
        measured=stored,
        has_holes=radiance.shape[2] == 4 or has_surround,
        has_surround=has_surround,
    )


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
        result[~(radiance[..., 3] >= _TRANSPARENT)] = np.nan
    return result


@kernel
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


@kernel
def _scale_and_clip(values: Array, scale: f32, floor: f32, brightest: f32) -> None:
    for i in range(len(values)):
        value = brightest if values[i] == f32(np.inf) else values[i] * scale
        value = f32(_CEILING) if value > f32(_CEILING) else value
        values[i] = floor if value < floor else value
