"""What a JPEG's segments hold that libvips passes over: extended XMP, and further pictures."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import IO, NamedTuple

from ...storage.locations import read_exactly, size_of
from ..tags import xmp
from . import ifd

START, END = b"\xff\xd8", b"\xff\xd9"
APP0, APP1, APP2, APP13 = 0xE0, 0xE1, 0xE2, 0xED
XMP = b"http://ns.adobe.com/xap/1.0/\0"
EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
INDEX, INDEX_ENTRIES = b"MPF\0", 0xB002

_SCAN = 0xDA
_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_FIRST_ARITHMETIC, _PROGRESSIVE = 0xC9, 0xC2
_MARKER = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")  # But for those within a scan.
_TAIL_BYTES = 1 << 21  # Phones put their own data after the picture's end.
_MAX_SEGMENTS = 4096
_MAX_PICTURES = 16
_PREVIEWS = (0x01, 0x02)  # Classes of picture in the index: large thumbnails, and other views.


class Segment(NamedTuple):
    marker: int
    start: int  # Of the body, in the file.
    body: bytes


class Head(NamedTuple):
    """The segments before a picture's first scan."""

    segments: list[Segment]
    scan: int  # Its offset in the file.

    @classmethod
    def read(cls, file: IO[bytes], start: int = 0) -> "Head":
        segments, at = [], start + len(START)
        for _ in range(_MAX_SEGMENTS):
            lead, marker, length = struct.unpack(">BBH", read_exactly(file, at, 4))
            if lead != 0xFF or marker in (0, 0xFF):  # Decoders pass over stray bytes.
                at += 1
                continue
            if marker == _SCAN:
                break
            segments.append(Segment(marker, at + 4, read_exactly(file, at + 4, max(length - 2, 0))))
            at += 2 + length
        return cls(segments, at)

    def bodies(self, marker: int, label: bytes) -> list[bytes]:
        found = (each.body for each in self.segments if each.marker == marker)
        return [body[len(label) :] for body in found if body.startswith(label)]

    @property
    def shape(self) -> tuple[int, ...]:
        for each in self.segments:
            if each.marker in _FRAMES and len(each.body) >= 6:
                return struct.unpack_from(">xHHB", each.body)
        raise ValueError("its size is not stated")

    @property
    def is_arithmetic(self) -> bool:
        return any(s.marker in _FRAMES and s.marker >= _FIRST_ARITHMETIC for s in self.segments)

    @property
    def coefficient_bytes(self) -> int:
        """What libjpeg holds until the last scan, of a picture that has several."""
        frame = next((s.body for s in self.segments if s.marker in _FRAMES), b"")
        shares = [(factors >> 4) * (factors & 15) for factors in frame[7::3]]
        return 2 * self.shape[0] * self.shape[1] * sum(shares) // max([*shares, 1])

    @property
    def resolution(self) -> tuple[float, float]:
        """JFIF's pixels to the inch, or zeros."""
        unit, x, y = struct.unpack_from(">2xBHH", b"".join(self.bodies(APP0, b"JFIF\0")) + bytes(7))
        inch = {1: 1, 2: 2.54}.get(unit, 0)
        return x * inch, y * inch

    @property
    def resources(self) -> bytes:
        return b"".join(self.bodies(APP13, b"Photoshop 3.0\0"))

    def has_end(self, file: IO[bytes]) -> bool:
        start = max(size_of(file) - _TAIL_BYTES, self.scan)
        return END in read_exactly(file, start, size_of(file) - start)

    def begins_every_scan(self, file: IO[bytes]) -> bool:
        """Whether libjpeg would warn of any missing data, were an end marker added.

        It says nothing of whole scans that are absent, nor of an arithmetic code that stops short.
        """
        if self.is_arithmetic:
            return False
        count, is_progressive = self.shape[2], any(s.marker == _PROGRESSIVE for s in self.segments)
        if read_exactly(file, self.scan + 4, 1)[0] == count and not is_progressive:
            return True
        data, at = read_exactly(file, self.scan, size_of(file) - self.scan), 0
        finished: set[tuple[int, int]] = set()  # Components and coefficients.
        while found := _MARKER.search(data, at):
            at = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
            body = data[found.end() + 2 : at]
            if found[0][1] == _SCAN and len(body) >= 6 and not body[-1] & 15:  # Down to bit 0.
                finished.update(product(body[1:-3:2], range(body[-3], body[-2] + 1)))
        return len(finished) == 64 * count

    @property
    def announces_more(self) -> bool:
        """Whether another picture may follow this one."""
        in_xmp = any(b"hdr-gain-map" in packet for packet in self.bodies(APP1, XMP))
        return bool(in_xmp or self.bodies(APP2, INDEX) or self.bodies(APP2, b"urn:iso:"))

    @property
    def profile(self) -> bytes:
        return b"".join(part[2:] for part in sorted(self.bodies(APP2, b"ICC_PROFILE\0")))

    @property
    def xmp(self) -> bytes:
        """One packet, with the part that did not fit its segment."""
        main, *others = self.bodies(APP1, XMP) or [b""]
        # Each piece has the digest that the main packet names, the whole length, and its offset.
        pieces = sorted(p for p in self.bodies(APP1, EXTENDED_XMP) if p[:32] in main)
        if pieces:
            others.append(b"".join(piece[40:] for piece in pieces))
        for other in others:
            with suppress(ValueError):
                main = xmp.merged(main, other)
        return main

    def further_pictures(self, file: IO[bytes]) -> Iterator[tuple[int, int]]:
        """The start and length of each picture after the first, previews aside.

        Editors often drop those pictures and keep their index. One that begins must be whole.
        """
        size = size_of(file)
        for segment in self.segments:
            if segment.marker != APP2 or not segment.body.startswith(INDEX):
                continue
            index = ifd.read_tags(io.BytesIO(segment.body[len(INDEX) :]))
            entries = ifd.field(index, INDEX_ENTRIES).data
            order = ">" if segment.body[len(INDEX) :].startswith(b"MM") else "<"
            for number in range(1, min(len(entries) // 16, _MAX_PICTURES)):
                kind, length, offset = struct.unpack_from(order + "3I", entries, 16 * number)
                start = segment.start + len(INDEX) + offset
                if (kind >> 16) & 0xFF in _PREVIEWS or start + len(START) > size:
                    continue
                if read_exactly(file, start, len(START)) == START:
                    if start + length > size + len(END) and read_exactly(file, size - 2, 2) != END:
                        raise EOFError
                    yield start, min(length, size - start)
