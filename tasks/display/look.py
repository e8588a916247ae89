"""A look: what the pictures of a sequence share.

The views of a panorama share one relation between light and display level. The frames of a
time-lapse are made alone, and each is then steadied towards its neighbours.
"""

import json
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..operators.scene import Scene
from ..operators.tones.curve import Curve
from ..operators.tones.exposure import matching
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.resample import enlarged
from ..tiles.statistics import reduced
from .deflicker import Steadying

FORMAT_VERSION = 2

_BREADTH = 0.2  # Of the longer side: too broad to show as a halo.


@dataclass(frozen=True)
class Look:
    key: float  # The geometric mean that every frame is divided by.
    stops: list[float]  # Luminances, as powers of two times the key.
    levels: list[float]  # Their display levels.
    settings: dict[str, Any]  # The automatic choices, made once for all frames.
    base_exposure: float | None = None  # The one factor by which merges are normalised.
    day: tuple[float, float] | None = None  # A time-lapse's most light, in stops, and its level.
    steadying: Steadying | None = None  # One frame's.
    lift: Array | None = None  # One view's `broad_lift`, if a copy has given it. It is not stored.

    @property
    def is_timelapse(self) -> bool:
        """Then `key`, `stops` and `levels` play no part."""
        return self.day is not None

    def curve(self, tones: Array, luminances: Array) -> Curve:
        """Give each share of a frame's tones the level that the same share of its light has."""
        return matching(tones, self._level_of(luminances))

    def steadied(self, tone: Raster, curve: Curve, scene: Scene) -> Raster:
        """Display levels whose broad local mean depends on the light there alone.

        A local operator lets a change in one corner shift the tone of all the others.
        """
        lift = self.broad_lift(tone, curve, scene) if self.lift is None else self.lift
        return pointwise(partial(_lifted, curve), tone, enlarged(lift, scene.shape, scene.wrap))

    def broad_lift(self, tone: Raster, curve: Curve, scene: Scene) -> Array:
        from scipy.ndimage import gaussian_filter

        errors = pointwise(partial(self._error, curve), tone, scene.luminance, channels=2)
        small = np.nan_to_num(reduced("steadying", errors, 64, scene.workspace))
        modes = "reflect", "wrap" if scene.wrap else "reflect"
        broad = gaussian_filter(small, _BREADTH * max(small.shape[:2]), mode=modes, axes=(0, 1))
        return np.asarray(np.clip(broad[..., 0] / np.maximum(broad[..., 1], 1e-6), -0.9, 0.9))

    def _level_of(self, luminance: Array) -> Array:
        return np.asarray(np.interp(np.log2(luminance), self.stops, self.levels))

    def _error(self, curve: Curve, tone: Array, luminance: Array) -> Array:
        """How far each level is from the look's, and how far a unit of lift would move it."""
        level = np.where(np.isnan(luminance), np.nan, curve(tone))
        return np.dstack([self._level_of(luminance) - level, level * (1 - level)]).astype(
            np.float32
        )

    def to_json(self) -> str:
        fields = {name: value for name, value in asdict(self).items() if name != "lift"}
        return json.dumps({"version": FORMAT_VERSION, **fields})

    @classmethod
    def from_json(cls, text: str) -> "Look":
        fields = json.loads(text)
        if (version := fields.pop("version")) > FORMAT_VERSION:
            raise InputError("a sequence's look was stored by a newer Evenlight; upgrade to use it")
        if version == 1:  # Its photos were enhanced by what was then the only method.
            fields["settings"]["method"] = "paper"
        day, steadying = fields.pop("day", None), fields.pop("steadying", None)
        return cls(**fields, day=day and tuple(day), steadying=steadying and Steadying(**steadying))


def _lifted(curve: Curve, tone: Array, lift: Array) -> Array:
    """Black and white stay where they are."""
    level = curve(tone).astype(np.float32)
    return np.asarray(level + lift * level * (1 - level))
