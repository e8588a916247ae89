"""The .xmp files in which photo managers keep ratings, keywords and names beside an image."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, reduce
from time import time

from ...base.errors import InputError
from ...storage.failures import cause
from ...storage.locations import bucket_and_key, filesystem, is_remote, open_binary, trimmed
from ..text import unicode_encoding
from . import xmp
from .metadata import Metadata, position
from .restating import redated, restated
from .xmp_tree import descriptions

_MAX_BYTES = 16 << 20
_KEYWORDS = ("dc:subject", "lr:hierarchicalSubject", "digiKam:TagsList")
_OF_ONE_FRAME = (
    *("aux:", "exif:", "exifEX:", "tiff:", "xmpMM:"),
    *("xmp:CreateDate", "xmp:ModifyDate", xmp.DATE_CREATED),
)
_NAMES_PER_LOOKUP = 100  # The most that listing a folder again may cost, on average.
_MAX_LISTINGS = 64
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
    folder, name = os.path.split(trimmed(path))
    names = _remote_names(folder, name) if is_remote(path) else _local_names(folder or ".", name)
    found = sidecar_among(name, names)
    return found and trimmed(path).removesuffix(name) + found


def read_sidecar(path: str) -> bytes:
    """The packet in an image's sidecar, or none. Raises ValueError if it cannot be used."""
    sidecar = sidecar_of(path)
    if sidecar is None:
        return b""
    try:
        with open_binary(sidecar) as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it is past the limit of {_MAX_BYTES >> 20} MB")
        descriptions(packet := _as_utf8(data))
    except (ValueError, FileNotFoundError, PermissionError, IsADirectoryError, InputError) as error:
        why = cause(error).removeprefix(f"{sidecar}: ")
        raise ValueError(f"the sidecar {os.path.basename(sidecar)} was ignored: {why}") from None
    return packet


def with_sidecar(metadata: Metadata, packet: bytes) -> Metadata:
    """With what the sidecar says in place of what the image does."""
    return replace(restated(metadata, packet), sidecar=packet) if packet else metadata


def with_companions(base: Metadata, others: Sequence[Metadata]) -> Metadata:
    """A bracket's metadata: its base frame's, with the sidecars of the other frames too.

    Keywords are united and the best rating counts. Else the base frame's sidecar has the last word.
    """
    described = [frame for frame in others if frame.sidecar]
    if not described:
        return base
    packets = [xmp.without(frame.sidecar, _is_of_one_frame) for frame in described]
    packets.insert(0, xmp.without(base.sidecar or xmp.packet(""), _is_of_one_frame))
    said = [xmp.properties(packet) for packet in packets]

    def stated(name: str) -> list[str]:
        return list(dict.fromkeys(text for each in said for text in each.get(name, ())))

    united: dict[str, object] = {name: stated(name) for name in _KEYWORDS if stated(name)}
    if ratings := [text for text in stated("xmp:Rating") if re.fullmatch(r"[1-5](\.\d+)?", text)]:
        united["xmp:Rating"] = max(ratings)
    # A sidecar also repeats its own frame's place, so a correction goes before the others.
    moved = [frame for frame in (base, *described) if frame.corrected_place]
    if moved and (place := position(moved[0].tags)):
        united |= xmp.coordinates(*place)
    packet = reduce(xmp.merged, [*reversed(packets), xmp.packet(xmp.stating(united))])
    metadata = restated(base, packet)
    dates = [frame.corrected_date for frame in (base, *described) if frame.corrected_date]
    return (
        redated(metadata, dates[0].isoformat()) if dates and not base.corrected_date else metadata
    )


def _is_of_one_frame(name: str) -> bool:
    """Photo managers copy each frame's exposure, time and identity into its sidecar."""
    return name.startswith(_OF_ONE_FRAME) and not name.startswith("exif:GPS")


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
    bucket, key = bucket_and_key(f"{folder}/")
    listing = partial(filesystem(f"{folder}/").call_s3, "list_objects_v2", Delimiter="/")
    with suppress(PermissionError):  # Where keys cannot be listed, a missing one is forbidden too.
        for start in dict.fromkeys((stem, stem.lower(), stem.upper())):
            found = listing(Bucket=bucket, Prefix=f"{key}{start}.").get("Contents", ())
            names = [each["Key"].removeprefix(key) for each in found]
            if sidecar_among(name, names):
                return names
    return []


def _local_names(folder: str, name: str) -> list[str]:
    """Only a listing finds a sidecar in any case, but a large folder cannot be listed each time.

    While its listing may be out of date, the usual spellings are also asked for by name.
    """
    listing, wanted = _listing(os.path.abspath(folder)), _folded_names(name)
    with suppress(PermissionError, FileNotFoundError):  # It can be entered, yet not be listed.
        changed = os.stat(folder).st_mtime
        listing.lookups += 1
        is_due = listing.changed != changed and listing.lookups * _NAMES_PER_LOOKUP >= listing.size
        if is_due:
            listing.read(folder, changed)
        if is_due or listing.changed == changed:
            return [other for folded in wanted for other in listing.sidecars.get(folded, ())]
    names = {other for folded in wanted for other in listing.sidecars.get(folded, ())}
    names |= {stem + end for stem in (name, os.path.splitext(name)[0]) for end in (".xmp", ".XMP")}
    return [other for other in names if os.path.lexists(os.path.join(folder, other))]


@dataclass
class _Listing:
    sidecars: dict[str, list[str]] = field(default_factory=dict)  # By their names in lower case.
    changed: float | None = None  # The folder's time, if that would show a further change.
    size: int = 0
    lookups: int = 0  # Since it was read.

    def read(self, folder: str, changed: float) -> None:
        found, size, is_settled = defaultdict(list), 0, time() - changed > _SETTLED_SECONDS
        with os.scandir(folder) as entries:
            for entry in entries:
                size += 1
                if entry.name[-4:].lower() == ".xmp":
                    found[entry.name.lower()].append(entry.name)
        self.sidecars, self.size, self.lookups = found, size, 0
        self.changed = changed if is_settled else None


@lru_cache(maxsize=_MAX_LISTINGS)
def _listing(folder: str) -> _Listing:
    return _Listing()
