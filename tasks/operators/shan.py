"""Globally optimised linear windowed tone mapping.

Q. Shan, J. Jia and M. S. Brown, "Globally Optimized Linear Windowed Tone-Mapping", 2010. Every
window is mapped by a straight line whose slope should follow a guidance map (eqs. 3 and 6).
"""

from functools import partial

import numpy as np

from ..solve.windows import Terms
from ..tiles.raster import Array, Raster, pointwise
from . import steering
from .guidance import Guidance
from .holes import filled_luminance
from .scene import Exposed, Scene
from .windowed import solve_scene, window_system

# The method is not scale-invariant. This is the geometric mean that it is given.
KEY = 10.0


def tone(
    scene: Scene,
    *,
    epsilon: float,
    mask: str | Array | None,
    mask_gain: float,
    strokes: str | Array | None,
    reach: float,
    window: int,
    tolerance: float,
    solver: str,
    **guided: float,
) -> Raster | Exposed:
    # Paintings are read first, so that a bad one is refused before any long work.
    gain = None if mask is None else steering.read_mask(mask, scene, mask_gain)
    pins = None if strokes is None else steering.read_strokes(strokes, scene)
    x = pointwise(partial(np.multiply, np.float32(KEY)), filled_luminance(scene))
    guidance: Raster = Guidance(window=window, **guided).of(x, scene.wrap)
    if not scene.workspace.in_memory:  # There, working it out in each round is as quick.
        guidance = scene.workspace.store("guidance", guidance)
    if gain is not None:
        guidance = pointwise(np.multiply, guidance, gain)
    scene.diagnose("guidance", pointwise(np.log, guidance))
    system = window_system(scene, window, partial(compression, epsilon), x, guidance)
    free = solve_scene("solving", scene, system, tolerance, solver)
    result: Raster | Exposed = free
    if pins is not None:
        stiffness = window_system(scene, window, partial(_unforced, epsilon), x, guidance)
        result = steering.pinned(scene, free, stiffness, pins, reach, tolerance, solver)
    scene.workspace.release("guidance")
    return result


def compression(epsilon: float, x: Array, guidance: Array) -> Terms:
    """Eq. 3."""
    return Terms(x, guidance, epsilon / (guidance * guidance))


def _unforced(epsilon: float, x: Array, guidance: Array) -> Terms:
    """The same S with b = 0, which a change to the solution must satisfy."""
    return compression(epsilon, x, guidance)._replace(slope=np.zeros_like(x))
