"""JPEG, PNG and WebP, through libvips."""

import math
import os
import re
import struct
import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np
import pyvips

from ...storage.failures import Unusable
from ...storage.locations import is_remote, open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array
from .. import ifd
from ..colorspace import ADOBE_RGB, REC709, to_rec709
from ..decoding import SRGB, Samples, Space, power_space
from ..icc import profile_space
from ..jpeg_segments import START, Head
from ..limits import DEFLATE_RATIO, MAX_PIXELS, check_size
from ..metadata import describe, orientation, parse_exif
from ..signals import cicp_space
from ..source import ImageInfo, Opened, Whole

_STREAM_FROM = 64_000_000  # Pixels. Smaller images are simply decoded whole.
_KEPT_ROWS = 512  # Threads ask for bands slightly out of order.
_MAX_STREAMS = 16
_TAIL_BYTES = 1 << 21  # Phones put their own data after the picture's end.
_JPEG_PIXELS_PER_BYTE = 8 * 64  # At most: each block of 64 takes a bit.
_PNG_SAMPLES = {2: 3, 4: 2, 6: 4}  # By colour type.
_NO_MEMORY = re.compile("out of memory|insufficient memory", re.IGNORECASE)
_HARMLESS = re.compile("extraneous bytes|Invalid SOS|JFIF|Adobe|ICC")


def open_file(path: str) -> Opened:
    loader = _Loader(path)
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
    turn, decode = orientation(tags), partial(_decode, path)
    streams = turn == 1 and image.height * image.width >= _STREAM_FROM and not blob("interlaced")
    stored = _Streamed(path, shape, dtype) if streams else Whole(shape, dtype, decode, turn)
    packet, gains, warnings = blob("xmp-data"), None, []
    with open_binary(path) as file:
        head = Head.read(file) if file.read(len(START)) == START else None
        _check_length(file, head, image.height * image.width, streams)
        packet = (head and head.xmp) or packet
        try:
            if head and head.announces_more and not space.is_hdr:
                from .jpeg_gain import find_gain_map

                gains = find_gain_map(path, file, head, tags, space, partial(_decode_part, path))
        except ValueError as error:
            warnings.append(f"its gain map was ignored: {error}")
    metadata, has_alpha = (
        describe(tags, packet, _iptc(blob("iptc-data") or b"")),
        image.bands > colours,
    )
    info = ImageInfo.of(stored, has_alpha, space, metadata, gains is not None)
    decoding = Samples(space, has_alpha)
    return Opened(info, stored, decoding, False, turn=turn, gain_map=gains, warnings=warnings)


class _Loader:
    """libvips' image, with the source that must outlive it."""

    def __init__(self, path: str, strict: bool = False) -> None:
        file = open_binary(path)
        kind = {b"\xff": "jpeg", b"\x89": "png", b"R": "webp"}[read_exactly(file, 0, 1)]
        if is_remote(path):
            file.seek(0)
            self.source = pyvips.SourceCustom()
            self.source.on_read(file.read)
            self.source.on_seek(file.seek)
        else:
            file.close()
            self.source = pyvips.Source.new_from_file(os.fsencode(path))
        # Naming the loader keeps libvips from reading brackets in a file's name as options.
        self.image = pyvips.Operation.call(
            f"{kind}load_source",
            self.source,
            access="sequential",
            fail_on="warning" if strict and kind == "jpeg" else "error",
        )


def _decoded(read: Callable[[bool], Array]) -> Array:
    """libjpeg only warns when it pads a picture, as it does about harmless oddities.

    So the first try stops at any warning, and a second follows if that was of the harmless kind.
    """
    for strict in (True, False):
        try:
            return read(strict)
        except pyvips.Error as error:
            if _NO_MEMORY.search(error.detail):
                raise MemoryError from error
            if not strict or not _HARMLESS.search(error.detail):
                break
    raise Unusable("the file is truncated or damaged")


def _decode(path: str) -> Array:
    def read(strict: bool) -> Array:
        loader = _Loader(path, strict)
        pixels: Array = loader.image.numpy()
        return pixels

    return _decoded(read)


def _decode_part(path: str, start: int, length: int) -> Array:
    """A JPEG that lies within another's file."""
    with open_binary(path) as file:
        data = read_exactly(file, start, length)

    def read(strict: bool) -> Array:
        fail_on = "warning" if strict else "error"
        pixels: Array = pyvips.Image.jpegload_buffer(data, fail_on=fail_on).numpy()
        return pixels

    return _decoded(read)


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


class _Streamed(Whole):
    """A huge image, decoded from the top in bounded memory. Going back starts it again.

    Each process keeps its place in the file from one task to the next.
    """

    max_pixels = MAX_PIXELS
    _cursors: "OrderedDict[bytes, _Cursor]" = OrderedDict()  # noqa: RUF012
    _cursors_lock = threading.Lock()

    def __init__(self, path: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        super().__init__(shape, dtype, partial(_decode, path))
        self._path = path

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        if self._array is not None:
            return self._array[index]
        with self._cursors_lock:
            return _decoded(partial(self._read, Box.of(index, self.shape)))

    def _read(self, box: Box, strict: bool) -> Array:
        cursor = self._cursors.pop(self._token, None)
        if cursor is None or box.top < cursor.top:
            cursor = _Cursor(_Loader(self._path, strict), self.dtype)
        block = cursor.read(box)
        self._cursors[self._token] = cursor
        while len(self._cursors) > _MAX_STREAMS:
            self._cursors.popitem(last=False)
        return block


class _Cursor:
    """The strips that were decoded last."""

    step = 32

    def __init__(self, loader: _Loader, dtype: np.dtype[Any]) -> None:
        self.loader, self.image, self.dtype = loader, loader.image, dtype
        self.region = pyvips.Region.new(self.image)
        self.strips: list[Array] = []
        self.top = 0

    def read(self, box: Box) -> Array:
        height, width = self.image.height, self.image.width
        while (row := self.top + self.step * len(self.strips)) < box.bottom:
            data = self.region.fetch(0, row, width, min(self.step, height - row))
            self.strips.append(np.frombuffer(data, self.dtype).reshape(-1, width, self.image.bands))
            while self.top + self.step <= min(box.top, row - _KEPT_ROWS):
                del self.strips[0]
                self.top += self.step
        first, skip = divmod(box.top - self.top, self.step)
        strips = self.strips[first : -((self.top - box.bottom) // self.step)]
        block = np.concatenate([strip[:, box.left : box.right] for strip in strips])
        return block[skip : skip + box.shape[0]]
