"""Reading back what Evenlight recorded in a file of its own."""

import html
import json
import re
from contextlib import suppress
from typing import Any

_RECIPE = re.compile(
    rb"evenlight:Recipe(?:\s*=\s*(?:\"([^\"]{2,65536})\"|'([^']{2,65536})')|>([^<]{2,65536})<)"
)


def recorded(xmp: bytes) -> dict[str, Any]:
    """The settings and measurements in an XMP packet, if it has any."""
    if found := _RECIPE.search(xmp):
        with suppress(ValueError, RecursionError):
            record = json.loads(html.unescape(found[found.lastindex or 1].decode()))
            if isinstance(record, dict):
                return record
    return {}
