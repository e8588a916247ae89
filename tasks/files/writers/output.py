"""What a writer is given, and the pass in which the workspace's tasks encode it."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ...storage.staging import Stage, staging
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ...tiles.workspace import Workspace
from ..colour.icc import output_profile
from ..containers.ifd import Directory
from ..tags import xmp
from ..tags.metadata import Metadata, output_tags

R = TypeVar("R")

STRIP_ROWS = 32  # Every workspace's bands are multiples of this.


@dataclass(frozen=True)
class Output:
    path: str
    raster: Raster  # Floats are linear Rec.709; whole numbers are display codes.
    metadata: Metadata
    recipe: Mapping[str, Any] | None
    workspace: Workspace
    quality: int = 92
    gamut: str = "srgb"
    hdr: Raster | None = None
    stage: Stage | None = field(default=None, kw_only=True)  # Set by `publish`.

    @property
    def step(self) -> str:
        return f"writing {os.path.basename(self.path)}"

    @property
    def has_alpha(self) -> bool:
        return self.raster.shape[2] == 4

    @property
    def is_linear(self) -> bool:
        return self.raster.dtype.kind == "f"

    @property
    def profile(self) -> bytes:
        return output_profile(self.gamut, self.is_linear)

    @property
    def tags(self) -> Directory:
        return output_tags(self.metadata, self.gamut == "srgb" and not self.is_linear)

    def xmp(self, extra: str = "", limit: int = 1 << 22) -> bytes:
        return xmp.packet(extra + xmp.record(self.recipe), self.metadata.xmp, limit)

    def strips(self, encode: Callable[[Array], R], rows: int = STRIP_ROWS) -> Iterator[R]:
        """`encode` of each run of rows, from the top. `rows` must divide STRIP_ROWS."""
        task = partial(_encode_band, self.raster, encode, rows)
        for band in self.workspace.map(self.step, task, self.workspace.bands(self.raster.shape)):
            if self.stage:
                self.stage.confirm()
            yield from band


def publish(write: Callable[[Path, Output], None], output: Output, overwrite: bool) -> None:
    """Run a writer, so that its output appears whole or not at all."""
    with staging(output.path, overwrite=overwrite) as stage:
        write(stage.target, replace(output, stage=stage))


def each_strip(band: Array, encode: Callable[[Array], R], rows: int = STRIP_ROWS) -> list[R]:
    return [encode(band[top : top + rows]) for top in range(0, len(band), rows)]


def _encode_band(raster: Raster, encode: Callable[[Array], R], rows: int, box: Box) -> list[R]:
    return each_strip(raster[box.slices], encode, rows)
