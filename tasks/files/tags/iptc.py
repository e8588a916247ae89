"""IPTC's older record of captions and rights (IIM), which only JPEG and TIFF hold."""

import re
import struct
from collections.abc import Mapping, Sequence

from . import xmp

# Each dataset of the application record, with the XMP property that says the same.
PROPERTIES = {
    5: "dc:title",
    15: "photoshop:Category",
    20: "photoshop:SupplementalCategories",
    25: "dc:subject",
    40: "photoshop:Instructions",
    80: "dc:creator",
    85: "photoshop:AuthorsPosition",
    90: "photoshop:City",
    92: "Iptc4xmpCore:Location",
    95: "photoshop:State",
    100: "Iptc4xmpCore:CountryCode",
    101: "photoshop:Country",
    103: "photoshop:TransmissionReference",
    105: "photoshop:Headline",
    110: "photoshop:Credit",
    115: "photoshop:Source",
    116: "dc:rights",
    120: "dc:description",
    122: "photoshop:CaptionWriter",
}
DATE, TIME = 55, 60

_ENVELOPE, _APPLICATION, _MARK = 1, 2, 0x1C
_CHARACTER_SET, _UTF8 = (_ENVELOPE, 90), b"\x1b%G"
_TEXTS = range(3, 200)  # The other datasets hold numbers and previews.
_MAX_BYTES = 32767


def in_resources(resources: bytes) -> bytes:
    """The record among Photoshop's resources, where a name comes before its length."""
    found = re.search(rb"8BIM\x04\x04(.)", resources, re.DOTALL)
    if not found:
        return b""
    at = found.start(1) + (found[1][0] + 2) // 2 * 2
    return resources[at + 4 :][: int.from_bytes(resources[at : at + 4])]


def as_properties(record: bytes) -> dict[str, list[str]]:
    """What the record says, by XMP's names."""
    said = _datasets(record)
    texts = {n: [decoded(each) for each in said.get((_APPLICATION, n), ())] for n in _TEXTS}
    properties = {name: texts[number] for number, name in PROPERTIES.items() if any(texts[number])}
    stamp = "T".join(texts[DATE][:1] + texts[TIME][:1])
    if found := re.match(
        r"(\d{4})(\d\d)(\d\d)(?:T(\d\d)(\d\d)(\d\d)(?:([-+]\d\d)(\d\d))?)?", stamp
    ):
        date = "-".join(found.groups()[:3]).removesuffix("-00").removesuffix("-00")
        time = "T" + ":".join(found.groups()[3:6]) if found[4] else ""
        properties[xmp.DATE_CREATED] = [
            date + time + (f"{found[7]}:{found[8]}" if found[7] else "")
        ]
    return properties


def restated(record: bytes, changes: Mapping[int, Sequence[str]]) -> bytes:
    """The record with these datasets replaced, and all of its text in UTF-8."""
    said = {(_ENVELOPE, 0): [b"\0\4"], (_APPLICATION, 0): [b"\0\4"], **_datasets(record)}
    for (section, number), values in said.items():
        if section == _APPLICATION and number in _TEXTS:
            values[:] = [decoded(each).encode() for each in values]
    said[_CHARACTER_SET] = [_UTF8]
    for number, texts in changes.items():
        said[_APPLICATION, number] = [text.encode(errors="replace") for text in texts]
    return b"".join(
        struct.pack(">3BH", _MARK, *key, len(data)) + data
        for key in sorted(said)
        for data in said[key]
        if len(data) <= _MAX_BYTES
    )


def _datasets(record: bytes) -> dict[tuple[int, int], list[bytes]]:
    found: dict[tuple[int, int], list[bytes]] = {}
    at = 0
    while at + 5 <= len(record) and record[at] == _MARK:
        section, number, length = struct.unpack_from(">xBBH", record, at)
        at += 5
        if length > _MAX_BYTES:  # Its low bits count the bytes of the true length.
            count = length & _MAX_BYTES
            length, at = int.from_bytes(record[at : at + count]), at + count
        found.setdefault((section, number), []).append(record[at : at + length])
        at += length
    return found


def decoded(data: bytes) -> str:
    """Few records name their character set truly, but other text is seldom valid UTF-8."""
    try:
        return data.decode().strip("\0")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace").strip("\0")
