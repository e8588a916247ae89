"""Brush strokes for dodging and burning, as JSON. They hold at any size of the image.

    {"version": 1, "strokes": [{"radius": 0.03, "points": [[0.4, 0.5], [0.45, 0.5]]}]}

Points are shares of the width and the height, and the radius is a share of the longer side. Strokes
are painted in order, and one with `"erase": true` takes paint away.
"""

import json
import re
from typing import Any, NamedTuple

from ...base.errors import InputError

FORMAT_VERSION = 1


class Stroke(NamedTuple):
    radius: float
    points: tuple[tuple[float, float], ...]
    erase: bool = False


def is_inline(value: object) -> bool:
    """Whether a setting holds the strokes themselves, and not a file's name."""
    return isinstance(value, str) and bool(re.match(r'\s*\{\s*"', value))


def parse_strokes(text: str | bytes, name: str) -> list[Stroke]:
    """`name` is the file or the setting, for messages."""
    try:
        record = json.loads(text)
        if _number(record["version"], 1, float("inf")) > FORMAT_VERSION:
            raise InputError(f"{name}: these strokes need a newer Evenlight; upgrade to use them")
        if not isinstance(record["strokes"], list):
            raise TypeError("strokes must be a list")
        return [_stroke(**fields) for fields in record["strokes"]]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}: strokes must be JSON; line {error.lineno}: {error.msg}"
        ) from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(
            f"{name}: strokes must be JSON with a version and a list of strokes, each with a "
            "radius and points as shares of the image"
        ) from None


def _stroke(radius: Any, points: Any, erase: Any = False) -> Stroke:
    if not points or not isinstance(erase, bool):
        raise ValueError
    # A brush may run over the image's edge.
    places = tuple((_number(x, -1, 2), _number(y, -1, 2)) for x, y in points)
    return Stroke(_number(radius, 0, 1), places, erase)


def _number(value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not low <= value <= high:
        raise ValueError
    return float(value)
