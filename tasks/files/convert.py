"""Reading and writing alone: the same light in another format."""

import logging
from typing import Any

from ..base.machine import usable_cores
from ..tiles.grid import Box
from ..tiles.workspace import Workspace
from .encoding import encoded, in_gamut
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
    light = in_gamut(image, gamut)
    picture, hdr = encoded(light, form.picture_dtype), light if ultra_hdr else None
    write_picture(target, picture, quality=quality, gamut=gamut, hdr=hdr, **common)


class _AlongTiles(Workspace):
    """Threads whose bands are whole rows of the source's tiles."""

    def __init__(self, source: Source) -> None:
        super().__init__(min(usable_cores(), _MAX_THREADS))
        self._bands = source.bands(Workspace())

    def bands(self, shape: tuple[int, ...]) -> list[Box]:
        return self._bands
