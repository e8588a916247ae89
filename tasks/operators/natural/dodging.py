"""Dodging and burning: rough paint, spread to the edges of the thing under it.

The middle of each patch of paint is taken at its word. Its rim, and the bare ground near it, follow
whatever they are joined to in the image, as the windowed solve finds it (after Lischinski and
others, 2006).
"""

import logging
from functools import partial

import cv2
import numpy as np

from ...base.errors import InputError
from ...solve.windows import Terms, stiffness_of
from ...storage import store
from ...tiles.areas import small_plane
from ...tiles.raster import Array, pointwise
from ..scene import Scene
from ..settings import Painting
from ..solving.steering import covered, open_painting
from ..tones.planes import ramp, resized
from ..tones.smoothing import anchored_solve
from ..tones.strokes import Stroke, is_inline, parse_strokes
from .small import SmallCopy, unless_same

log = logging.getLogger(__name__)

f32 = np.float32

_EDGE = 0.12  # The deviation in stops at which a window's tie is a quarter as strong.
_EPSILON = 0.5
_PIN = 3.0
_MIDDLE = (0.4, 0.8)  # Of the way from the paint's outline to its thickest part.
_RIM_REACH, _GROUND_REACH = 3.0, 0.4  # Times that thickness.
_UNLIKE_STOPS = (0.3, 1.0)
_TOLERANCE = 5e-3
_FAINTEST = 1 / 255
_SUBPIXEL_BITS = 4


def painted_stops(scene: Scene, copy: SmallCopy) -> Array:
    """The change that dodging and burning ask for."""
    change = np.zeros(copy.shape, f32)
    for name, painting, sign in ("dodge", scene.grading.dodge, 1), ("burn", scene.grading.burn, -1):
        if painting is not None:
            paint, erased = map(copy.turned, _paint(name, painting, scene, copy.shape))
            if paint.max() > _FAINTEST:
                key = paint.tobytes(), erased.tobytes(), scene.wrap
                change += sign * unless_same(scene, name, key, partial(spread, paint, copy, erased))
    return change


def spread(paint: Array, copy: SmallCopy, erased: Array | float = 0.0) -> Array:
    """Paint from 0 to 1, fitted to the edges of the copy. It does not enter what is `erased`."""
    x, filters = copy.x, copy.filters
    if min(x.shape) < 3:
        return paint
    painted = paint > paint.max() / 8
    depth, distance = (
        cv2.distanceTransform(side.astype(np.uint8), cv2.DIST_L2, 3).clip(max=max(x.shape))
        for side in (painted, ~painted)
    )
    count, patches = cv2.connectedComponents(painted.astype(np.uint8))
    thickest = np.ones(count, f32)
    np.maximum.at(thickest, patches[painted], depth[painted])
    # A thin stroke that touches a broad one has a middle of its own.
    thickness = np.minimum(thickest[patches], filters.most(depth, int(thickest.max())) + 1)
    usual = max(float(np.median(thickness[painted])), 2)
    weak = stiffness_of(3) / usual**2
    middle = ramp(depth / thickness.clip(1), *_MIDDLE)
    # Paint that ran over on to something much lighter or darker was not meant for it.
    lightest, darkest = (
        sign * filters.most(np.where(middle > 0.5, sign * x, f32(-99)), int(thickest.max()) + 1)
        for sign in (1, -1)
    )
    target = paint * (1 - ramp(np.maximum(x - lightest, darkest - x), *_UNLIKE_STOPS))
    pull = np.where(
        painted,
        _PIN * middle**2 + weak / _RIM_REACH**2,
        weak / _GROUND_REACH**2 * (0.05 + (distance / usual) ** 2) + _PIN * erased,
    ).clip(max=_PIN)
    ties = (1 + filters.variance(x, 0.8) / _EDGE**2) ** -2 + f32(1e-4)
    terms = Terms(x, np.zeros_like(x), _EPSILON, ties)
    found = anchored_solve("dodging", terms, pull, target, filters.wrap, _TOLERANCE)
    return np.asarray(found.clip(0, 1), f32)


def _paint(
    name: str, painting: str | Painting, scene: Scene, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """The paint from 0 to 1, and where it was rubbed out."""
    if isinstance(painting, str) and is_inline(painting):
        return _drawn(parse_strokes(painting, name), shape)
    if isinstance(painting, str) and painting.lower().endswith(".json"):
        try:
            return _drawn(parse_strokes(store.read(painting), painting), shape)
        except FileNotFoundError:
            raise InputError(f"{painting}: no such file") from None
    paint = pointwise(covered, open_painting(name, painting, scene))
    if paint.shape[0] <= shape[0] or paint.shape[1] <= shape[1]:
        small = resized(paint[:, :], shape)
    else:
        small = small_plane(name, paint, shape, scene.workspace)
    if small.max() <= _FAINTEST:
        log.warning("%s has no effect, since its painting has no white in it", name)
    return small, np.zeros(shape, f32)


def _drawn(strokes: list[Stroke], shape: tuple[int, ...]) -> tuple[Array, Array]:
    canvas = np.zeros((*shape, 2), np.uint8)
    for stroke in strokes:
        places = (np.array(stroke.points) * shape[::-1] - 0.5) * 2**_SUBPIXEL_BITS
        line = np.rint([places[0], *places]).astype(np.int32)
        width = max(round(2 * stroke.radius * max(shape)), 1)
        colour = (0, 1) if stroke.erase else (1, 0)
        cv2.polylines(canvas, [line], False, colour, width, shift=_SUBPIXEL_BITS)
    return canvas[..., 0].astype(f32), canvas[..., 1].astype(f32)
