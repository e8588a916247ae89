"""Paths and names, as an archive spells them on every system: with `/` between the parts."""

import os
import unicodedata

from ...base.system import slashed
from ...storage.locations import is_remote
from ...storage.store import join


def absolute(path: str, base: str = "") -> str:
    """A URL as it is, or a full path; a relative one starts from `base`."""
    if "://" in path:
        scheme, _, rest = path.partition("://")
        return f"{scheme.lower()}://{rest.rstrip('/')}"
    if "://" in base:
        return join(base, path)
    if base and "\\" in path and not os.path.lexists(os.path.join(base, path)):
        path = path.replace("\\", "/")  # A catalog written on Windows.
    return slashed(os.path.abspath(os.path.join(base, os.path.expanduser(path))))


def real(path: str) -> str:
    return path if is_remote(path) else slashed(os.path.realpath(path))


def parent(path: str) -> str:
    return path.rpartition("/")[0]


def leaf(path: str) -> str:
    return path.rpartition("/")[2]


def holds(folder: str, path: str) -> bool:
    return f"{path}/".startswith(f"{join(folder)}/")


def composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    """Names that differ only in case count as one, since they are one on many disks."""
    return composed(name).casefold()
