"""JPEG, PNG and WebP, through libvips."""

import math
import re
import struct
from functools import partial
from typing import IO, Any

import numpy as np

from ...storage.locations import open_binary, read_exactly, size_of
from ..colour.cicp import cicp_space
from ..colour.colorspace import ADOBE_RGB, REC709, to_rec709
from ..colour.decoding import SRGB, Samples, Space, power_space
from ..colour.icc import profile_space
from ..containers import ifd
from ..containers.jpeg_segments import START, Head
from ..limits import DEFLATE_RATIO, check_size
from ..source import ImageInfo, Opened, Whole
from ..tags.metadata import describe, orientation, parse_exif
from .vips import Loader, Streamed, decode_part, decode_whole

_STREAM_FROM = 64_000_000  # Pixels. Smaller images are simply decoded whole.
_TAIL_BYTES = 1 << 21  # Phones put their own data after the picture's end.
_JPEG_PIXELS_PER_BYTE = 8 * 64  # At most: each block of 64 takes a bit.
_PNG_SAMPLES = {2: 3, 4: 2, 6: 4}  # By colour type.


def open_file(path: str) -> Opened:
    loader = Loader(path)
    image = loader.image
    shape = (image.height, image.width, image.bands)
    check_size(*shape)
    blob = partial(_blob, image)
    tags = parse_exif(blob("exif-data"))
    colours = 4 if image.interpretation == "cmyk" else 3 if image.bands >= 3 else 1
    chunks = _png_chunks(path)
    if len(chunks.get(b"cICP", b"")) == 4:
        primaries, transfer, _, full_range = chunks[b"cICP"]
        space = cicp_space(primaries, transfer, bool(full_range))
    else:
        space = profile_space(path, blob("icc-profile-data"), colours, _implied(tags, chunks))

    dtype = np.dtype(np.uint16 if image.format == "ushort" else np.uint8)
    turn, decode = orientation(tags), partial(decode_whole, path)
    streams = turn == 1 and image.height * image.width >= _STREAM_FROM and not blob("interlaced")
    stored = Streamed(path, shape, dtype) if streams else Whole(shape, dtype, decode, turn)
    packet, gains, warnings = blob("xmp-data"), None, []
    with open_binary(path) as file:
        head = Head.read(file) if file.read(len(START)) == START else None
        _check_length(file, head, image.height * image.width, streams)
        packet = (head and head.xmp) or packet
        try:
            if head and head.announces_more and not space.is_hdr:
                from .jpeg_gain import find_gain_map

                gains = find_gain_map(path, file, head, tags, space, partial(decode_part, path))
        except ValueError as error:
            warnings.append(f"its gain map was ignored: {error}")
    metadata, has_alpha = (
        describe(tags, packet, _iptc(blob("iptc-data") or b"")),
        image.bands > colours,
    )
    info = ImageInfo.of(stored, has_alpha, space, metadata, gains is not None)
    decoding = Samples(space, has_alpha)
    return Opened(info, stored, decoding, False, turn=turn, gain_map=gains, warnings=warnings)


def _check_length(file: IO[bytes], jpeg: Head | None, pixels: int, is_huge: bool) -> None:
    """Find a header that claims too much, or a cut in a huge file, before minutes of work."""
    size, start = size_of(file), read_exactly(file, 0, 8)
    if start.startswith(b"RIFF"):
        if size < 8 + int.from_bytes(start[4:], "little") - 1:  # Some leave out the last padding.
            raise EOFError
        return
    if jpeg:
        most = math.inf if jpeg.is_arithmetic else _JPEG_PIXELS_PER_BYTE
    else:
        bits, colour = read_exactly(file, 24, 2)
        most = DEFLATE_RATIO * 8 / (max(bits, 1) * _PNG_SAMPLES.get(colour, 1))
    if pixels > size * most:
        raise EOFError
    if is_huge:
        file.seek(max(size - _TAIL_BYTES, 0))
        if (b"\xff\xd9" if jpeg else b"IEND") not in file.read():
            raise EOFError


def _blob(image: Any, name: str) -> Any:
    return image.get(name) if image.get_typeof(name) else None


def _png_chunks(path: str) -> dict[bytes, bytes]:
    """The chunks that describe colour, which libvips passes over."""
    chunks, at = {}, 8
    with open_binary(path) as file:
        if file.read(4) != b"\x89PNG":
            return {}
        for _ in range(256):
            length, name = struct.unpack(">I4s", read_exactly(file, at, 8))
            if name == b"IDAT":
                break
            if name in (b"gAMA", b"cHRM", b"sRGB", b"cICP"):
                chunks[name] = file.read(min(length, 64))
            at += length + 12
    return chunks


def _implied(tags: ifd.Directory, chunks: dict[bytes, bytes]) -> Space:
    """The space of a file without a profile."""
    if ifd.field(ifd.child(ifd.child(tags, ifd.EXIF), ifd.INTEROP), 1).text == "R03":
        return power_space(563 / 256, ADOBE_RGB)  # How cameras mark Adobe RGB.
    if b"sRGB" in chunks:
        return SRGB
    primaries = REC709
    if len(chunks.get(b"cHRM", b"")) == 32:
        points = [value / 1e5 for value in struct.unpack(">8I", chunks[b"cHRM"])]
        primaries = (*points[2:], *points[:2])
    inverse = int.from_bytes(chunks.get(b"gAMA", b"")[:4]) / 1e5
    if 0.1 < inverse < 10 and abs(inverse - 1 / 2.2) > 0.01:  # Programs write 2.2 to mean sRGB.
        return power_space(1 / inverse, primaries)
    return Space(matrix=to_rec709(primaries))


def _iptc(resources: bytes) -> bytes:
    """The IPTC record among Photoshop's resources."""
    found = re.search(rb"8BIM\x04\x04\0\0(....)", resources, re.DOTALL)
    return resources[found.end() :][: int.from_bytes(found[1])] if found else b""
