"""What an operator is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace
from .tones.film import Camera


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
    radiance: Raster  # Linear RGB or RGBA, from which the luminance was measured.
    key: float = 1.0  # The geometric mean that the luminance was divided by.
    measured: Raster | None = None  # The luminance before it was scaled and given a floor.
    wrap: bool = False  # The left and right edges meet.
    has_holes: bool = False  # Some pixels may be transparent.
    tile: int | None = None  # The user's tile side, for operators that work in square tiles.
    brightness: float | None = None  # The mean level that the user asked for.
    camera: Camera | None = None  # How a bracket's frames showed the scene.
    views: Sequence[Raster] = ()  # Those frames, aligned and deghosted, from dark to bright.
    night_level: float | None = None  # The mean level that suits it, if EXIF says it was night.
    has_surround: bool = False  # Regions of exact zero count as transparent, and stay black.
    diagnose: Callable[[str, Raster], None] = _discard  # Offers an intermediate map by name.

    @property
    def shape(self) -> tuple[int, int]:
        return self.luminance.shape[0], self.luminance.shape[1]
