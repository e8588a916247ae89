"""A recipe: every setting that decides what a finished picture looks like."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .brackets.options import MERGE_OPTIONS
from .files.options import OUTPUT_OPTIONS
from .operators.table import EXPANSION, OPERATORS
from .options import Option, resolve

EXPAND = "expand"

OPERATOR = Option("operator", str, "shan", "the tone mapping method", choices=tuple(OPERATORS))
LAYOUT_OPTIONS = (
    Option("wrap", bool, None, "join the left and right edges, as in a 360 degree view"),
    Option("tile", int, None, "side of the solver's tiles in pixels", 32, 1 << 15),
)
DISPLAY_OPTIONS = (
    Option("saturation", float, None, "strength of colour; 0 is grey, 0.45 the scene's own", 0, 2),
    Option("brightness", float, None, "mean level of the picture, from 0 to 1", 0.02, 0.9),
)
TONE_OPTIONS = (OPERATOR, *LAYOUT_OPTIONS, *DISPLAY_OPTIONS)

_FILES = {
    option.name
    for options in (MERGE_OPTIONS, *(operator.options for operator in OPERATORS.values()))
    for option in options
    if option.is_file
}


@dataclass(frozen=True)
class Recipe:
    """Checked settings with their defaults filled in, under the names of the command's flags."""

    settings: Mapping[str, Any]

    @classmethod
    def of(cls, /, **given: Any) -> "Recipe":
        name = OPERATOR.check(given.get("operator"))
        options = (*TONE_OPTIONS, *OPERATORS[name].options, *MERGE_OPTIONS, *OUTPUT_OPTIONS)
        return cls(resolve(options, given, f"the operator {name}"))

    @classmethod
    def expanding(cls, /, **given: Any) -> "Recipe":
        options = (*LAYOUT_OPTIONS, *EXPANSION.options, *OUTPUT_OPTIONS)
        return cls({"operator": EXPAND, **resolve(options, given, EXPAND)})

    def replacing(self, /, **settings: Any) -> "Recipe":
        return Recipe({**self.settings, **settings})

    def __getitem__(self, name: str) -> Any:
        return self.settings[name]

    @property
    def files(self) -> list[str]:
        """The inputs that settings name: exposure lists, curves, masks."""
        return [value for name, value in self.settings.items() if name in _FILES and value]
