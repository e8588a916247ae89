"""Which code runs each operator. A module is imported only when its operator is used."""

from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeAlias, assert_never

from ..tiles.raster import Raster
from . import settings as named
from .results import Exposed, ExposureMap
from .scene import Scene

P = ParamSpec("P")
Tone: TypeAlias = Raster | Exposed | ExposureMap
# A local operator's also takes a preview of the scene that it was guided by.
Solver: TypeAlias = Callable[[Scene], Tone]


def guide(scene: Scene, settings: named.ToneMapper | named.Expand) -> Solver:
    """Make the maps that guide the operator, if it has any. The result solves for the tone."""
    match settings:
        case named.Natural():
            from .natural import detail

            return _solver(detail.tone, settings, detail.guide(scene, settings))
        case named.Fusion():
            from .layers import fusion

            return _solver(fusion.tone, fusion.guide(scene, settings))
        case named.Mantiuk():
            from .curves import mantiuk

            return _solver(mantiuk.tone, settings)
        case named.Shan():
            from .solving import shan

            return _solver(shan.tone, settings, shan.guide(scene, settings))
        case named.Gu():
            from .solving import gu

            return _solver(gu.tone, settings, gu.guide(scene, settings))
        case named.Fattal():
            from .solving import fattal

            return _solver(fattal.tone, settings, fattal.attenuation(scene, settings))
        case named.Enhance():
            from .solving import enhance

            return _solver(enhance.tone, settings, enhance.guide(scene, settings))
        case named.Chen():
            from .regions import chen

            return _solver(chen.tone, settings)
        case named.Durand():
            from .layers import durand

            return _solver(durand.tone, settings)
        case named.Reinhard():
            from .curves import reinhard

            return _solver(reinhard.tone, settings)
        case named.Convex():
            from .curves import convex

            return _solver(convex.tone, settings)
        case named.Expand():
            from .solving import expansion

            solve = expansion.guide(scene, settings, scene.metadata.xmp)
            return lambda _: solve()
        case named.Auto():
            raise TypeError("auto stands for another operator, which must be chosen first")
        case _:
            assert_never(settings)


def _solver(
    tone: Callable[Concatenate[Scene, P], Tone], *given: P.args, **named: P.kwargs
) -> Solver:
    return lambda scene: tone(scene, *given, **named)
