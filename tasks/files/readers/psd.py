"""Photoshop's PSD and PSB: the flattened picture, a band at a time.

Ours because OpenImageIO and psd-tools decode the whole picture, and stitchers write gigapixels.
"""

import math
import re
import zlib
from dataclasses import dataclass, replace
from typing import IO, Any

import imagecodecs
import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ..boxes import Fields, Place
from ..decoding import LINEAR, Samples, Space, lab_to_linear, peak_of
from ..icc import profile_space
from ..limits import DEFLATE_RATIO, check_size
from ..metadata import describe, parse_exif
from ..signals import as_linear
from ..source import ImageInfo, Opened, Whole

_BITMAP, _GREY, _INDEXED, _RGB, _CMYK, _DUOTONE, _LAB = 0, 1, 2, 3, 4, 8, 9
_COLOURS = {_BITMAP: 1, _GREY: 1, _INDEXED: 1, _RGB: 3, _CMYK: 4, _DUOTONE: 1, _LAB: 3}
_IPTC, _PROFILE, _VERSION, _EXIF, _XMP = 1028, 1039, 1057, 1058, 1060
_RAW, _RUNS, _ZIP, _ZIP_OF_DIFFERENCES = range(4)
_SAMPLES = {1: "u1", 8: "u1", 16: "u2", 32: "f4"}
_DEEP_LAYERS, _TRANSPARENT = (b"Layr", b"Lr16", b"Lr32"), (b"Mtrn", b"Mt16", b"Mt32")
_LONG_IN_PSB = (*_DEEP_LAYERS, *_TRANSPARENT, b"LMsk", b"Alph", b"FMsk", b"lnk2", b"FEid", b"FXid")
_HEADER_BYTES = 26
_INDEX_STEP = 32  # Rows between noted offsets.
_LONGEST_RUN = 128  # Which takes two bytes.
_MAX_BLOCKS = 256


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        head = Fields(read_exactly(file, 0, _HEADER_BYTES)).unpack("4xH6xHIIHH")
        version, channels, height, width, bits, mode = head
        check_size(height, width, channels)
        if mode not in _COLOURS or bits not in _SAMPLES or channels < _COLOURS[mode]:
            raise Unusable("this Photoshop file's colour mode is not supported")
        palette = _section(file, _HEADER_BYTES, 4)
        described = _section(file, palette.end, 4)
        layers = _section(file, described.end, 4 * version)
        resources = _resources(described.read(file))
        if layers.end > layers.start and resources.get(_VERSION, b"")[4:5] == b"\0":
            raise Unusable("has no flattened picture; save it with Maximize Compatibility")
        has_alpha = channels > _COLOURS[mode] and _is_transparent(file, layers, version)
        compression = int.from_bytes(read_exactly(file, layers.end, 2))
        planes = _Planes(
            path,
            (height, width, _COLOURS[mode] + has_alpha),
            bits,
            compression,
            layers.end + 2,
            2 * version,
        ).located(file, channels)
        table = palette.read(file) if mode == _INDEXED else b""

    flat = _Flattened(planes, mode, has_alpha, table)
    seekable = compression < _ZIP
    stored: Raster = flat if seekable else Whole(flat.shape, flat.dtype, flat.whole)
    space = Space(lookup=lab_to_linear)
    if mode != _LAB:
        space = profile_space(path, resources.get(_PROFILE), flat.shape[2] - has_alpha)
    if bits == 32:
        space = as_linear(space) if _PROFILE in resources else LINEAR
    # Photoshop turns the pixels when it opens a photo, so EXIF's orientation is not applied.
    tags = parse_exif(resources.get(_EXIF))
    metadata = describe(tags, resources.get(_XMP), resources.get(_IPTC, b""))
    info = ImageInfo.of(stored, has_alpha, space, metadata)
    return Opened(info, stored, Samples(space, has_alpha), seekable)


def _section(file: IO[bytes], at: int, width: int) -> Place:
    """What follows a length of `width` bytes."""
    return Place(b"", at + width, at + width + int.from_bytes(read_exactly(file, at, width)))


def _resources(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + 12 <= len(data):
        number, name = int.from_bytes(data[at + 4 : at + 6]), data[at + 6]
        at += 6 + (name + 2) // 2 * 2 + 4
        length = int.from_bytes(data[at - 4 : at])
        found[number] = data[at : at + length]
        at += length + length % 2
    return found


def _is_transparent(file: IO[bytes], layers: Place, version: int) -> bool:
    """Whether the first extra channel is transparency, rather than a saved selection.

    A negative count of layers says so. Files of 16 and 32 bits keep theirs in a later block.
    """
    if layers.end - layers.start < 4 * version + 2:
        return False
    listed = _section(file, layers.start, 4 * version)
    if listed.end > listed.start and read_exactly(file, listed.start, 1) >= b"\x80":
        return True
    at = listed.end
    for _ in range(_MAX_BLOCKS):
        # A mask's few bytes, or padding, lie before each block.
        ahead = read_exactly(file, min(at, layers.end), max(min(layers.end - at, 64), 0))
        if not (found := re.search(rb"8B(?:IM|64)(....)", ahead, re.DOTALL)):
            break
        block = _section(file, at + found.end(), 4 * version if found[1] in _LONG_IN_PSB else 4)
        counts_layers = found[1] in _DEEP_LAYERS and block.end > block.start
        if found[1] in _TRANSPARENT or (
            counts_layers and read_exactly(file, block.start, 1) >= b"\x80"
        ):
            return True
        at = block.end
    return False


@dataclass(frozen=True)
class _Planes:
    """The channels as they are stored, one after another."""

    path: str
    shape: tuple[int, ...]
    bits: int
    compression: int
    start: int
    count_bytes: int  # Of each row's length, in the table before run-length coded rows.
    index: Array | None = None  # Where every few of those rows start.

    @property
    def stride(self) -> int:
        return -(-self.shape[1] * self.bits // 8)

    def located(self, file: IO[bytes], channels: int) -> "_Planes":
        """With its index. Raises EOFError if the file cannot hold so many channels."""
        rows, room = channels * self.shape[0], size_of(file) - self.start
        if self.compression > _ZIP_OF_DIFFERENCES:
            raise Unusable("its compression is unknown")
        if self.compression != _RUNS:
            if rows * self.stride > room * (1 if self.compression == _RAW else DEFLATE_RATIO):
                raise EOFError
            return self
        lengths = self._lengths(file, 0, rows)
        ends = np.cumsum(lengths) + rows * self.count_bytes
        if ends[-1] > room or lengths.min() < 2 * math.ceil(self.stride / _LONGEST_RUN):
            raise EOFError
        return replace(self, index=(self.start + ends - lengths)[::_INDEX_STEP])

    def read(self, box: Box) -> Array:
        (height, width, channels), dtype = self.shape, np.dtype(_SAMPLES[self.bits])
        out = np.empty((*box.shape, channels), dtype)
        with open_binary(self.path) as file:
            inflated = self._inflated(file) if self.compression >= _ZIP else None
            for channel in range(channels):
                first, last = channel * height + box.top, channel * height + box.bottom
                rows = self._rows(file, first, last) if inflated is None else inflated[first:last]
                rows = np.unpackbits(~rows, axis=1) * np.uint8(255) if self.bits == 1 else rows
                out[..., channel] = rows.view(dtype.newbyteorder(">"))[:, :width][:, box.slices[1]]
        return out

    def _lengths(self, file: IO[bytes], first: int, last: int) -> Array:
        size = self.count_bytes
        data = read_exactly(file, self.start + first * size, (last - first) * size)
        return np.frombuffer(data, f">u{size}").astype(np.int64)

    def _rows(self, file: IO[bytes], first: int, last: int) -> Array:
        size = (last - first) * self.stride
        if self.index is None:
            data = read_exactly(file, self.start + first * self.stride, size)
        else:
            noted, skipped = divmod(first, _INDEX_STEP)
            lengths = self._lengths(file, first - skipped, last)
            start = int(self.index[noted] + lengths[:skipped].sum())
            packed = read_exactly(file, start, int(lengths[skipped:].sum()))
            data = bytes(imagecodecs.packbits_decode(packed, out=size))
        if len(data) != size:
            raise Unusable("its pixels are damaged")
        return np.frombuffer(data, np.uint8).reshape(-1, self.stride)

    def _inflated(self, file: IO[bytes]) -> Array:
        size = self.shape[0] * self.shape[2] * self.stride
        file.seek(self.start)
        data = zlib.decompressobj().decompress(file.read(), size)
        if len(data) < size:
            raise EOFError
        rows = np.frombuffer(data, np.uint8).reshape(-1, self.stride)
        if self.compression == _ZIP:
            return rows
        if self.bits == 16:
            return rows.view(">u2").cumsum(axis=1, dtype=np.uint16).astype(">u2").view(np.uint8)
        rows = rows.cumsum(axis=1, dtype=np.uint8)
        if self.bits == 32:  # Each row holds the first byte of every float, then the second.
            return rows.reshape(len(rows), 4, -1).swapaxes(1, 2).reshape(len(rows), -1)
        return rows


@dataclass(frozen=True)
class _Flattened:
    """The picture, with its samples as other formats have them."""

    planes: _Planes
    mode: int
    has_alpha: bool
    palette: bytes

    @property
    def shape(self) -> tuple[int, ...]:
        height, width, channels = self.planes.shape
        return height, width, channels + 2 * (self.mode == _INDEXED)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(_SAMPLES[self.planes.bits])

    def whole(self) -> Array:
        return self[:, :]

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        pixels, peak = self.planes.read(Box.of(index, self.shape)), peak_of(self.dtype)
        if self.mode == _INDEXED:
            colours = np.frombuffer(self.palette, np.uint8, 768).reshape(3, 256).T
            return np.concatenate([colours[pixels[..., 0].astype(np.uint8)], pixels[..., 1:]], 2)
        colour = pixels[..., : _COLOURS[self.mode]]
        if self.has_alpha:  # The picture was flattened onto white.
            partial = (pixels[..., -1] > 0) & (pixels[..., -1] < peak)
            white = np.full(colour.shape[2], peak, np.float32)
            white[1:] = (peak + 1) // 2 if self.mode == _LAB else peak
            with np.errstate(all="ignore"):
                own = white + (colour[partial] - white) * (peak / pixels[partial][:, -1:])
            colour[partial] = own if self.dtype.kind == "f" else np.rint(own).clip(0, peak)
        if self.mode == _CMYK:
            colour[...] = peak - colour
        elif self.mode == _LAB and self.dtype.kind == "u":
            colour[..., 1:] ^= self.dtype.type((peak + 1) // 2)
        return pixels
