"""JPEG 2000, as a JP2 or JPX file or a bare codestream. OpenJPEG decodes it."""

from dataclasses import replace
from functools import partial
from typing import IO, Any

import imagecodecs
import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.raster import Array
from ..colour.decoding import Samples, widened
from ..colour.icc import profile_space
from ..containers.boxes import Fields, Place, box, children, places
from ..limits import check_size
from ..source import ImageInfo, Opened, Whole
from ..tags.geotiff import Georeference
from ..tags.metadata import describe, orientation, parse_exif, with_resolution

_START, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_IPTC_UUID = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
_GEOTIFF_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_EXIF_UUIDS = (b"JpgTiffExif->JP2", bytes.fromhex("0537cdab9d0c4431a72afa561f2a113e"))
_NAMED, _PROFILED = 1, (2, 3)  # How a colour box gives its space.
_CMYK, _SRGB, _GREY, _SYCC = 12, 16, 17, 18
_OPACITY, _PREMULTIPLIED = 1, 2
_TAIL_BYTES = 4096  # Some writers pad the codestream.


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        stream, boxes = _contents(file)
        height, width, depths = _layout(file, stream)
    # OpenJPEG keeps 32 bits for each sample, and the codestream is there three times.
    held = 4 * height * width * len(depths) + 3 * (stream.end - stream.start)
    header = children(dict(boxes).get(b"jp2h", b""))
    named, profile = _colour(header)
    if palette := dict(header).get(b"pclr"):
        depths = list(palette[3:][: Fields(palette).unpack("2xB")[0]])
    colours = 4 if named == _CMYK or profile[16:20] == b"CMYK" else 1 if len(depths) < 3 else 3
    if len(depths) < colours or named not in (None, _CMYK, _SRGB, _GREY, _SYCC):
        raise Unusable("this JPEG 2000's colour space is not supported")
    roles = _roles(dict(header).get(b"cdef"))
    has_alpha = len(depths) > colours and bool(roles & {_OPACITY, _PREMULTIPLIED})
    depths = depths[: colours + has_alpha]
    bits = max(_bits(depth) for depth in depths)
    dtype = np.dtype(np.uint8 if bits <= 8 else np.uint16 if bits <= 16 else np.float32)

    by_uuid = {body[:16]: body[16:] for name, body in boxes if name == b"uuid"}
    tags = parse_exif(next((by_uuid[key] for key in _EXIF_UUIDS if key in by_uuid), None))
    for _, body in reversed(children(dict(header).get(b"res ", b""))):
        tags = with_resolution(tags, *_resolution(body))
    decode, turn = partial(_decode, path, depths, dtype, colours), orientation(tags)
    stored = Whole((height, width, len(depths)), dtype, decode, turn, held)
    space = profile_space(path, profile, colours)
    metadata = describe(tags, by_uuid.get(_XMP_UUID), by_uuid.get(_IPTC_UUID, b""))
    place = Georeference.among(parse_exif(by_uuid.get(_GEOTIFF_UUID)), (height, width))
    info = ImageInfo.of(stored, has_alpha, space, replace(metadata, georeference=place))
    return Opened(
        info, stored, Samples(space, has_alpha, _PREMULTIPLIED in roles), False, turn=turn
    )


def _contents(file: IO[bytes]) -> tuple[Place, list[tuple[bytes, bytes]]]:
    """The first codestream, and the boxes that describe it."""
    if read_exactly(file, 0, len(_START)) == _START:
        return Place(b"jp2c", 0, size_of(file)), []
    found = list(places(file))
    stream = next((place for place in found if place.name == b"jp2c"), None)
    if stream is None:
        raise EOFError
    return stream, [(p.name, p.read(file)) for p in found if p.name in (b"jp2h", b"uuid")]


def _layout(file: IO[bytes], stream: Place) -> tuple[int, int, list[int]]:
    """The height and width, and each component's byte of sign and depth."""
    tail = min(stream.end - stream.start, _TAIL_BYTES)
    if _END not in read_exactly(file, stream.end - tail, tail):
        raise EOFError
    fields = Fields(read_exactly(file, stream.start, tail))
    right, bottom, left, top, count = fields.unpack("8x4I16xH")
    check_size(bottom - top, right - left, count)
    components = [fields.unpack("3B") for _ in range(count)]
    _, across, down = (max(value, 1) for value in components[0])
    height, width = -(-bottom // down) + top // -down, -(-right // across) + left // -across
    return height, width, [depth for depth, _, _ in components]


def _colour(header: list[tuple[bytes, bytes]]) -> tuple[int | None, bytes]:
    """The number of a named space, or else a profile."""
    stated = [body for name, body in header if name == b"colr" and body]
    profile = next((body[3:] for body in stated if body[0] in _PROFILED), b"")
    named = next((int.from_bytes(body[3:7]) for body in stated if body[0] == _NAMED), None)
    return None if profile else named, profile


def _resolution(body: bytes) -> tuple[float, float]:
    """Pixels to the inch, from two fractions of a power of ten to the metre. Down comes first."""
    if len(body) != 10:
        return 0, 0
    down, rows, across, columns, *powers = Fields(body).unpack("4H2b")
    return (
        0.0254 * across / max(columns, 1) * 10.0 ** powers[1],
        0.0254 * down / max(rows, 1) * 10.0 ** powers[0],
    )


def _roles(definitions: bytes | None) -> set[int]:
    """Where channels are not defined, one after the colours is taken as opacity."""
    if definitions is None:
        return {_OPACITY}
    fields = Fields(definitions)
    return {fields.unpack("3H")[1] for _ in range(fields.number(2))}


def _bits(depth: int) -> int:
    return (depth & 0x7F) + 1


def _decode(path: str, depths: list[int], dtype: np.dtype[Any], colours: int) -> Array:
    with open_binary(path) as file:
        stream, boxes = _contents(file)
        data = read_exactly(file, stream.start, stream.end - stream.start)
    header = children(dict(boxes).get(b"jp2h", b""))
    named, _ = _colour(header)
    if header and colours < 4:
        # Given a profile, the binding would convert to sRGB, and clip what lies beyond it.
        plain = bytes([_NAMED, 0, 0]) + (named or (_SRGB if colours == 3 else _GREY)).to_bytes(4)
        kept = [box(*each) for each in header if each[0] != b"colr"]
        start = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 ", bytes(4), b"jp2 ")
        data = start + box(b"jp2h", *kept, box(b"colr", plain)) + b"\0\0\0\0jp2c" + data
    pixels = np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
    out = np.empty((*pixels.shape[:2], len(depths)), dtype)
    for channel, depth in enumerate(depths):
        plane, bits = pixels[..., channel], _bits(depth)
        if plane.dtype.kind == "i":  # Signed samples have mid-grey at zero.
            plane = plane.astype(np.int64) + (1 << (bits - 1))
        out[..., channel] = widened(plane, bits, dtype)
    return out
