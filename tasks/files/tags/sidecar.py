"""The .xmp files in which photo managers keep ratings, keywords and names beside an image."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from time import time

from ...base.errors import InputError
from ...storage.failures import cause
from ...storage.locations import filesystem, is_remote, open_binary
from ..text import unicode_encoding
from . import xmp
from .metadata import Metadata

_MAX_BYTES = 16 << 20
_EXIF_RATING = 18246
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


def with_sidecar(path: str, metadata: Metadata) -> Metadata:
    """An image's metadata, with what its sidecar says in place of what the image does.

    Raises ValueError if the sidecar cannot be used.
    """
    sidecar = sidecar_of(path)
    if sidecar is None:
        return metadata
    try:
        with open_binary(sidecar) as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it is past the limit of {_MAX_BYTES >> 20} MB")
        said = _as_utf8(data)
        packet = xmp.merged(metadata.xmp, said)
    except (ValueError, FileNotFoundError, PermissionError, IsADirectoryError, InputError) as error:
        name = os.path.basename(sidecar)
        raise ValueError(f"the sidecar {name} was ignored: {cause(error)}") from None
    stale = _EXIF_RATING if b":Rating" in said else None
    tags = {tag: value for tag, value in metadata.tags.items() if tag != stale}
    closes = metadata.equirectangular or xmp.is_equirectangular(packet)
    return replace(metadata, xmp=packet, tags=tags, equirectangular=closes)


def _as_utf8(data: bytes) -> bytes:
    try:
        text = data.decode(unicode_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return re.sub(r"<\?xml\s[^>]*>", "", text, count=1).encode()


def _folded_names(name: str) -> tuple[str, str]:
    return f"{name}.xmp".lower(), f"{os.path.splitext(name)[0]}.xmp".lower()


def _remote_names(folder: str, name: str) -> list[str]:
    """A bucket is asked only for keys that start as the image's does, or in one case throughout."""
    stem = os.path.splitext(name)[0]
    bucket, _, key = f"{folder}/".removeprefix("s3://").partition("/")
    store = filesystem(folder + "/")
    try:
        return [
            os.path.basename(entry["Key"])
            for start in {stem, stem.lower(), stem.upper()}
            for entry in store.call_s3(
                "list_objects_v2", Bucket=bucket, Prefix=f"{key}{start}.", Delimiter="/"
            ).get("Contents", ())
        ]
    except PermissionError:  # Where keys cannot be listed, a missing one is forbidden too.
        return []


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
