"""What the operators built on the window system share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...solve.system import System
from ...solve.tiled import solve
from ...solve.windows import Terms, WindowSystem
from ...tiles.grid import Box
from ...tiles.raster import Computed, Raster, read_extended
from ..measure import holes
from ..scene import Scene
from ..settings import Solving


@dataclass(frozen=True)
class _TermsOf:
    function: Callable[..., Terms]
    planes: Sequence[Raster]
    with_holes: Raster | None
    window: int
    wrap: bool

    def __call__(self, box: Box) -> Terms:
        terms = self.function(*(read_extended(plane, box, self.wrap) for plane in self.planes))
        opaque = holes.weights(self.with_holes, box, self.window // 2, self.wrap)
        return terms if opaque is None else terms._replace(weight=terms.weight * opaque)


def window_system(
    scene: Scene, window: int, terms: Callable[..., Terms], *planes: Raster
) -> WindowSystem:
    """The system whose terms are `terms(*blocks)`, for the same block of each plane."""
    with_holes = scene.luminance if scene.has_holes else None
    terms_of = _TermsOf(terms, planes, with_holes, window, scene.wrap)
    return WindowSystem(solved_shape(scene, window), terms_of, window, scene.wrap)


def solved_shape(scene: Scene, window: int) -> tuple[int, int]:
    """An image smaller than one window is mirrored until it holds one."""
    height, width = scene.shape
    return max(height, window), width if scene.wrap else max(width, window)


def solve_scene(name: str, scene: Scene, system: System, settings: Solving) -> Raster:
    solution = solve(
        name,
        system,
        scene.workspace,
        tolerance=settings.tolerance,
        tile=scene.tile,
        solver=settings.solver,
    )
    return Computed(scene.shape, solution.dtype, solution.read)
