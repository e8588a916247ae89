"""The overview's small copy of the scene, and a picture of it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ...tiles.raster import Array
from ..measure.copies import FRAME_PIXELS, copy_shape, small_luminance
from ..measure.holes import filled
from ..scene import Scene
from ..tones.film import Film
from ..tones.illuminant import LocalWhite
from ..tones.planes import Filters

T = TypeVar("T")


@dataclass(frozen=True)
class SmallCopy:
    x: Array  # Stops above the key, with holes filled.
    seen: Array
    size: float  # The factor on lengths in pixels. It is below 1 for a small image.
    turn: int  # The columns of the scene by which it is turned.
    shift: int  # And of the copy.
    filters: Filters

    @classmethod
    def of(cls, scene: Scene, zoom: float = 1, turn: int = 0) -> "SmallCopy":
        x = np.log2(small_luminance(scene, copy_shape(scene.shape, zoom, scene.wrap), turn))
        seen = ~np.isnan(x)
        if not seen.any():
            seen[:], x[:] = True, 0
        size, shift = math.sqrt(x.size / FRAME_PIXELS) / zoom, turn * x.shape[1] / scene.shape[1]
        return cls(filled(x, scene.wrap), seen, size, turn, round(shift), Filters(scene.wrap))

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.shape[0], self.x.shape[1]

    def turned(self, plane: Array) -> Array:
        return np.roll(plane, -self.shift, axis=1)


class Tones(NamedTuple):
    """A picture of the copy, before the user's grading."""

    film: Film
    stops: Array
    texture: Array  # The gain that fine detail should have.
    colour: float  # The factor on the scene's own saturation.
    white: LocalWhite | None = None


def unless_same(scene: Scene, name: str, key: Hashable, make: Callable[[], T]) -> T:
    """`make()`, or its last result if the key is the same. An editor moves one slider at a time."""
    last: dict[Hashable, T] = scene.remembered(name, dict)
    if (found := last.get(key)) is None:
        found = make()
        last.clear()
        last[key] = found
    return found
