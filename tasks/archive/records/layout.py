"""Where things lie in an archive's output folder."""

import re

from . import storage
from .ledger import STATE_FOLDER, fingerprint

PREVIEWS = f"{STATE_FOLDER}/previews"
STAGING = f"{STATE_FOLDER}/staging"
REPLACED = f"{STATE_FOLDER}/replaced"
LOCK = f"{STATE_FOLDER}/run"


def preview_prefix(name: str) -> str:
    key = fingerprint(name)
    return f"{PREVIEWS}/{key[:2]}/{key}"


def tiles_of(pyramid: str) -> str:
    return f"{pyramid.removesuffix('.dzi')}_files"


def parts_of(path: str) -> tuple[str, ...]:
    """What makes up an output, with the file that announces it last."""
    return (tiles_of(path), path) if path.endswith(".dzi") else (path,)


def pyramid_layout(path: str) -> dict[str, dict[str, str]]:
    """What the report's viewer needs to know, if the output is a DeepZoom pyramid."""
    if not path.endswith(".dzi"):
        return {}
    facts = re.findall(r'(Format|Overlap|TileSize)="(\w+)"', storage.read(path).decode())
    return {"pyramid": dict(facts)}
