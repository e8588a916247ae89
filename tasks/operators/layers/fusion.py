"""Exposure fusion (Mertens, Kautz and Van Reeth, 2007), at any size.

Each scale of each frame is weighted by that frame's quality there. A bracket gives its own frames,
so it needs no response curve. For radiance, the frames are those that `natural` imagines.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ...files.colour.colorspace import REC709_WEIGHTS, srgb_decode, srgb_encode
from ...tiles.areas import small_plane
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, pointwise, read_extended
from ...tiles.resample import enlarged
from ...tiles.workspace import Workspace
from ..measure.copies import copy_shape
from ..measure.holes import filled
from ..measure.luminance import luminance
from ..measure.noise import measure_noise
from ..natural.frames import frame_greys
from ..results import OWN_COLOUR, Exposed
from ..scene import Scene
from ..settings import Fusion
from ..tones.film import Film
from ..tones.planes import Filters
from .pyramid import halved_shape, piecewise, read_down, read_up

f32 = np.float32

_PLANES = 4  # For each frame: red, green, blue and its weight.
_SPREAD = 0.2  # Of the paper's well-exposedness.
_FAINTEST = 1e-3  # Added to contrast and saturation, so that a grey wall still has a best frame.
_SMALL_PIXELS = 1 << 16  # Levels this small are not worth a cluster's tasks.
_FIXED_PIXELS, _FIXED_BLUR = 96 * 64, 2.0
_SMALLEST_SIDE = 4
_FILM_CONTRAST = 1.1


def guide(scene: Scene, settings: Fusion) -> Raster:
    """Each frame's levels and its share of the weight, as (rows, columns, 4 * frames)."""
    views = scene.views or _imagined(scene)
    stack = piecewise(
        _Weighted(views, settings, scene.wrap), (*scene.shape, _PLANES * len(views)), f32
    )
    for number in range(len(views)):
        scene.diagnose(f"weight-{number + 1}", pointwise(partial(_weight_of, number), stack))
    return stack


def tone(scene: Scene, stack: Raster) -> Exposed:
    fused = _fused(stack, 0, scene.wrap, scene.workspace)
    light = pointwise(_linear, fused, scene.radiance, channels=scene.radiance.shape[2])
    colours = scene.workspace.store("fusing", light)
    scene.workspace.release("frames 1")
    return Exposed(pointwise(_level, colours), 0.0, OWN_COLOUR, colours=colours, adjustable=True)


def _imagined(scene: Scene) -> list[Raster]:
    shape = copy_shape(scene.shape, 1, scene.wrap)
    copy = np.log2(small_plane("overview", scene.luminance, shape, scene.workspace))
    seen = ~np.isnan(copy)
    greys = frame_greys(filled(copy, scene.wrap), seen | ~seen.any(), scene, measure_noise(scene))
    film = scene.camera.film if scene.camera else Film.of_contrast(_FILM_CONTRAST)
    return [
        pointwise(partial(_exposed, film, scene.key * 2**grey), scene.radiance, channels=3)
        for grey in greys[::-1].tolist()
    ]


def _exposed(film: Film, grey: float, radiance: Array) -> Array:
    with np.errstate(over="ignore"):
        light = np.fmax(radiance[..., :3] / f32(grey), f32(1e-9))
    light[np.isnan(luminance(radiance))] = 1
    return film.level(np.log2(light))


@dataclass(frozen=True)
class _Weighted:
    views: Sequence[Raster]
    settings: Fusion
    wrap: bool

    def __call__(self, box: Box) -> Array:
        out = np.empty((*box.shape, len(self.views), _PLANES), f32)
        for number, view in enumerate(self.views):
            frame = read_extended(view, box.grown(1), self.wrap)
            out[:, :, number, :3] = frame[1:-1, 1:-1]
            out[:, :, number, 3] = self._weight(frame)[1:-1, 1:-1]
        out[..., 3] /= out[..., 3].sum(axis=2, keepdims=True)
        return out.reshape(*box.shape, -1)

    def _weight(self, frame: Array) -> Array:
        red, green, blue = (frame[..., channel] - f32(0.5) for channel in range(3))
        squares, mean = red * red + green * green + blue * blue, (red + green + blue) / 3
        logs = squares * f32(-self.settings.exposure_weight / (2 * _SPREAD**2))
        if power := self.settings.saturation_weight:
            logs += power * np.log(np.sqrt(np.maximum(squares / 3 - mean * mean, 0)) + _FAINTEST)
        if power := self.settings.contrast_weight:
            logs += power * np.log(np.abs(cv2.Laplacian(mean, cv2.CV_32F)) + _FAINTEST)
        return np.asarray(np.exp(np.maximum(logs, -60)))


def _weight_of(number: int, stack: Array) -> Array:
    return stack[..., _PLANES * number + 3]


def _fused(stack: Raster, level: int, wrap: bool, workspace: Workspace) -> Raster:
    """The sum of the weighted bands from this level of the pyramid on, as lazy RGB levels."""
    shape = (*stack.shape[:2], 3)
    if min(shape[:2]) <= _SMALLEST_SIDE:
        return piecewise(partial(_band, stack, None, wrap), shape, f32)
    # Half precision is enough, since each band is what the stored coarser level leaves.
    halved = piecewise(partial(read_down, stack, wrap), halved_shape(stack.shape), np.float16)
    coarser = workspace.store(f"frames {level + 1}", halved)
    if coarser.shape[0] * coarser.shape[1] <= _SMALL_PIXELS:
        broad: Raster = _broad_tones(np.asarray(coarser[:, :], f32), wrap)
    else:
        broad = _fused(coarser, level + 1, wrap, workspace)
    broad = workspace.store(f"fused {level + 1}", broad)
    return piecewise(partial(_band, stack, (coarser, broad), wrap), shape, f32)


def _broad_tones(stack: Array, wrap: bool) -> Array:
    """A small level, fused. Its broadest tones are those of a copy of one fixed area.

    Where a pyramid's last levels fall depends on the image's size, and the picture must not.
    """
    fused = _fused_in_memory(stack, wrap)
    scale = math.sqrt(_FIXED_PIXELS / (stack.shape[0] * stack.shape[1]))
    if scale >= 1:
        return fused
    size = max(round(stack.shape[1] * scale), 1), max(round(stack.shape[0] * scale), 1)

    def fixed(planes: Array) -> Array:
        parts = (
            cv2.resize(p, size, interpolation=cv2.INTER_AREA) for p in np.moveaxis(planes, 2, 0)
        )
        return np.dstack(list(parts))

    change = np.moveaxis(_fused_in_memory(fixed(stack), wrap) - fixed(fused), 2, 0)
    smooth = (Filters(wrap).blur(np.ascontiguousarray(plane), _FIXED_BLUR) for plane in change)
    correction = np.dstack([enlarged(plane, fused.shape, wrap)[:, :] for plane in smooth])
    return np.asarray(fused + correction)


def _fused_in_memory(stack: Array, wrap: bool) -> Array:
    whole, below = Box.whole(stack.shape), None
    if min(stack.shape[:2]) > _SMALLEST_SIDE:
        coarser = read_down(stack, wrap, Box.whole(halved_shape(stack.shape)))
        below = coarser, _fused_in_memory(coarser, wrap)
    return _band(stack, below, wrap, whole)


def _band(stack: Raster, below: tuple[Raster, Raster] | None, wrap: bool, box: Box) -> Array:
    own = np.asarray(stack[box.slices], f32).reshape(*box.shape, -1, _PLANES)
    detail = own - read_up(below[0], wrap, box).reshape(own.shape) if below else own
    weights = own[..., 3] / own[..., 3].sum(axis=2, keepdims=True)
    mixed = (weights[:, :, None, :] @ detail)[:, :, 0, :3]
    return np.asarray(mixed + read_up(below[1], wrap, box) if below else mixed)


def _linear(fused: Array, radiance: Array) -> Array:
    return np.dstack([srgb_decode(fused.clip(0, 1)), radiance[..., 3:]]).astype(f32)


def _level(light: Array) -> Array:
    return srgb_encode(np.asarray(light[..., :3] @ REC709_WEIGHTS, f32))
