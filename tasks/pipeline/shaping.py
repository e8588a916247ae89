"""A capture's images in the frame and at the size that an output shows them.

The resamplers are imported when they are needed, since start-up is much of a small picture's time.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..files.tags.geometry import moved
from ..files.tags.metadata import Metadata
from ..geometry.correction import find_framing
from ..geometry.framing import Framing, reduced_shape
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace
from .capture import Capture
from .recipe import ExportSettings, Recipe

_PREVIEW_SIDE = 1600


@dataclass(frozen=True)
class Shaping:
    """It applies to any raster that lies on the capture's pixels."""

    capture: Capture
    framing: Framing
    wrap: bool  # The capture's left and right edges meet.
    workspace: Workspace
    settings: ExportSettings

    @classmethod
    def of(
        cls, capture: Capture, recipe: Recipe, workspace: Workspace, name: str = "the image"
    ) -> "Shaping":
        """Only `upright` reads pixels."""
        shape, metadata, wrap = capture.radiance.shape, capture.metadata, recipe.layout.wrap
        if wrap and shape[1] >= 2 * shape[0] - 2:
            metadata = replace(metadata, equirectangular=True)
        small = partial(_small_copy, "finding verticals", capture.radiance, workspace)
        framing = find_framing(recipe.geometry, shape, metadata, small, name)
        wrap = metadata.equirectangular if wrap is None else wrap
        return cls(replace(capture, metadata=metadata), framing, wrap, workspace, recipe.export)

    @property
    def shape(self) -> tuple[int, int]:
        return reduced_shape(self.framing.shape, self.settings.size)

    def framed(self, raster: Raster) -> Raster:
        if self.framing.changes_nothing:
            return raster
        from ..geometry.warp import framed

        return framed(raster, self.framing)

    def reduced(self, name: str, raster: Raster, dtype: np.dtype[Any] | None = None) -> Raster:
        """What was framed, at this size. Unless it is that already, it gets the type `dtype`."""
        if self.shape == self.framing.shape:
            return raster
        from ..geometry.resize import resized

        return resized(
            raster,
            self.shape,
            self.workspace.apart(name),
            dtype=dtype,
            sharpen=self.settings.sharpen,
            wrap=self.wrap and self.framing.changes_nothing,
        )

    def applied(self, name: str, raster: Raster) -> Raster:
        return self.reduced(name, self.framed(raster))

    def for_preview(self) -> Raster:
        """The radiance, framed. Where that takes resampling, a small copy will do."""
        radiance = self.capture.radiance
        if not self.framing.keeps_pixels:
            radiance = _small_copy("previewing", radiance, self.workspace, _PREVIEW_SIDE)
        return self.framed(radiance)

    @property
    def metadata(self) -> Metadata:
        source, framing = self.capture.metadata, self.framing
        source = replace(source, lens_corrections=source.lens_corrections | framing.corrections)
        if framing.changes_nothing and self.shape == framing.shape:
            return source
        scale = np.divide(framing.shape, self.shape)[::-1]
        return moved(
            source, framing.source_shape, self.shape, lambda xy: framing.to_source(xy * scale)
        )


def _small_copy(name: str, radiance: Raster, workspace: Workspace, side: int) -> Array:
    from ..geometry.resize import resized

    small = resized(radiance, reduced_shape(radiance.shape, side), workspace.apart(name))
    return workspace.store(name, small)[:, :]
