"""What grouping needs to know of a file, in a form that the ledger can keep."""

import math
import os
from datetime import UTC
from typing import NamedTuple

from ..base.errors import EvenlightError


class Header(NamedTuple):
    kind: str  # hdr, raw, photo; other: not for an archive to take; broken: `camera` says why.
    camera: str = ""  # With everything else that the frames of one bracket share.
    level: float | None = None
    bias: float = 0.0
    seconds: float = 0.0
    when: float | None = None

    @property
    def cause(self) -> str:
        return self.camera if self.kind == "broken" else ""


def broken(cause: str) -> Header:
    return Header("broken", cause)


def level(seconds: float, f_number: float | None, iso: float | None) -> float:
    """Stops of light gathered."""
    return round(math.log2(seconds * (iso or 100) / (f_number or 1) ** 2), 3)


def read_header(path: str) -> Header:
    from ..files.read import IMAGE_SUFFIXES, looks_like_image, probe

    if os.path.splitext(path)[1].lower() not in IMAGE_SUFFIXES and not looks_like_image(path):
        return Header("other")
    try:
        info = probe(path)
    except (EvenlightError, MemoryError) as error:
        return broken(str(error) or f"{path}: out of memory")
    said = info.metadata
    if info.kind == "hdr":  # Even one that Evenlight merged is still to be tone mapped.
        return Header("hdr")
    if said.made_by_evenlight:
        return Header("other")
    camera = f"{said.camera or ''}|{said.serial or ''}|{said.lens or ''}|{info.width}x{info.height}"
    seconds = said.exposure_time or 0.0
    return Header(
        info.kind,
        camera,
        level(seconds, said.f_number, said.iso) if seconds > 0 else None,
        round(said.exposure_bias or 0.0, 2),
        seconds,
        said.captured.replace(tzinfo=UTC).timestamp() if said.captured else None,
    )
