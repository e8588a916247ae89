"""Settings for showing any operator's result."""

from dataclasses import dataclass

from ..base.options import Settings, setting


@dataclass(frozen=True)
class DisplaySettings(Settings):
    saturation: float | None = setting(
        None, "strength of colour; 0 is grey, 0.45 the scene's own", 0, 2
    )
    brightness: float | None = setting(None, "mean level of the picture, from 0 to 1", 0.02, 0.9)
