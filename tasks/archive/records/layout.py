"""Where things lie in an archive's output folder."""

import re

from ...storage import store
from .record import fingerprint

STATE_FOLDER = ".evenlight"
PREVIEWS = f"{STATE_FOLDER}/previews"
STAGING = f"{STATE_FOLDER}/staging"
REPLACED = f"{STATE_FOLDER}/replaced"
LOCK = f"{STATE_FOLDER}/run"
ADJUSTMENTS = "adjustments"  # In plain sight, since they are the user's work.
PREVIEW_ENDINGS = ("-before.jpg", "-after.jpg")


def preview_prefix(name: str) -> str:
    key = fingerprint(name)
    return f"{PREVIEWS}/{key[:2]}/{key}"


def is_store(path: str) -> bool:
    return path.lower().endswith(".zarr")


def is_tree(path: str) -> bool:
    """Whether an output is many files."""
    return path.endswith((".zarr", ".dzi"))


def index_of(path: str) -> str:
    """The file that readers of an image start from."""
    return f"{path}/{store.INDEX}" if is_store(path) else path


def tiles_of(pyramid: str) -> str:
    return f"{pyramid.removesuffix('.dzi')}_files"


def parts_of(path: str) -> tuple[str, ...]:
    """What makes up an output, with the file that announces it last."""
    return (tiles_of(path), path) if path.endswith(".dzi") else (path,)


def pyramid_layout(path: str) -> dict[str, dict[str, str]]:
    """What the report's viewer needs to know, if the output is a DeepZoom pyramid."""
    if not path.endswith(".dzi"):
        return {}
    facts = re.findall(r'(Format|Overlap|TileSize)="(\w+)"', store.read(path).decode())
    return {"pyramid": dict(facts)}
