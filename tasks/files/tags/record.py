"""Reading back what Evenlight recorded in a file of its own."""

import html
import json
import re
from contextlib import suppress
from typing import Any

from . import xmp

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


def as_packet(recipe: str) -> bytes:
    """A record that a format without XMP kept as JSON, in the form that `recorded` reads."""
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(recipe), dict):
            return xmp.packet(xmp.record(found))
    return b""
