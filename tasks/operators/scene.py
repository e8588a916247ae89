"""What an operator is given."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from ..files.tags.metadata import Metadata
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace
from .measure.summary import Summary
from .settings import Grading
from .tones.film import Camera

T = TypeVar("T")

_MOST_REMEMBERED = 32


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

    luminance: Raster  # float32, positive, geometric mean 1, NaN where transparent
    sample: Array  # sorted luminances that stand for the opaque pixels
    workspace: Workspace
    radiance: Raster  # Linear RGB or RGBA, from which the luminance was measured.
    key: float = 1.0  # The geometric mean that the luminance was divided by.
    measured: Raster | None = None  # The luminance before it was scaled and given a floor.
    floor: float = 0.0  # The least luminance, and the greatest.
    ceiling: float = float("inf")
    summary: Summary | None = None
    reduction: int = 1  # In a preview, the side of the boxes that its pixels stand for.
    wrap: bool = False  # The left and right edges meet.
    has_holes: bool = False  # Some pixels may be transparent.
    tile: int | None = None  # The user's tile side, for operators that work in square tiles.
    brightness: float | None = None  # The mean level that the user asked for.
    grading: Grading = field(default_factory=Grading)
    faces: Sequence[tuple[float, float, float, float]] = ()  # Left, top, right, bottom, as shares.
    metadata: Metadata = field(default_factory=Metadata)
    camera: Camera | None = None  # How a bracket's frames showed the scene.
    views: Sequence[Raster] = ()  # Those frames, aligned and deghosted, from dark to bright.
    night_level: float | None = None  # The mean level that suits it, if EXIF says it was night.
    has_surround: bool = False  # Regions of exact zero count as transparent, and stay black.
    diagnose: Callable[[str, Raster], None] = _discard  # Offers an intermediate map by name.
    memo: dict[Hashable, Any] = field(default_factory=dict)  # Shared by every fit of one analysis.

    @property
    def shape(self) -> tuple[int, int]:
        return self.luminance.shape[0], self.luminance.shape[1]

    def remembered(self, name: Hashable, make: Callable[[], T]) -> T:
        """Something that depends on the pixels and the key alone, made once."""
        if (found := self.memo.get((name, self.key))) is None:
            if len(self.memo) >= _MOST_REMEMBERED:
                self.memo.clear()
            found = self.memo[name, self.key] = make()
        return cast(T, found)
