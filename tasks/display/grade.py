"""The user's grading, for operators that do not heed it themselves."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..operators.natural.dodging import painted_stops
from ..operators.natural.overview import fitted_lines
from ..operators.natural.small import SmallCopy
from ..operators.scene import Scene
from ..operators.tones.curve import AS_IS, Curve
from ..operators.tones.grading import exposed, with_contrast
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.resample import enlarged
from .white_balance import light_of


@dataclass(frozen=True)
class Grade:
    """What is worked out once from the full-size scene, and serves its previews too."""

    scene: Scene

    @cached_property
    def light(self) -> Array:
        return light_of(self.scene)

    def applied(self, tone: Raster, curve: Curve, shown: Scene) -> tuple[Raster, Curve]:
        """A tone of `shown`, and its curve, with the exposure, the contrast and the paint."""
        grading = self.scene.grading
        if grading.ev or grading.contrast:
            levels = exposed(with_contrast(curve.levels, grading.contrast), grading.ev)
            curve = Curve(curve.low, curve.high, levels)
        if grading.dodge is None and grading.burn is None:
            return tone, curve
        gain, offset = (enlarged(plane, shown.shape, shown.wrap) for plane in self._paint)
        return pointwise(partial(_painted, curve), tone, shown.luminance, gain, offset), AS_IS

    @cached_property
    def _paint(self) -> tuple[Array, Array]:
        """Its stops as a line in the scene's, so that its edges are as sharp as the image's."""
        copy = SmallCopy.of(self.scene)
        flat, stops = np.zeros_like(copy.x), painted_stops(self.scene, copy)
        return fitted_lines(copy.x, stops, flat, (-1, flat + 1), copy.filters)


def _painted(curve: Curve, tone: Array, luminance: Array, gain: Array, offset: Array) -> Array:
    stops = np.nan_to_num(gain * np.log2(luminance) + offset).clip(-1, 1)
    return exposed(curve.levels_of(tone), stops)
