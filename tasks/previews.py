"""Small pictures beside a result: before and after, and an operator's intermediate maps."""

import os
from dataclasses import dataclass

import numpy as np

from .files.colorspace import quantise, srgb_encode
from .files.write import check_output, write_picture
from .locations import is_remote
from .luminance import luminance
from .tiles.raster import Array, Raster
from .tiles.statistics import reduced
from .tiles.workspace import Workspace

_PREVIEW_SIDE = 640
_MAP_SIDE = 4096
_MID_GREY = 0.18


def plain_exposure(radiance: Array) -> Array:
    """What a camera would show: 8 bits, exposed for the median, with the highlights clipped."""
    light = luminance(radiance)
    usable = light[(light > 0) & np.isfinite(light)]
    return _encoded(radiance, _MID_GREY / np.median(usable) if len(usable) else 1)


def _encoded(radiance: Array, gain: float) -> Array:
    pixels = np.nan_to_num(radiance).clip(0, None)
    with np.errstate(over="ignore"):
        pixels[..., :3] = srgb_encode(np.minimum(pixels[..., :3] * np.float32(gain), 1))
    return quantise(np.minimum(pixels, 1), np.uint8)


def write_previews(
    prefix: str, radiance: Raster, picture: Raster, is_photo: bool, gamut: str, workspace: Workspace
) -> None:
    scene = reduced("previewing the scene", radiance, _PREVIEW_SIDE, workspace)
    shown = reduced("previewing the picture", picture, _PREVIEW_SIDE, workspace)
    before = _encoded(scene, 1) if is_photo else plain_exposure(scene)
    after = quantise(shown / np.iinfo(picture.dtype).max, np.uint8)
    write_picture(f"{prefix}-before.jpg", before, overwrite=True, quality=80)
    write_picture(f"{prefix}-after.jpg", after, overwrite=True, quality=80, gamut=gamut)


@dataclass(frozen=True)
class Diagnostics:
    """Saves each map that an operator offers as a grey PNG, from its least value to its most."""

    folder: str
    inputs: list[str]
    overwrite: bool
    workspace: Workspace

    def __call__(self, name: str, plane: Raster) -> None:
        if not is_remote(self.folder):
            os.makedirs(self.folder, exist_ok=True)
        path = os.path.join(self.folder, f"{name}.png")
        # A resumed run finds its own maps there.
        overwrite = self.overwrite or not self.workspace.in_memory
        check_output(path, (1, 1), inputs=self.inputs, overwrite=overwrite)
        values = reduced(f"drawing {name}", plane, _MAP_SIDE, self.workspace)
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [0.001, 0.999]) if len(finite) else (0, 1)
        grey = np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1)
        pixels = np.repeat(np.rint(grey * 255).astype(np.uint8)[..., None], 3, axis=2)
        write_picture(path, pixels, overwrite=overwrite)
