"""Corrections that are stated in XMP, carried into EXIF and IPTC so that all three agree."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from ..containers import ifd
from ..containers.ifd import EXIF, GPS, Directory, Field
from . import iptc, xmp
from .metadata import ARTIST, CAPTURED, COPYRIGHT, SUBSECONDS, Metadata, position

_DESCRIPTION, _ZONE = 270, 36881
_TEXTS = {"dc:description": _DESCRIPTION, "dc:creator": ARTIST, "dc:rights": COPYRIGHT}
# Windows's own copies, which it would show in place of the corrections.
_COPIES = {"xmp:Rating": 18246, "dc:title": 40091, "dc:creator": 40093, "dc:subject": 40094}
_DATES = ("exif:DateTimeOriginal", xmp.DATE_CREATED)
_DATE = re.compile(
    r"(\d{4})(?:[-:](\d\d))?(?:[-:](\d\d))?"
    r"(?:[T ](\d\d):(\d\d)(?::(\d\d))?[.\d]*(Z|[-+]\d\d:\d\d)?)?"
)
_ANGLE = re.compile(r"(-?[\d.]+)(?:,\s*([\d.]+))?(?:,\s*([\d.]+))?\s*([NSEW]?)")
_SAME_PLACE = 1e-5  # Degrees: about a metre.

Said = Mapping[str, list[str]]


def restated(metadata: Metadata, packet: bytes) -> Metadata:
    """With what a packet says in place of what the image does.

    Raises ValueError if the packet is damaged.
    """
    said, merged = xmp.properties(packet), xmp.merged(metadata.xmp, packet)
    stale = {tag for name, tag in _COPIES.items() if name in said}
    tags = {tag: value for tag, value in metadata.tags.items() if tag not in stale}
    for name, tag in _TEXTS.items():
        if text := "; ".join(said.get(name, ())):
            tags[tag] = Field.of_text(text[:8000])  # All of EXIF must fit one JPEG segment.
    if place := _corrected_place(tags, said):
        tags[GPS] = place
    record = metadata.iptc
    changes = {number: said[name] for number, name in iptc.PROPERTIES.items() if name in said}
    metadata = replace(
        metadata,
        xmp=merged,
        tags=tags,
        corrected_place=metadata.corrected_place or bool(place),
        iptc=iptc.restated(record, changes) if record and changes else record,
        equirectangular=metadata.equirectangular or xmp.is_equirectangular(merged),
    )
    # Photo managers also repeat the camera's date, and may correct only one of their two.
    dates = (text for name in _DATES for text in said.get(name, ()))
    corrected = next((text for text in dates if _is_correction(text, metadata.captured)), None)
    return redated(metadata, corrected) if corrected else metadata


def redated(metadata: Metadata, text: str) -> Metadata:
    """With a corrected date, given in XMP's form. Grouping still goes by the camera's clock."""
    date, zone = _parsed(text)
    if date is None:
        return metadata
    text = re.sub(r"^(\d{4}):(\d\d):(\d\d) ", r"\1-\2-\3T", text)  # darktable keeps EXIF's form.
    packet = xmp.merged(metadata.xmp, xmp.packet(xmp.stating(dict.fromkeys(_DATES, text))))
    exif = {t: v for t, v in ifd.child(metadata.tags, EXIF).items() if t != SUBSECONDS}
    exif[CAPTURED] = Field.of_text(f"{date:%Y:%m:%d %H:%M:%S}")
    if zone:
        exif[_ZONE] = Field.of_text(zone)
    record = metadata.iptc
    if xmp.DATE_CREATED in iptc.as_properties(record):
        time = f"{date:%H%M%S}{zone.replace(':', '')}"
        record = iptc.restated(record, {iptc.DATE: [f"{date:%Y%m%d}"], iptc.TIME: [time]})
    tags: Directory = {**metadata.tags, EXIF: exif}
    return replace(
        metadata, corrected_date=date, file_date=None, xmp=packet, tags=tags, iptc=record
    )


def _is_correction(text: str, captured: datetime | None) -> bool:
    """A date may stop at any part, and is compared as far as it goes."""
    found = _DATE.match(text)
    if not found or _parsed(text)[0] is None:
        return False
    parts = tuple(int(part) for part in found.groups()[:6] if part)
    return captured is None or parts != captured.timetuple()[: len(parts)]


def _parsed(text: str) -> tuple[datetime | None, str]:
    """The date, with the start of the year, month or day where it stops, and its time zone."""
    if found := _DATE.match(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
        try:
            date = datetime(year, month or 1, day or 1, hour, minute, second)
        except ValueError:
            return None, ""
        return date, (found[7] or "").replace("Z", "+00:00")
    return None, ""


def _corrected_place(tags: Directory, said: Said) -> Directory:
    """A new GPS directory, or an empty one if the old still holds."""
    north, east = (_degrees(said.get(f"exif:GPS{n}", [""])[0]) for n in ("Latitude", "Longitude"))
    if north is None or east is None or abs(north) > 90 or abs(east) > 180:
        return {}
    old = position(tags)
    if old and max(abs(old[0] - north), abs(old[1] - east)) < _SAME_PLACE:
        return {}
    gps: Directory = {0: Field.of(ifd.BYTE, [2, 3, 0, 0])}
    for tag, degrees, letters in ((2, north, "NS"), (4, east, "EW")):
        minutes, seconds = divmod(round(abs(degrees) * 36_000_000), 600_000)
        gps[tag - 1] = Field.of_text(letters[degrees < 0])
        gps[tag] = Field.of(ifd.RATIONAL, [minutes // 60, 1, minutes % 60, 1, seconds, 10_000])
    if height := re.fullmatch(r"(\d{1,9})/(\d{1,9})", said.get("exif:GPSAltitude", [""])[0]):
        gps[5] = Field.of(ifd.BYTE, said.get("exif:GPSAltitudeRef") == ["1"])
        gps[6] = Field.of(ifd.RATIONAL, [int(height[1]), int(height[2])])
    return gps


def _degrees(text: str) -> float | None:
    """From "48,30.5N", "48,30,30N" or a signed decimal."""
    if not (found := _ANGLE.fullmatch(text)):
        return None
    try:
        size = sum(float(part or 0) / 60**i for i, part in enumerate(found.groups()[:3]))
    except ValueError:
        return None
    return -size if found[4] in ("S", "W") else size
