"""The controls that the page offers. Their ranges, defaults and help come from the settings."""

import math
from typing import Any

from ..base.errors import InputError
from ..base.options import Option
from ..operators.settings import PRESETS, Natural
from ..operators.tones.strokes import is_inline
from ..pipeline.recipe import recipe_options

_GROUPS = {
    "Light": ("ev", "contrast", "highlights", "shadows", "clarity"),
    "Colour": ("white_balance", "warmth", "tint", "saturation"),
    "Corrections": ("lens", "upright"),
}
_LABELS = {
    "ev": "Exposure",
    "white_balance": "White balance",
    "lens": "Correct the lens",
    "upright": "Straighten the verticals",
}
_OTHERS = ("operator", "preset", "rotate", "crop", "dodge", "burn", "base_frame", "size", "quality")
_OFFERED = {*_OTHERS, *(name for names in _GROUPS.values() for name in names)}
_OPTIONS = {option.name: option for option in recipe_options(Natural.name)}
_HIGHEST_SATURATION = 1.0  # Beyond it a slider would be too coarse where it is used.


def describe_controls() -> dict[str, Any]:
    return {
        "groups": {
            title: [_control(_OPTIONS[name]) for name in names] for title, names in _GROUPS.items()
        },
        "presets": [
            {"name": name, "summary": preset.summary, "values": preset.settings}
            for name, preset in PRESETS.items()
        ],
        "defaults": {name: _OPTIONS[name].default for name in _OFFERED},
    }


def _control(option: Option) -> dict[str, Any]:
    label = _LABELS.get(option.name, option.name.capitalize())
    named = {"name": option.name, "label": label, "help": f"{option.flag}: {option.help}"}
    if not math.isfinite(option.high):
        return named | {"kind": "switch" if option.kind is bool else "white"}
    high = _HIGHEST_SATURATION if option.name == "saturation" else option.high
    return named | {"kind": "slider", "low": option.low, "high": high}


def check_offered(name: str, value: object, frames: list[str]) -> None:
    """Refuse what no control gives. Above all, the page may not name files."""
    if name == "base_frame":
        is_offered = value in frames
    elif name == "operator":
        is_offered = value == Natural.name
    else:
        is_offered = name in _OFFERED and (not _OPTIONS[name].is_file or is_inline(value))
    if not is_offered:
        raise InputError(f"the editor cannot set {name} to {value!r}")
