"""Which code runs each operator. A module is imported only when its operator is used."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, assert_never

from ..tiles.raster import Raster
from . import settings as named
from .results import Exposed, ExposureMap
from .scene import Scene

Solver: TypeAlias = Callable[[], Raster | Exposed | ExposureMap]


def guide(scene: Scene, settings: named.ToneMapper) -> Solver:
    """Make the maps that guide the operator, if it has any. The result solves for the tone."""
    match settings:
        case named.Natural():
            from .natural import detail

            return partial(detail.tone, scene, settings, detail.guide(scene, settings))
        case named.Fusion():
            from .layers import fusion

            return partial(fusion.tone, scene, fusion.guide(scene, settings))
        case named.Mantiuk():
            from .curves import mantiuk

            return partial(mantiuk.tone, scene, settings)
        case named.Shan():
            from .solving import shan

            return partial(shan.tone, scene, settings, shan.guide(scene, settings))
        case named.Gu():
            from .solving import gu

            return partial(gu.tone, scene, settings, gu.guide(scene, settings))
        case named.Fattal():
            from .solving import fattal

            return partial(fattal.tone, scene, settings, fattal.attenuation(scene, settings))
        case named.Enhance():
            from .solving import enhance

            return partial(enhance.tone, scene, settings, enhance.guide(scene, settings))
        case named.Chen():
            from .regions import chen

            return partial(chen.tone, scene, settings)
        case named.Durand():
            from .layers import durand

            return partial(durand.tone, scene, settings)
        case named.Reinhard():
            from .curves import reinhard

            return partial(reinhard.tone, scene, settings)
        case named.Convex():
            from .curves import convex

            return partial(convex.tone, scene, settings)
        case named.Auto():
            raise TypeError("auto stands for another operator, which must be chosen first")
        case _:
            assert_never(settings)
