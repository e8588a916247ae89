"""Reading back what Evenlight recorded in a file of its own."""

import html
import json
import math
import re
from contextlib import suppress
from statistics import median
from typing import Any

from . import xmp

_MID_GREY = 0.18
_RECIPE = re.compile(
    rb"evenlight:Recipe(?:\s*=\s*(?:\"([^\"]{2,65536})\"|'([^']{2,65536})')|>([^<]{2,65536})<)"
)


def recorded(packet: bytes) -> dict[str, Any]:
    """The settings and measurements in an XMP packet, if it has any."""
    if found := _RECIPE.search(packet):
        with suppress(ValueError, RecursionError):
            record = json.loads(html.unescape(found[found.lastindex or 1].decode()))
            if isinstance(record, dict):
                return record
    return {}


def normalising(record: dict[str, Any]) -> tuple[float, dict[str, Any]] | None:
    """For a merge: the gain that makes it as bright as its middle frame, and its record then."""
    with suppress(KeyError, TypeError, ValueError):
        greys = [float(stops) for stops in record["camera"]["greys"]]  # Each frame's mid-grey.
        shift = math.log2(_MID_GREY) - median(greys)
        if abs(shift) < 100:
            shifted = [round(stops + shift, 3) for stops in greys]
            return 2**shift, {"camera": record["camera"] | {"greys": shifted}}
    return None


def as_packet(recipe: str) -> bytes:
    """A record that a format without XMP kept as JSON, in the form that `recorded` reads."""
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(recipe), dict):
            return xmp.packet(xmp.record(found))
    return b""
