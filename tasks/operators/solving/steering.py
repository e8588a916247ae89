"""Local control (Shan's section 6): a mask that scales the guidance, and strokes that pin levels.

Both are pictures of the image's shape, painted at any size up to its own.
"""

from functools import partial

import numpy as np

from ...base.errors import InputError
from ...files.read import open_codes
from ...solve.anchored import Anchored
from ...solve.windows import WindowSystem, stiffness_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, pointwise, read_extended
from ...tiles.resample import enlarged
from ..scene import Scene
from ..settings import Painting, Steered
from ..tones.curve import Curve
from .windowed import solve_scene

f32 = np.float32

_PIN = 1e3  # Times the diagonal of S.


def read_paintings(scene: Scene, settings: Steered) -> tuple[Raster | None, Raster | None]:
    """The mask's factors and the strokes' levels, for those that were given."""
    mask, strokes = settings.mask, settings.strokes
    return (
        None if mask is None else _read_mask(mask, scene, settings.mask_gain),
        None if strokes is None else _read_strokes(strokes, scene),
    )


def _read_mask(mask: str | Painting, scene: Scene, gain: float) -> Raster:
    """The factor on the guidance: 1 under black or transparency, `gain` under white."""
    grey, _ = _painting("mask", mask, scene)
    return pointwise(partial(np.power, f32(gain)), grey)


def _read_strokes(strokes: str | Painting, scene: Scene) -> Raster:
    """The wanted display level under each stroke, and NaN elsewhere."""
    grey, alpha = _painting("strokes", strokes, scene)
    if alpha is None:
        name = strokes if isinstance(strokes, str) else "strokes"
        raise InputError(f"{name}: strokes must be painted on a transparent layer")
    return pointwise(_where_painted, grey, alpha)


def pinned(
    scene: Scene,
    free: Raster,
    curve: Curve,
    unforced: WindowSystem,
    strokes: Raster,
    settings: Steered,
) -> Raster:
    """`free`, after the least costly change that makes its `curve` meet the strokes.

    A faint pull towards no change keeps it within `reach`; without that, as in the paper, a single
    stroke would shift the whole picture.
    """
    area = unforced.window**2
    pull = stiffness_of(unforced.window) / (settings.reach * max(scene.shape)) ** 2
    anchors = partial(_anchors, free, strokes, curve, _PIN * area, pull, scene.wrap)
    change = solve_scene("pinning", scene, Anchored(unforced, anchors), settings)
    return pointwise(np.add, free, change)


def _anchors(
    free: Raster, strokes: Raster, curve: Curve, pin: float, pull: float, wrap: bool, box: Box
) -> tuple[Array, Array]:
    levels = read_extended(strokes, box, wrap)
    painted = ~np.isnan(levels)
    change = np.zeros(box.shape)
    change[painted] = curve.inverse(levels[painted]) - read_extended(free, box, wrap)[painted]
    return np.where(painted, pin, pull), change


def open_painting(name: str, painting: str | Painting, scene: Scene) -> Raster:
    """Its codes. It must have the image's shape, at any size."""
    source: Raster
    if isinstance(painting, str):
        name, source = painting, open_codes(painting)
    else:
        source = np.atleast_3d(np.asarray(painting))
    (height, width), (rows, columns) = scene.shape, source.shape[:2]
    if abs(rows * width - columns * height) > max(height + width, rows + columns):
        raise InputError(
            f"{name}: {columns}x{rows} pixels is not the shape of the {width}x{height} image"
        )
    return source


def _painting(name: str, painting: str | Painting, scene: Scene) -> tuple[Raster, Raster | None]:
    """Grey times alpha, and alpha if there is any, from 0 to 1 at the image's size."""
    source = open_painting(name, painting, scene)
    if source.shape[0] > scene.shape[0] or source.shape[1] > scene.shape[1]:
        said = painting if isinstance(painting, str) else name
        raise InputError(f"{said}: is larger than the image; paint it at its size or smaller")
    planes = [covered] if source.shape[2] % 2 else [covered, _alpha]
    grey, *alpha = (
        enlarged(scene.workspace.store(f"{name} {i}", pointwise(plane, source)), scene.shape)
        for i, plane in enumerate(planes)
    )
    return grey, alpha[0] if alpha else None


def _unit(block: Array) -> Array:
    peak = np.iinfo(block.dtype).max if block.dtype.kind == "u" else 1
    return np.asarray(np.nan_to_num(block / peak).clip(0, 1), f32)


def _alpha(block: Array) -> Array:
    return _unit(block[..., -1])


def covered(block: Array) -> Array:
    if block.shape[2] % 2:
        return np.asarray(_unit(block).mean(axis=2))
    return np.asarray(_unit(block[..., :-1]).mean(axis=2) * _alpha(block))


def _where_painted(grey: Array, alpha: Array) -> Array:
    return np.where(alpha >= 0.5, grey / np.maximum(alpha, f32(0.5)), f32(np.nan))
