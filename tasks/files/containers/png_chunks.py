"""The PNG chunks that libvips passes over: colour, and tags in text or after the pixels."""

import re
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO

from ...storage.locations import read_exactly, size_of
from ..tags import iptc
from ..tags.metadata import ARTIST, COPYRIGHT, parse_exif, with_resolution
from .ifd import Directory, Field

START = b"\x89PNG\r\n\x1a\n"

_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_WANTED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"pHYs", b"eXIf", b"acTL", *_TEXTS)
_KEYWORDS = {"Title": 269, "Description": 270, "Software": 305, "Author": ARTIST}
_KEYWORDS |= {"Copyright": COPYRIGHT}
_MAX_CHUNKS = 1024
_MAX_BYTES = 16 << 20  # Of all the chunks that are kept, and of all their text.
_TAIL_BYTES = 1 << 19  # Searched for later chunks. Walking past the pixels would read the file.


@dataclass
class Chunks:
    bodies: dict[bytes, bytes] = field(default_factory=dict)  # The first of each name.
    texts: dict[str, bytes] = field(default_factory=dict)  # By keyword, in UTF-8.

    @classmethod
    def read(cls, file: IO[bytes]) -> "Chunks":
        chunks, at, size = cls(), len(START), size_of(file)
        for _ in range(_MAX_CHUNKS):
            length, name = struct.unpack(">I4s", read_exactly(file, at, 8))
            if name == b"IDAT":
                break
            if name in _WANTED and length <= chunks._budget:
                chunks._add(name, read_exactly(file, at + 8, length))
            at += length + 12
        at = max(at, size - _TAIL_BYTES)
        tail = read_exactly(file, at, max(size - at, 0))
        for found in list(re.finditer(rb"(?s)(....)(eXIf|[tzi][TE]Xt)", tail))[:_MAX_CHUNKS]:
            end = found.end() + int.from_bytes(found[1])
            if zlib.crc32(tail[found.start(2) : end]).to_bytes(4) == tail[end : end + 4]:
                chunks._add(found[2], tail[found.end() : end])
        return chunks

    @property
    def tags(self) -> Directory:
        exif = self.bodies.get(b"eXIf") or self._profile("exif") or self._profile("APP1")
        said = {tag: self.texts[key] for key, tag in _KEYWORDS.items() if self.texts.get(key)}
        tags: Directory = {t: Field.of_text(s.decode(errors="replace")) for t, s in said.items()}
        tags |= parse_exif(exif)
        if len(density := self.bodies.get(b"pHYs", b"")) == 9 and density[8]:  # By the metre.
            return with_resolution(tags, *(n * 0.0254 for n in struct.unpack(">IIx", density)))
        return tags

    @property
    def xmp(self) -> bytes:
        return self.texts.get("XML:com.adobe.xmp") or self._profile("xmp")

    @property
    def iptc(self) -> bytes:
        record = self._profile("iptc") or self._profile("8bim")
        return record if record.startswith(b"\x1c") else iptc.in_resources(record)

    @property
    def frames(self) -> int:
        return int.from_bytes(self.bodies.get(b"acTL", b"\1")[:4])

    @property
    def _budget(self) -> int:
        return _MAX_BYTES - sum(map(len, (*self.bodies.values(), *self.texts.values())))

    def _add(self, name: bytes, body: bytes) -> None:
        if name not in _TEXTS:
            self.bodies.setdefault(name, body)
            return
        keyword, _, text = body.partition(b"\0")
        is_packed = name == b"zTXt" or (name == b"iTXt" and text[:1] == b"\1")
        if name == b"iTXt":  # After two flags, a language and a translated keyword.
            text = text[2:].split(b"\0", 2)[-1]
        with suppress(zlib.error):
            if is_packed:
                text = zlib.decompressobj().decompress(
                    text[name == b"zTXt" :], max(self._budget, 1)
                )
            self.texts.setdefault(keyword.decode("latin-1"), iptc.decoded(text).encode())

    def _profile(self, name: str) -> bytes:
        """ImageMagick's and Exiv2's form: a name, a length and hexadecimal digits."""
        found = re.match(
            rb"\s*\D[^\n]*\n\s*\d+\s", text := self.texts.get(f"Raw profile type {name}", b"")
        )
        with suppress(ValueError):
            return bytes.fromhex("".join(text[found.end() :].decode().split())) if found else b""
        return b""
