"""The tags of camera RAW files, wherever each maker keeps them."""

import io
import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import IO

from ...storage.locations import read_exactly, size_of
from ..containers import ifd
from ..containers.ifd import EXIF, GPS, MAKER_NOTE, SHORT, TEXT, UNDEFINED, Directory, Field
from ..tags.metadata import ARTIST, CAPTURED, MAKE, MODEL, XMP, parse_exif

_HEAD_BYTES = 1 << 20
_XMP_START, _XMP_END = b"<x:xmpmeta", b"</x:xmpmeta>"
_CAMERA, _OWNER, _TIME, _SHOT, _SETTINGS = 0x080A, 0x0810, 0x180E, 0x102A, 0x102D  # In a CRW.
_MAX_DEPTH, _MAX_RECORDS = 3, 64


def raw_tags(file: IO[bytes]) -> Directory:
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    tags = _tags(file, head)
    start, end = head.find(_XMP_START), head.find(_XMP_END)  # With a rating given in the camera.
    if XMP not in tags and 0 <= start < end:
        tags[XMP] = Field(UNDEFINED, head[start:end] + _XMP_END)
    return tags


def _tags(file: IO[bytes], head: bytes) -> Directory:
    if head[6:14] == b"HEAPCCDR":
        return _crw_tags(file, int.from_bytes(head[2:6], "little"))
    if head[4:12] == b"ftypcrx ":  # Canon's CR3 has each directory in a box of its own.
        first, exif, gps = (_after(name, head) for name in (b"CMT1", b"CMT2", b"CMT4"))
        exif[MAKER_NOTE] = Field(UNDEFINED, head.partition(b"CMT3")[2])
        return {**first, EXIF: exif, GPS: gps}
    if head.startswith(b"\0MRM"):  # Minolta's has a TIFF in a block, after the block's length.
        return ifd.read_tags(io.BytesIO(head.partition(b"\0TTW")[2][4:]))
    tags = ifd.read_tags(file)
    is_elsewhere = EXIF not in tags or head.startswith(b"IIU\0")
    if is_elsewhere and (found := re.search(rb"\xff\xe1..Exif\0\0", head, re.DOTALL)):
        return parse_exif(head[found.end() :])  # Fujifilm's and Panasonic's JPEG preview.
    return tags


def _after(name: bytes, head: bytes) -> Directory:
    return ifd.read_tags(io.BytesIO(head.partition(name)[2]))


def _crw_tags(file: IO[bytes], start: int) -> Directory:
    """Canon's early format, whose records of settings are those of its later maker notes."""
    records = dict(_heap(file, start, size_of(file), 0))
    make, model, *_ = *records.get(_CAMERA, b"").split(b"\0"), b""
    texts = {MAKE: make, MODEL: model, ARTIST: records.get(_OWNER, b"").partition(b"\0")[0]}
    arrays = {1: records.get(_SETTINGS, b""), 4: records.get(_SHOT, b"")}
    note: Directory = {tag: Field(SHORT, data) for tag, data in arrays.items() if data}
    exif: Directory = {MAKER_NOTE: Field(UNDEFINED, ifd.exif_block(note))}
    if seconds := int.from_bytes(records.get(_TIME, b"")[:4], "little"):  # Of the local time.
        exif[CAPTURED] = Field.of_text(f"{datetime.fromtimestamp(seconds, UTC):%Y:%m:%d %H:%M:%S}")
    return {**{tag: Field(TEXT, text + b"\0") for tag, text in texts.items() if text}, EXIF: exif}


def _heap(file: IO[bytes], start: int, end: int, depth: int) -> Iterator[tuple[int, bytes]]:
    """A heap ends with the offset of its table, and some of its records are further heaps."""
    table = start + int.from_bytes(read_exactly(file, end - 4, 4), "little")
    count = min(int.from_bytes(read_exactly(file, table, 2), "little"), _MAX_RECORDS)
    for tag, length, offset in struct.iter_unpack(
        "<HII", read_exactly(file, table + 2, 10 * count)
    ):
        if tag >> 8 in (0x28, 0x30) and depth < _MAX_DEPTH and length < end - start:
            yield from _heap(file, start + offset, start + offset + length, depth + 1)
        elif tag in (_CAMERA, _OWNER, _TIME, _SHOT, _SETTINGS):
            yield tag, read_exactly(file, start + offset, min(length, 256))
