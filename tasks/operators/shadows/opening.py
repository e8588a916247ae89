"""The operator: `guide` reads the analysis alone, and `tone` is worked out as it is read."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...files.graphics import is_graphic
from ...tiles.raster import Array, Computed, Raster, pointwise
from ...tiles.resample import enlarged
from ..measure.luminance import luminance
from ..results import OWN_COLOUR, Exposed
from ..scene import Scene
from ..settings import Enhance
from .fit import Gain, fit
from .render import Lifted, encode, noise_contrast

log = logging.getLogger(__name__)

T = TypeVar("T")

_LAST_CODES = 5e-4  # The light of a code or two, which tells nothing of colour.


class Guide(NamedTuple):
    gain: Gain
    noise: float


def guide(scene: Scene, settings: Enhance) -> Guide | None:
    asked = ("shadows", settings.strength, scene.brightness, scene.wrap)
    fitting = partial(fit, scene, settings.strength)
    if settings.strength == 0 or (gain := scene.remembered(asked, fitting)) is None:
        return None
    if settings.strength is None and scene.brightness is None:
        is_drawn = _once(
            scene, "looking for drawing", partial(is_graphic, scene.radiance, scene.metadata)
        )
        if is_drawn:
            log.info("this is a graphic, so its colours are kept; set a strength to change them")
            return None
    return Guide(gain, _once(scene, "measuring grain", partial(noise_contrast, _own(scene))))


def _once(scene: Scene, name: str, measure: Callable[[], T]) -> T:
    return scene.remembered(name, partial(scene.workspace.call, name, measure))


def tone(scene: Scene, guided: Guide | None) -> Exposed:
    if guided is None:
        return Exposed(_own(scene), 0.0, OWN_COLOUR)
    gain, noise = guided.gain, guided.noise / scene.reduction
    slope, offset = (enlarged(plane, scene.shape, scene.wrap) for plane in gain[:2])
    lifted = Lifted(_own(scene), slope, offset, (gain.least, gain.most), noise, scene.wrap)
    levels, amount = Computed(scene.shape, np.dtype(np.float32), lifted), min(max(gain.most, 0), 1)
    return Exposed(levels, amount * _LAST_CODES / scene.key, OWN_COLOUR, amount)


def _own(scene: Scene) -> Raster:
    """The photo's levels. They are 0 where it is black or transparent."""
    return pointwise(_levels, scene.radiance)


def _levels(radiance: Array) -> Array:
    light = luminance(radiance)
    encode(light.reshape(-1))
    return light
