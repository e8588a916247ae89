"""What an operator is given."""

from collections.abc import Callable
from dataclasses import dataclass

from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace


def _discard(name: str, plane: Raster) -> None:
    pass


@dataclass(frozen=True)
class Scene:
    """An image's luminance, and the means to work on it at any size.

    An operator is a function `tone(scene, **settings) -> Raster`. It returns a float32 plane of
    perceptual lightness, at any offset and scale, that is cheap to read (it is read twice).
    To set the exposure itself, it returns `Exposed`. Its transparent pixels are ignored.
    A scene stays in the driving process: hand its rasters to tasks, never the scene.
    """

    luminance: Raster  # float32, positive, geometric mean 1, NaN where transparent; cheap to read
    sample: Array  # sorted luminances that stand for the opaque pixels
    workspace: Workspace
    key: float = 1.0  # The geometric mean that the luminance was divided by.
    measured: Raster | None = None  # The luminance before it was scaled and given a floor.
    wrap: bool = False  # The left and right edges meet.
    has_holes: bool = False  # Some pixels may be transparent.
    tile: int | None = None  # The user's tile side, for operators that work in square tiles.
    brightness: float | None = None  # The mean level that the user asked for.
    diagnose: Callable[[str, Raster], None] = _discard  # Offers an intermediate map by name.

    @property
    def shape(self) -> tuple[int, int]:
        return self.luminance.shape[0], self.luminance.shape[1]


@dataclass(frozen=True)
class Exposed:
    """A tone that is already in display levels, from 0 to 1."""

    levels: Raster
    colour_floor: float | None = None  # The luminance below which colour fades, if not the usual.
    saturation: float | None = None  # What suits these levels, if not the usual.
