"""Settings for straightening, cropping and reducing a picture."""

import re
from dataclasses import dataclass

from ..base.errors import InputError
from ..base.options import Settings, setting

_NUMBER = r"\s*(\d{1,9}(?:\.\d*)?|\.\d+)\s*"
_RATIO = re.compile(f"{_NUMBER}:{_NUMBER}", re.ASCII)
_LENGTH = re.compile(rf"{_NUMBER}(%?)\s*", re.ASCII)


@dataclass(frozen=True)
class GeometrySettings(Settings):
    """They act in this order."""

    lens: bool = setting(False, "correct the lens's distortion, vignetting and colour fringes")
    upright: bool = setting(False, "straighten the verticals, and crop to what remains")
    rotate: float = setting(
        0.0, "turn clockwise by these degrees, with no empty corners", -360, 360
    )
    crop: str | None = setting(None, "keep X,Y,WIDTH,HEIGHT (pixels, or with %), or a ratio as 3:2")

    def __post_init__(self) -> None:
        if self.crop is not None:
            crop_rectangle(self.crop, 1, 1)

    @property
    def quarter_turn(self) -> int:
        """The part of `rotate` that says which way is up."""
        return 90 * round(self.rotate / 90)


def crop_rectangle(text: str, width: int, height: int) -> tuple[float, float, float, float]:
    """The x, y, width and height that a `crop` setting names, in a picture of this size."""
    if ratio := _RATIO.fullmatch(text):
        across, down = map(float, ratio.groups())
        if across and down:
            scale = min(width / across, height / down)
            across, down = across * scale, down * scale
            return (width - across) / 2, (height - down) / 2, across, down
    parts = [_LENGTH.fullmatch(part) for part in text.split(",")]
    if len(parts) == 4 and all(parts):
        x, y, across, down = (
            float(part[1]) * (side / 100 if part[2] else 1)
            for part, side in zip(filter(None, parts), (width, height) * 2, strict=True)
        )
        if across and down:
            return x, y, across, down
    raise InputError(
        "crop must be X,Y,WIDTH,HEIGHT in pixels or with %, as 10%,0,80%,100%, "
        f"or a ratio, as 3:2; not {text!r}"
    )
