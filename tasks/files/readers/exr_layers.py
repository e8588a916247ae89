"""Which of an EXR's parts and channels hold the picture."""

import re
from typing import NamedTuple

from ...storage.failures import Unusable
from ..containers import exr_header as exr
from ..containers.exr_header import Header

_UNNAMED = "rgba"  # What Nuke calls the channels that have no layer.
_COLOURS = (("R", "G", "B"), ("RED", "GREEN", "BLUE"), ("Y", "RY", "BY"))
# What renderers and compositors call the finished picture, the most finished first.
_PICTURES = (
    "composite",
    "comp",
    "final",
    "beauty",
    "image",
    "combined",
    "rgba",
    "rgb",
    "main",
    "c",
)
_PASSES = re.compile(
    "^(ao|z|n|p|uv)$|alb|crypto|denois|depth|diff|emi[st]|env|gloss|index|mask|matte|mist|nois"
    "|norm|occl|pos|refl|refr|shadow|spec|sss|trans|vector|veloc|volume"
)
_MAX_LISTED = 12


class Layer(NamedTuple):
    name: str
    part: int
    channels: tuple[str, ...]  # One or three of colour, and then any alpha.
    rank: tuple[int, ...]  # The finished picture ranks lowest.


def choose_layer(flags: int, headers: list[Header], wanted: str | None) -> tuple[Layer, list[str]]:
    """The layer of that name, or else the picture; and the names of the others."""
    layers = [
        layer
        for part, header in enumerate(headers)
        if not (exr.part_kind(header) or b"deep" * bool(flags & exr.DEEP)).startswith(b"deep")
        for layer in _layers(part, header, len(headers) > 1)
    ]
    if not layers:
        raise Unusable("holds no colour or luminance channels, only deep or auxiliary data")
    layers.sort(key=lambda layer: layer.rank)
    names = list(dict.fromkeys(layer.name for layer in layers))
    chosen = _named(layers, wanted.strip()) if wanted else layers[0]
    if chosen is None:
        raise Unusable(f"has no layer {wanted!r}, only {listed(names)}")
    return chosen, [name for name in names if name != chosen.name]


def listed(names: list[str]) -> str:
    more = len(names) - _MAX_LISTED
    return ", ".join(map(repr, names[:_MAX_LISTED])) + (f" and {more} more" if more > 0 else "")


def _named(layers: list[Layer], wanted: str) -> Layer | None:
    """By its whole name, or else in any case, or else by some of its dotted parts."""
    folded = wanted.casefold()
    matches = (
        *(layer for layer in layers if layer.name == wanted),
        *(layer for layer in layers if layer.name.casefold() == folded),
        *(layer for layer in layers if f".{folded}." in f".{layer.name.casefold()}."),
    )
    return next(iter(matches), None)


def _layers(part: int, header: Header, has_parts: bool) -> list[Layer]:
    groups: dict[str, dict[str, str]] = {}
    for channel in exr.channels(header):
        group, _, letter = channel.rpartition(".")
        groups.setdefault(group, {})[letter.upper()] = channel
    part_name = (
        header["name"].data.decode(errors="replace") if has_parts and "name" in header else ""
    )
    layers = []
    for group, letters in groups.items():
        alone = letters.keys() - {"A", "ALPHA"}
        choices = [*_COLOURS, *([("X", "Y", "Z")] if group else []), ("Y",)]
        choices += [(letter,) for letter in alone if len(alone) == 1 and (group or letter != "Z")]
        colour = next((choice for choice in choices if letters.keys() >= set(choice)), None)
        if colour is None:
            continue
        alpha = [letter for letter in ("A", "ALPHA") if letter in letters][:1]
        name = group or part_name or _UNNAMED
        if group and part_name and part_name not in group and group not in part_name:
            name = f"{part_name}.{group}"
        is_data = colour not in (*_COLOURS, ("Y",)) or (colour == ("Y",) and "X" in letters)
        rank = (is_data, *_rank(name, bool(group)), -len(colour), part)
        layers.append(Layer(name, part, tuple(letters[c] for c in (*colour, *alpha)), rank))
    return layers


def _rank(name: str, is_grouped: bool) -> tuple[int, ...]:
    """Only the last of a dotted name tells a pass: Blender puts the user's own names before it."""
    words, last = (re.findall("[a-z]+", text.lower()) for text in (name, name.rpartition(".")[2]))
    is_pass = any(_PASSES.search(word) for word in last if word not in _PICTURES)
    place = min((_PICTURES.index(w) for w in words if w in _PICTURES), default=len(_PICTURES))
    names_picture = not set(last).isdisjoint(_PICTURES)
    return is_pass, is_grouped, not names_picture, place, "right" in words
