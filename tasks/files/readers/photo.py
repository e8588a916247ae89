"""JPEG, PNG and WebP, through libvips."""

import math
import struct
from functools import partial
from typing import IO, Any

import numpy as np

from ...storage.locations import open_binary, read_exactly, size_of
from ..colour.cicp import cicp_space
from ..colour.colorspace import ADOBE_RGB, REC709, to_rec709
from ..colour.decoding import SRGB, Samples, Space, power_space
from ..colour.icc import profile_space
from ..containers import ifd, png_chunks
from ..containers.jpeg_segments import START, Head
from ..containers.png_chunks import Chunks
from ..limits import DEFLATE_RATIO, check_size
from ..source import ImageInfo, Opened, Whole, unread
from ..tags.iptc import in_resources
from ..tags.metadata import describe, orientation, parse_exif, with_resolution
from .vips import Loader, Streamed, decode_part, decode_whole

_STREAM_FROM = 64_000_000  # Pixels. Smaller images are simply decoded whole.
_TAIL_BYTES = 1 << 21  # Some programs put their own data after the picture's end.
_JPEG_PIXELS_PER_BYTE = 8 * 64  # At most: each block of 64 takes a bit.
_WEBP_BYTES_PER_PIXEL = 9
_PNG_SAMPLES = {2: 3, 4: 2, 6: 4}  # By colour type.


def open_file(path: str) -> Opened:
    loader = Loader(path)
    image = loader.image
    shape = (image.height, image.width, image.bands)
    check_size(*shape)
    blob = partial(_blob, image)
    with open_binary(path) as file:
        start = file.read(len(png_chunks.START))
        head = Head.read(file) if start.startswith(START) else None
        chunks = Chunks.read(file) if start == png_chunks.START else Chunks()
        tags = chunks.tags or parse_exif(blob("exif-data"))
        tags = with_resolution(tags, *head.resolution) if head else tags
        colours = 4 if image.interpretation == "cmyk" else 3 if image.bands >= 3 else 1
        if len(chunks.bodies.get(b"cICP", b"")) == 4:
            primaries, transfer, _, full_range = chunks.bodies[b"cICP"]
            space = cicp_space(primaries, transfer, bool(full_range))
        else:
            implied = _implied(tags, chunks.bodies)
            space = profile_space(path, blob("icc-profile-data"), colours, implied)

        dtype = np.dtype(np.uint16 if image.format == "ushort" else np.uint8)
        turn, decode, pixels = orientation(tags), partial(decode_whole, path), shape[0] * shape[1]
        streams = turn == 1 and pixels >= _STREAM_FROM and not blob("interlaced")
        held = _WEBP_BYTES_PER_PIXEL * pixels + size_of(file) if start.startswith(b"RIFF") else 0
        held = head.coefficient_bytes if head and blob("interlaced") else held
        stored = (
            Streamed(path, shape, dtype) if streams else Whole(shape, dtype, decode, turn, held)
        )
        _check_length(file, head, pixels, streams)
        verify = None
        if head and streams and not head.has_end(file):  # Only decoding tells if it lacks more.
            verify = partial(stored.__getitem__, (slice(-1, None), slice(None)))
        gains, warnings = None, unread("frame", max(chunks.frames, blob("n-pages") or 1) - 1)
        try:
            if head and head.announces_more and not space.is_hdr:
                from .jpeg_gain import find_gain_map

                gains = find_gain_map(path, file, head, tags, space, partial(decode_part, path))
        except ValueError as error:
            warnings.append(f"its gain map was ignored: {error}")
    packet = (head.xmp if head else chunks.xmp) or blob("xmp-data")
    metadata = describe(tags, packet, in_resources(head.resources) if head else chunks.iptc)
    has_alpha = image.bands > colours
    info = ImageInfo.of(stored, has_alpha, space, metadata, gains is not None)
    decoding = Samples(space, has_alpha)
    return Opened(
        info, stored, decoding, False, verify, turn=turn, gain_map=gains, warnings=warnings
    )


def _check_length(file: IO[bytes], jpeg: Head | None, pixels: int, is_huge: bool) -> None:
    """Find a header that claims too much, or a cut in a huge PNG, before minutes of work."""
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
    if is_huge and not jpeg:
        file.seek(max(size - _TAIL_BYTES, 0))
        if b"IEND" not in file.read():
            raise EOFError


def _blob(image: Any, name: str) -> Any:
    return image.get(name) if image.get_typeof(name) else None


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
