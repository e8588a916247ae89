"""What grouping needs to know of a file, in a form that the ledger can keep."""

import math
import os
from datetime import UTC
from typing import NamedTuple

from ...base.errors import EvenlightError, InputError
from ..making.listening import listening

VERSION = 2  # Of headers and of measures of pairs. What an older one stored is read again.
RADIANCE_SUFFIXES = (".exr", ".sxr", ".hdr", ".pic", ".rgbe", ".xyze", ".pfm", ".zarr")
_GREY, _COLOURED = 0.01, 0.06  # Mean saturations.


class Header(NamedTuple):
    # hdr, raw or photo; other: Evenlight's own; unknown, or broken: `camera` says why.
    kind: str
    camera: str = ""  # With everything else that the frames of one bracket share.
    level: float | None = None
    bias: float = 0.0
    seconds: float = 0.0
    when: float | None = None
    bracketed: bool | None = None  # What the camera says of its own bracketing.
    sequence: int | None = None  # From 1, within a bracket or a burst.
    flash: bool = False
    composite: bool = False  # The camera's own HDR picture, or another special rendering.
    software: str = ""
    edited: bool = False

    @property
    def cause(self) -> str:
        return self.camera if self.kind == "broken" else ""

    @property
    def is_unknown(self) -> bool:
        return self.kind == "unknown"

    @property
    def is_taken(self) -> bool:
        return self.kind not in ("other", "unknown")

    @property
    def may_be_a_frame(self) -> bool:
        return self.kind in ("hdr", "raw", "photo") and bool(self.camera)


class Comparison(NamedTuple):
    """Of two frames' pixels. What could not be measured is None."""

    likeness: float | None = None  # Of their views, up to 1.
    step: float | None = None  # About how many stops brighter the second is.
    first_saturation: float | None = None
    second_saturation: float | None = None

    @property
    def monochrome(self) -> int | None:
        """0 or 1, if that frame is in black and white and the other in colour."""
        both = [self.first_saturation, self.second_saturation]
        known = sorted(each for each in both if each is not None)
        differ = len(known) == 2 and known[0] < _GREY and known[1] > _COLOURED
        return both.index(known[0]) if differ else None


def broken(cause: str) -> Header:
    return Header("broken", cause)


def level(seconds: float, f_number: float | None, iso: float | None) -> float:
    """Stops of light gathered."""
    return round(math.log2(seconds * (iso or 100) / (f_number or 1) ** 2), 3)


@listening()
def read_header(path: str) -> Header:
    from ...files.read import IMAGE_SUFFIXES, looks_like_image, probe

    suffix = os.path.splitext(path)[1].lower()
    try:
        info = probe(path, sidecar=False)
    except (EvenlightError, MemoryError) as error:
        why = str(error) or f"{path}: out of memory"
        is_foreign = isinstance(error, InputError) and suffix not in IMAGE_SUFFIXES
        return Header("unknown", why) if is_foreign and not looks_like_image(path) else broken(why)
    said = info.metadata
    # These are whole scenes, never a camera's frames. Even our own merge is yet to be tone mapped.
    if info.kind == "hdr" and (said.made_by_evenlight or suffix in RADIANCE_SUFFIXES):
        return Header("hdr")
    if said.made_by_evenlight:
        return Header("other")
    short, long = sorted((info.width, info.height))  # Frames may differ in their orientation.
    camera = f"{said.camera or ''}|{said.serial or ''}|{said.lens or ''}|{long}x{short}"
    seconds = said.exposure_time or 0.0
    return Header(
        info.kind,
        camera,
        level(seconds, said.f_number, said.iso) if seconds > 0 else None,
        round(said.exposure_bias or 0.0, 2),
        seconds,
        said.captured.replace(tzinfo=UTC).timestamp() if said.captured else None,
        said.bracketed,
        said.sequence_number,
        bool(said.flash_fired),
        said.camera_hdr or said.custom_rendered,
        said.software or "",
        said.edited,
    )
