"""Baseline JPEG, encoded in parallel.

A restart marker resets the decoder, so strips that were encoded alone, with the standard tables,
join into one ordinary file.
Ours because libjpeg takes a whole picture on one core: 38 MB and 0.09 s for 12 MP.
"""

import hashlib
import struct
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np

from ...tiles.raster import Array
from ..containers.jpeg_segments import APP1, APP2, EXTENDED_XMP, START, XMP
from ..tags import xmp
from ..tags.metadata import compressed_exif, resolution
from .output import STRIP_ROWS, Output

JFIF = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"
XMP_LIMIT = 65502
FULL_CHROMA_FROM = 90  # Quality.

_XMP_PIECE = 65400
_XMP_SLACK = 1000  # For the note that names the extension, and the descriptions' own tags.
_FRAME, _SCAN, _RESTART_INTERVAL = 0xC0, 0xDA, 0xDD


def write(target: Path, output: Output) -> None:
    with target.open("wb") as file:
        file.write(head(output))
        join(file, output.strips(partial(encode, output.quality)), output.raster.shape[0])


def encode(quality: int, pixels: Array) -> bytes:
    chroma = "444" if quality >= FULL_CHROMA_FROM else "420"
    pixels = np.ascontiguousarray(pixels)
    return bytes(imagecodecs.jpeg8_encode(pixels, quality, subsampling=chroma, optimize=False))


def segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def xmp_segment(packet: bytes) -> bytes:
    return segment(APP1, XMP + packet)


def profile_segment(profile: bytes) -> bytes:
    return segment(APP2, b"ICC_PROFILE\0\1\1" + profile)


def head(output: Output, extra_xmp: str = "") -> bytes:
    """The start of the file and its metadata."""
    parts = [
        START + _jfif(resolution(output.tags)),
        segment(APP1, b"Exif\0\0" + compressed_exif(output.tags, output.raster.shape)),
        *_xmp_segments(output, extra_xmp),
        profile_segment(output.profile),
    ]
    if 0 < len(iptc := output.metadata.iptc) < 65000:
        resource = b"8BIM\4\4\0\0" + struct.pack(">I", len(iptc)) + iptc + bytes(len(iptc) % 2)
        parts.append(segment(0xED, b"Photoshop 3.0\0" + resource))
    return b"".join(parts)


def _jfif(dots: tuple[float, float] | None) -> bytes:
    if dots is None or max(dots) >= 65535:
        return JFIF
    return JFIF[:-7] + struct.pack(">BHHxx", 1, round(dots[0]), round(dots[1]))


def _xmp_segments(output: Output, extra: str) -> list[bytes]:
    """What one segment cannot hold follows in pieces, as Extended XMP."""
    if len(packet := output.xmp(extra)) <= XMP_LIMIT:
        return [xmp_segment(packet)]

    def packet_with(source: bytes, note: str = "") -> bytes:
        metadata = replace(output.metadata, xmp=source)
        return replace(output, metadata=metadata).xmp(extra + note, XMP_LIMIT)

    budget = XMP_LIMIT - len(packet_with(b"")) - _XMP_SLACK
    kept, moved = xmp.divided(output.metadata.xmp, budget)
    moved = moved[moved.find(b"<x:xmpmeta") : moved.rfind(b"<?xpacket")]
    digest = hashlib.md5(moved, usedforsecurity=False).hexdigest().upper()
    note = xmp.description("xmpNote", xmp.NOTE, {"HasExtendedXMP": digest}) if moved else ""
    label = EXTENDED_XMP + digest.encode() + struct.pack(">I", len(moved))
    pieces = (
        segment(APP1, label + struct.pack(">I", at) + moved[at : at + _XMP_PIECE])
        for at in range(0, len(moved), _XMP_PIECE)
    )
    return [xmp_segment(packet_with(kept, note)), *pieces]


def join(file: IO[bytes], strips: Iterable[bytes], height: int) -> None:
    """Write JPEGs of STRIP_ROWS rows as the tables and the scan of one image."""
    for number, strip in enumerate(strips):
        segments, scan = _split(strip)
        if number:
            file.write(bytes([0xFF, 0xD0 + (number - 1) % 8]))
        else:
            file.write(b"".join(_for_whole(marker, body, height) for marker, body in segments))
        file.write(scan)
    file.write(b"\xff\xd9")


def _split(data: bytes) -> tuple[list[tuple[int, bytes]], memoryview]:
    segments: list[tuple[int, bytes]] = []
    at, marker = 2, 0
    while marker != _SCAN:
        marker, length = struct.unpack_from(">xBH", data, at)
        if marker < 0xE0:
            segments.append((marker, data[at + 4 : at + 2 + length]))
        at += 2 + length
    return segments, memoryview(data)[at:-2]


def _for_whole(marker: int, body: bytes, height: int) -> bytes:
    if marker != _FRAME:
        return segment(marker, body)
    width, sampling = struct.unpack_from(">H2xB", body, 3)
    side = 8 * (sampling & 15)
    interval = struct.pack(">H", STRIP_ROWS // side * -(-width // side))
    frame = body[:1] + struct.pack(">H", height) + body[3:]
    return segment(_FRAME, frame) + segment(_RESTART_INTERVAL, interval)
