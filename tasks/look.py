"""A look: one relation between light and display level, shared by the frames of a sequence."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .operators.exposure import Curve, matching
from .tiles.raster import Array

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Look:
    key: float  # The geometric mean that every frame is divided by.
    stops: list[float]  # Luminances, as powers of two times the key.
    levels: list[float]  # Their display levels.
    settings: dict[str, Any]  # The automatic choices, made once for all frames.

    def curve(self, tones: Array, luminances: Array) -> Curve:
        """Give each share of a frame's tones the level that the same share of its light has."""
        return matching(tones, np.interp(np.log2(luminances), self.stops, self.levels))

    def to_json(self) -> str:
        return json.dumps({"version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> "Look":
        fields = json.loads(text)
        if fields.pop("version") > FORMAT_VERSION:
            raise InputError("a sequence's look was stored by a newer Evenlight; upgrade to use it")
        return cls(**fields)
