"""Reading and writing alone: the same light in another format."""

import logging
from functools import partial
from typing import Any

import numpy as np

from ..base.machine import usable_cores
from ..tiles.grid import Box
from ..tiles.raster import pointwise
from ..tiles.workspace import Workspace
from .colour.encoding import encoded, in_gamut, transformed
from .options import OutputSettings
from .read import open_image, probe
from .source import Source
from .tags.outputs import for_output
from .tags.record import normalising, recorded
from .write import Format, check_output, output_format, write_picture, write_pq, write_radiance

log = logging.getLogger(__name__)

_MAX_THREADS = 4  # Each holds a few bands, and one thread writes for all of them.


def convert(
    source: str,
    target: str,
    *,
    overwrite: bool = False,
    layer: str | None = None,
    **settings: Any,
) -> None:
    """Radiance stays radiance, and a gain map stays, wherever the target can hold them.

    Otherwise 1.0 becomes white. `settings` are those of OutputSettings.
    """
    wanted = OutputSettings(**settings)
    quality, gamut, ultra_hdr, hdr = wanted.quality, wanted.gamut, wanted.ultra_hdr, wanted.hdr
    info, form = probe(source, layer), output_format(target)
    shape = (info.height, info.width)
    check_output(target, shape, inputs=[source], overwrite=overwrite, ultra_hdr=ultra_hdr, hdr=hdr)
    as_radiance = form.is_hdr or (form.holds_radiance and info.kind == "hdr")
    image = open_image(source, layer, gain_map=as_radiance or hdr)
    common: dict[str, Any] = {
        "metadata": for_output(info.metadata, wanted),
        "workspace": _AlongTiles(image),
        "overwrite": overwrite,
    }
    if form.is_normalised and (found := normalising(recorded(info.metadata.xmp))):
        gain, record = found
        scaled = pointwise(partial(transformed, gain * np.eye(3)), image, channels=image.shape[2])
        write_radiance(target, scaled, recipe=record, **common)
        return
    if as_radiance:
        write_radiance(target, image, **common)
        return
    light = in_gamut(image, gamut)
    if hdr:
        write_pq(target, light, quality=quality, gamut=gamut, **common)
        return
    bright = light if ultra_hdr else None
    if info.has_gain_map and form.holds_gain_map:
        bright = in_gamut(image.with_gain_map(), gamut)
    elif info.has_gain_map:
        warn_of_lost_gain_map(source, form)
    elif info.kind == "hdr" and not ultra_hdr:
        log.warning("%s: light above 1.0 is clipped; `evenlight tonemap` compresses it", source)
    picture = encoded(light, form.picture_dtype)
    write_picture(target, picture, quality=quality, gamut=gamut, hdr=bright, **common)


def warn_of_lost_gain_map(source: str, form: Format) -> None:
    way = "add --hdr" if form.holds_pq else "write .jpg or .avif"
    log.warning("%s: %s holds no gain map; %s to keep the highlights", source, form.name, way)


class _AlongTiles(Workspace):
    """Threads whose bands are whole rows of the source's tiles."""

    def __init__(self, source: Source) -> None:
        super().__init__(min(usable_cores(), _MAX_THREADS))
        self._bands = source.bands(Workspace())

    def bands(self, shape: tuple[int, ...]) -> list[Box]:
        return self._bands
