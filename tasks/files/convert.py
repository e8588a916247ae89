"""Reading and writing alone: the same light in another format."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..tiles.grid import Box
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace, usable_cores
from .colorspace import FROM_REC709, quantise, srgb_encode, transform
from .read import open_image, probe
from .source import Source
from .write import check_output, output_format, write_picture, write_radiance

log = logging.getLogger(__name__)

_MAX_THREADS = 4  # Each holds a few bands, and one thread writes for all of them.


def convert(
    source: str,
    target: str,
    *,
    overwrite: bool = False,
    quality: int = 92,
    gamut: str = "srgb",
    strip_metadata: bool = False,
    ultra_hdr: bool = False,
) -> None:
    """Radiance stays radiance wherever the target can hold it. Otherwise 1.0 becomes white."""
    info, form = probe(source), output_format(target)
    shape = (info.height, info.width)
    check_output(target, shape, inputs=[source], overwrite=overwrite, ultra_hdr=ultra_hdr)
    image = open_image(source)
    common: dict[str, Any] = {
        "metadata": None if strip_metadata else info.metadata,
        "workspace": _AlongTiles(image),
        "overwrite": overwrite,
    }
    if form.is_hdr or (form.holds_radiance and info.kind == "hdr"):
        write_radiance(target, image, **common)
        return
    if info.kind == "hdr" and not ultra_hdr:
        log.warning("%s: light above 1.0 is clipped; `evenlight tonemap` compresses it", source)
    light = _InGamut(image, gamut)
    picture, hdr = _Encoded(light, form.picture_dtype), light if ultra_hdr else None
    write_picture(target, picture, quality=quality, gamut=gamut, hdr=hdr, **common)


class _AlongTiles(Workspace):
    """Threads whose bands are whole rows of the source's tiles."""

    def __init__(self, source: Source) -> None:
        super().__init__(min(usable_cores(), _MAX_THREADS))
        self._bands = source.bands(Workspace())

    def bands(self, shape: tuple[int, ...]) -> list[Box]:
        return self._bands


@dataclass(frozen=True)
class _InGamut:
    """Linear Rec.709 in a gamut's primaries."""

    source: Raster
    gamut: str
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        pixels = self.source[index]
        rgb = transform(pixels[..., :3], FROM_REC709[self.gamut])
        return rgb if pixels.shape[2] == 3 else np.concatenate([rgb, pixels[..., 3:]], axis=2)


@dataclass(frozen=True)
class _Encoded:
    """Linear light as dithered codes on sRGB's curve."""

    source: Raster
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box, linear = Box.of(index, self.shape), self.source[index]
        out = np.empty(linear.shape, self.dtype)
        for y in range(0, len(out), 16):  # A pyramid's bands are too large for temporaries.
            encoded = srgb_encode(linear[y : y + 16, :, :3].clip(0, 1))
            out[y : y + 16, :, :3] = quantise(encoded, self.dtype, box.top + y, box.left)
        out[..., 3:] = np.rint(linear[..., 3:] * np.iinfo(self.dtype).max)
        return out
