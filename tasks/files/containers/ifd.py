"""TIFF's directories of tags, which are also the body of EXIF.

Values stay as the bytes that the camera wrote, so tags that we do not know survive unchanged.
Pillow, the one library here that writes EXIF, decodes them, and turns "Zoë" into "Zo??".
"""

import math
import struct
from collections.abc import Mapping
from fractions import Fraction
from typing import IO, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

BYTE, TEXT, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL, LONG8 = 1, 2, 3, 4, 5, 7, 10, 16
DOUBLE = 12
EXIF, GPS, INTEROP, MAKER_NOTE = 34665, 34853, 40965, 37500

# Each kind's element, and how many of them make one value.
_KINDS = {
    **dict.fromkeys((BYTE, TEXT, UNDEFINED, 129), ("u1", 1)),
    SHORT: ("u2", 1),
    LONG: ("u4", 1),
    RATIONAL: ("u4", 2),
    SIGNED_RATIONAL: ("i4", 2),
    6: ("i1", 1),
    8: ("i2", 1),
    9: ("i4", 1),
    11: ("f4", 1),
    DOUBLE: ("f8", 1),
    13: ("u4", 1),
    LONG8: ("u8", 1),
    17: ("i8", 1),
    18: ("u8", 1),
}
_CHILDREN: dict[int | None, tuple[int, ...]] = {None: (EXIF, GPS), EXIF: (INTEROP,)}
_IPTC = 33723
_MAX_TAGS = 1024
_MAX_BYTES = 16 << 20  # Of all values in one directory.


class Field(NamedTuple):
    kind: int
    data: bytes  # Little-endian.
    offset: int = 0  # Of a maker note, whose own offsets may count from the start of its file.

    @classmethod
    def of(cls, kind: int, values: ArrayLike) -> "Field":
        return cls(kind, np.asarray(values, "<" + _KINDS[kind][0]).tobytes())

    @classmethod
    def of_text(cls, text: str) -> "Field":
        return cls(TEXT, text.encode(errors="replace") + b"\0")

    @classmethod
    def of_fraction(cls, value: float, kind: int = RATIONAL) -> "Field":
        ratio = Fraction(value).limit_denominator(max(int(1e9 / max(abs(value), 1000)), 1))
        return cls.of(kind, ratio.as_integer_ratio())

    @property
    def text(self) -> str:
        return self.data.partition(b"\0")[0].decode(errors="replace").strip()

    @property
    def array(self) -> NDArray[np.float64]:
        element, parts = _KINDS[self.kind]
        with np.errstate(all="ignore"):
            values = np.frombuffer(self.data, "<" + element).astype(float)
            return values[::2] / values[1::2] if parts == 2 else values

    @property
    def numbers(self) -> list[float]:
        """The first few, without those that are not finite."""
        first = self._replace(data=self.data[:512]).array.tolist() if self.data else []
        return [value for value in first if math.isfinite(value)]


Directory: TypeAlias = "dict[int, Field | Directory]"


def child(directory: Directory, tag: int) -> Directory:
    found = directory.get(tag)
    return found if isinstance(found, dict) else {}


def field(directory: Directory, tag: int) -> Field:
    """The tag's field, or an empty one."""
    found = directory.get(tag)
    return found if isinstance(found, Field) else Field(UNDEFINED, b"")


def number(directory: Directory, tag: int) -> float | None:
    return next(iter(field(directory, tag).numbers), None)


def read_tags(file: IO[bytes], at: int | None = None) -> Directory:
    """The first directory, or the one `at`, with its EXIF and GPS. Damaged tags are left out."""
    file.seek(0)
    head = file.read(16).ljust(16, b"\0")
    order = {b"II": "<", b"MM": ">"}.get(head[:2])
    if not order:
        return {}
    big = struct.unpack_from(order + "H", head, 2)[0] == 43
    at = at or struct.unpack_from(order + ("8xQ" if big else "4xI"), head)[0]
    return read_directory(file, order, at, 0, _CHILDREN, big) if at >= 8 else {}


def read_directory(
    file: IO[bytes],
    order: str,
    at: int,
    origin: int,
    children: Mapping[int | None, tuple[int, ...]],
    big: bool = False,
) -> Directory:
    """The directory `at`, whose offsets count from `origin`.

    `children` names the tags that point to further directories, by their parent's tag.
    """
    size = file.seek(0, 2)
    counter, pointer = (struct.Struct(order + code) for code in ("QQ" if big else "HI"))
    entry = struct.Struct(order + ("HHQ8s" if big else "HHI4s"))

    def fetch(offset: int, length: int) -> bytes:
        if not 0 <= offset <= size - length:
            return b""
        file.seek(offset)
        return file.read(length)

    def read(offset: int, parent: int | None) -> Directory:
        total = counter.unpack(fetch(offset, counter.size).ljust(counter.size, b"\0"))[0]
        entries = fetch(offset + counter.size, min(total, _MAX_TAGS) * entry.size)
        tags: Directory = {}
        budget = _MAX_BYTES
        for tag, kind, count, place in entry.iter_unpack(entries):
            if kind not in _KINDS or tag in tags:
                continue
            element, parts = _KINDS[kind]
            length = count * parts * int(element[1])
            (start,) = pointer.unpack(place)
            if tag in children.get(parent, ()):
                start = struct.unpack_from(order + "I", place)[0] if length == 4 else start
                tags[tag] = read(origin + start, tag) if start >= 8 else {}
                continue
            if (
                length > budget
                or tag in (EXIF, GPS, INTEROP)
                or (length > len(place) and start < 8)
            ):
                continue
            data = place[:length] if length <= len(place) else fetch(origin + start, length)
            if not data:
                continue
            budget -= length
            if tag == MAKER_NOTE:
                tags[tag] = Field(UNDEFINED, data, start)
            elif tag == _IPTC:  # Its bytes are declared as longs, and never swapped.
                tags[tag] = Field(UNDEFINED, data)
            elif order == "<" or element[1] == "1":
                tags[tag] = Field(kind, data)
            else:
                tags[tag] = Field.of(kind, np.frombuffer(data, order + element))
        return tags

    return read(at, None)


def header(first: int, big: bool = False) -> bytes:
    """The start of a file whose first directory lies at `first`."""
    return (
        b"II+\0\x08\0\0\0" + struct.pack("<Q", first)
        if big
        else b"II*\0" + struct.pack("<I", first)
    )


def pack(directory: Directory, offset: int, big: bool = False, following: int = 0) -> bytes:
    """A directory and its values, to be placed at the even `offset`."""
    counter, pointer = (struct.Struct("<" + code) for code in ("QQ" if big else "HI"))
    tags = sorted(tag for tag, value in directory.items() if value)
    start = offset + counter.size + len(tags) * (4 + 2 * pointer.size) + pointer.size
    table, values = bytearray(counter.pack(len(tags))), bytearray()
    for tag in tags:
        value = directory[tag]
        place = pointer.pack(start + len(values))
        if isinstance(value, dict):
            kind, count = LONG8 if big else LONG, 1
            values += pack(value, start + len(values), big)
        else:
            element, parts = _KINDS[value.kind]
            kind, count = value.kind, len(value.data) // (parts * int(element[1]))
            if len(value.data) <= pointer.size:
                place = value.data.ljust(pointer.size, b"\0")
            else:
                values += value.data + bytes(len(value.data) % 2)
        table += struct.pack("<HH", tag, kind) + pointer.pack(count) + place
    return bytes(table + pointer.pack(following) + values)


def exif_block(directory: Directory) -> bytes:
    return header(8) + pack(directory, 8)
