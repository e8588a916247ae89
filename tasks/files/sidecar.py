"""The .xmp files in which photo managers keep ratings, keywords and names beside an image."""

import os
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from time import time

from ..storage.locations import filesystem, is_remote

_SETTLED_SECONDS = 3  # A folder's time can be this coarse, and so miss a further change.


def sidecar_among(name: str, names: Iterable[str]) -> str | None:
    """Which of a folder's `names` is the sidecar of its file `name`.

    IMG.CR2.xmp goes before IMG.xmp, which a RAW and its JPEG share. Case only settles a tie.
    """
    wanted = _folded_names(name)
    stems = (name, os.path.splitext(name)[0])
    return min(
        (other for other in names if other.lower() in wanted),
        key=lambda other: (wanted.index(other.lower()), other[:-4] not in stems, other),
        default=None,
    )


def sidecar_of(path: str) -> str | None:
    """The path or s3:// URL of an image's sidecar, if it has one."""
    folder, name = os.path.split(path.rstrip("/"))
    names = _remote_names(folder, name) if is_remote(path) else _local_names(folder or ".", name)
    found = sidecar_among(name, names)
    return os.path.join(folder, found) if found else None


def _folded_names(name: str) -> tuple[str, str]:
    return f"{name}.xmp".lower(), f"{os.path.splitext(name)[0]}.xmp".lower()


def _remote_names(folder: str, name: str) -> list[str]:
    """A bucket is asked only for keys that start as the image's does, or in one case throughout."""
    stem = os.path.splitext(name)[0]
    bucket, _, key = f"{folder}/".removeprefix("s3://").partition("/")
    store = filesystem(folder + "/")
    return [
        os.path.basename(entry["Key"])
        for start in {stem, stem.lower(), stem.upper()}
        for entry in store.call_s3(
            "list_objects_v2", Bucket=bucket, Prefix=f"{key}{start}.", Delimiter="/"
        ).get("Contents", ())
    ]


def _local_names(folder: str, name: str) -> list[str]:
    try:
        changed = os.stat(folder).st_mtime
        listing = _sidecars_in if time() - changed > _SETTLED_SECONDS else _sidecars_in.__wrapped__
        known = listing(os.path.abspath(folder), changed)
    except (PermissionError, FileNotFoundError):  # A folder can be entered, yet not be listed.
        spelt = (f"{name}.xmp", f"{os.path.splitext(name)[0]}.xmp")
        return [other for other in spelt if os.path.isfile(os.path.join(folder, other))]
    return [other for folded in _folded_names(name) for other in known.get(folded, ())]


@lru_cache(maxsize=8)
def _sidecars_in(folder: str, changed: float) -> dict[str, list[str]]:
    """By their names in lower case. Remembered, or a large folder is listed for each image."""
    found = defaultdict(list)
    for name in os.listdir(folder):
        if name[-4:].lower() == ".xmp":
            found[name.lower()].append(name)
    return found
