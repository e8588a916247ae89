"""Globally optimised linear windowed tone mapping.

Q. Shan, J. Jia and M. S. Brown, "Globally Optimized Linear Windowed Tone-Mapping", 2010. Every
window is mapped by a straight line whose slope should follow a guidance map (eqs. 3 and 6).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...solve.windows import Terms
from ...tiles.raster import Array, Raster, pointwise
from ..measure.holes import filled_luminance
from ..results import Exposed
from ..scene import Scene
from ..settings import Shan
from ..tones.exposure import automatic_exposure, sorted_sample
from . import steering
from .guidance import Guidance
from .windowed import solve_scene, window_system

# The method is not scale-invariant. This is the geometric mean that it is given.
KEY = 10.0


class Guide(NamedTuple):
    x: Raster  # The luminance as the method is given it, with holes filled.
    guidance: Raster
    pins: Raster | None


def guide(scene: Scene, settings: Shan) -> Guide:
    # Paintings are read first, so that a bad one is refused before any long work.
    gain, pins = steering.read_paintings(scene, settings)
    x = pointwise(partial(np.multiply, np.float32(KEY)), filled_luminance(scene))
    guidance: Raster = Guidance.set_by(settings).of(x, scene.wrap)
    if not scene.workspace.in_memory:  # There, working it out in each round is as quick.
        guidance = scene.workspace.store("guidance", guidance)
    if gain is not None:
        guidance = pointwise(np.multiply, guidance, gain)
    scene.diagnose("guidance", pointwise(np.log, guidance))
    return Guide(x, guidance, pins)


def tone(scene: Scene, settings: Shan, maps: Guide) -> Raster | Exposed:
    planes, window, epsilon = (maps.x, maps.guidance), settings.window, settings.epsilon
    system = window_system(scene, window, partial(compression, epsilon), *planes)
    free = solve_scene("solving", scene, system, settings)
    result: Raster | Exposed = free
    if maps.pins is not None:
        stiffness = window_system(scene, window, partial(unforced, epsilon), *planes)
        curve = automatic_exposure(
            sorted_sample("free", free, scene), scene.sample, scene.brightness
        )
        pinned = steering.pinned(scene, free, curve, stiffness, maps.pins, settings)
        result = Exposed(pointwise(curve.levels_of, pinned))
    scene.workspace.release("guidance")
    return result


def compression(epsilon: float, x: Array, guidance: Array) -> Terms:
    """Eq. 3."""
    return Terms(x, guidance, epsilon / (guidance * guidance))


def unforced(epsilon: float, x: Array, guidance: Array) -> Terms:
    """The same S with b = 0, which a change to the solution must satisfy."""
    return compression(epsilon, x, guidance)._replace(slope=np.zeros_like(x))
