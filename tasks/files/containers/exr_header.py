"""OpenEXR's headers, and the standard attributes that carry metadata.

Ours because the binding reads only whole images: 500 ms for 12 MP, where a band takes 8.
"""

import io
import struct
from dataclasses import replace
from typing import IO, Any, NamedTuple, TypeAlias

from ...storage.failures import Unusable
from ...storage.locations import read_exactly
from ..limits import MAX_FRAMES, check_size
from ..tags.metadata import ARTIST, COPYRIGHT, MAKE, MODEL, Metadata, describe, parse_time, position
from . import ifd

MAGIC = b"\x76\x2f\x31\x01"
TILED, LONG_NAMES, DEEP, MULTIPART = 0x200, 0x400, 0x800, 0x1000
UINT, HALF, FLOAT = 0, 1, 2

_MAX_ATTRIBUTES = 100_000  # In the whole file.
_NUMBERS = {"exposure_time": "expTime", "f_number": "aperture", "iso": "isoSpeed"}
_TEXTS = {"serial": "cameraSerialNumber", "lens": "lensModel"}
_TAGS = {MAKE: "cameraMake", MODEL: "cameraModel", COPYRIGHT: "owner"}


class Attribute(NamedTuple):
    kind: str
    data: bytes

    @classmethod
    def of(cls, kind: str, layout: str, *values: float) -> "Attribute":
        return cls(kind, struct.pack("<" + layout, *values))


class Channel(NamedTuple):
    kind: int
    x_sampling: int = 1
    y_sampling: int = 1


Header: TypeAlias = dict[str, Attribute]


def read_headers(file: IO[bytes]) -> tuple[int, list[Header], int]:
    """The version's flags, each part's header, and where the tables of offsets start."""
    flags = int.from_bytes(read_exactly(file, 4, 4), "little")
    headers: list[Header] = [{}]
    at = 8
    for _ in range(_MAX_ATTRIBUTES):
        file.seek(at)
        name, found, rest = file.read(520).partition(b"\0")
        if found and not name:
            at += 1
            if not headers[-1] or not flags & MULTIPART:
                return flags, [header for header in headers if header], at
            if len(headers) > MAX_FRAMES:
                raise Unusable(f"has more parts than the limit of {MAX_FRAMES}")
            headers.append({})
            continue
        kind, _, rest = rest.partition(b"\0")
        if len(rest) < 4:
            raise EOFError
        length = int.from_bytes(rest[:4], "little")
        at += len(name) + len(kind) + 6
        value = Attribute(kind.decode("latin-1"), read_exactly(file, at, length))
        headers[-1][name.decode("latin-1")] = value
        at += length
    raise Unusable("the header does not end")


def pack_header(header: Header, flags: int = 0) -> bytes:
    attributes = (
        f"{name}\0{kind}\0".encode("latin-1") + struct.pack("<I", len(data)) + data
        for name, (kind, data) in sorted(header.items())
    )
    return MAGIC + struct.pack("<I", 2 | flags) + b"".join(attributes) + b"\0"


def values(header: Header, name: str, layout: str) -> tuple[Any, ...]:
    """An attribute's numbers, or none if it is absent or of another size."""
    data = header[name].data if name in header else b""
    return struct.unpack("<" + layout, data) if len(data) == struct.calcsize("<" + layout) else ()


def channels(header: Header) -> dict[str, Channel]:
    found: dict[str, Channel] = {}
    data, at = header["channels"].data, 0
    while data[at]:
        end = data.index(b"\0", at)
        name = data[at:end].decode(errors="replace")
        found[name] = Channel(*struct.unpack_from("<i4xii", data, end + 1))
        at = end + 17
        check_size(1, 1, len(found))
    return found


def part_kind(header: Header) -> bytes:
    return header["type"].data if "type" in header else b""


def plain_header(height: int, width: int, names: str, compression: int) -> Header:
    """The required attributes of scanlines of floats, with one channel for each letter."""
    window = Attribute.of("box2i", "4i", 0, 0, width - 1, height - 1)
    return {
        "channels": _channel_list(names, FLOAT),
        "compression": Attribute.of("compression", "B", compression),
        "dataWindow": window,
        "displayWindow": window,
        "lineOrder": Attribute.of("lineOrder", "B", 0),
        "pixelAspectRatio": Attribute.of("float", "f", 1),
        "screenWindowCenter": Attribute.of("v2f", "2f", 0, 0),
        "screenWindowWidth": Attribute.of("float", "f", 1),
    }


def _channel_list(names: str, kind: int) -> Attribute:
    entries = (name.encode() + struct.pack("<xi4xii", kind, 1, 1) for name in names)
    return Attribute("chlist", b"".join(entries) + b"\0")


def read_metadata(header: Header) -> Metadata:
    def data(name: str) -> bytes:
        return header[name].data if name in header else b""

    tags = ifd.read_tags(io.BytesIO(data("exif")[4:].removeprefix(b"Exif\0\0")))
    for tag, name in _TAGS.items():
        if data(name):
            tags.setdefault(tag, ifd.Field(ifd.TEXT, data(name) + b"\0"))
    metadata = describe(tags, data("xmp"))
    stated: dict[str, Any] = {"captured": parse_time(data("capDate").decode("latin-1"))}
    for field, name in _NUMBERS.items():
        stated[field] = next((v for v in values(header, name, "f") if 0 < v < 1e9), None)
    for field, name in _TEXTS.items():
        stated[field] = data(name).decode(errors="replace") or None
    stated["equirectangular"] = data("envmap") == b"\0"
    return replace(metadata, **{key: getattr(metadata, key) or stated[key] for key in stated})


def metadata_attributes(metadata: Metadata, tags: ifd.Directory, xmp: bytes) -> Header:
    """EXIF and XMP whole, as darktable stores them, and the standard attributes beside them."""
    exif = ifd.exif_block(tags)
    header = {
        "exif": Attribute("blob", struct.pack("<I", len(exif)) + exif),
        "xmp": Attribute("string", xmp),
    }
    texts = {name: ifd.field(tags, tag).text for tag, name in _TAGS.items()}
    texts["owner"] = texts["owner"] or ifd.field(tags, ARTIST).text
    texts |= {name: getattr(metadata, field) for field, name in _TEXTS.items()}
    texts["capDate"] = f"{metadata.captured:%Y:%m:%d %H:%M:%S}" if metadata.captured else ""
    header |= {name: Attribute("string", text.encode()) for name, text in texts.items() if text}
    numbers = {name: getattr(metadata, field) for field, name in _NUMBERS.items()}
    numbers |= zip(("latitude", "longitude"), position(tags) or (), strict=False)
    header |= {
        name: Attribute.of("float", "f", n) for name, n in numbers.items() if n and abs(n) < 1e9
    }
    if metadata.equirectangular:
        header["envmap"] = Attribute("envmap", b"\0")
    return header
