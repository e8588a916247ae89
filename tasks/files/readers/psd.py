"""Photoshop's PSD and PSB: the flattened picture, a band at a time.

Ours because OpenImageIO opens only local files, and workers read bands of a panorama from S3.
"""

import re
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ..colour.cicp import as_linear
from ..colour.decoding import LINEAR, Samples, Space, lab_to_linear, peak_of
from ..colour.icc import profile_space
from ..containers.boxes import Fields, Place
from ..limits import check_size
from ..source import ImageInfo, Opened, Whole
from ..tags.metadata import describe, parse_exif, resolution_tags
from .psd_planes import SAMPLES, Planes

_BITMAP, _GREY, _INDEXED, _RGB, _CMYK, _DUOTONE, _LAB = 0, 1, 2, 3, 4, 8, 9
_COLOURS = {_BITMAP: 1, _GREY: 1, _INDEXED: 1, _RGB: 3, _CMYK: 4, _DUOTONE: 1, _LAB: 3}
_RESOLUTION, _IPTC, _PROFILE, _VERSION, _EXIF, _XMP = 1005, 1028, 1039, 1057, 1058, 1060
_DEEP_LAYERS, _TRANSPARENT = (b"Layr", b"Lr16", b"Lr32"), (b"Mtrn", b"Mt16", b"Mt32")
_LONG_IN_PSB = (*_DEEP_LAYERS, *_TRANSPARENT, b"LMsk", b"Alph", b"FMsk", b"lnk2", b"FEid", b"FXid")
_HEADER_BYTES = 26
_MAX_BLOCKS = 256


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        head = Fields(read_exactly(file, 0, _HEADER_BYTES)).unpack("4xH6xHIIHH")
        version, channels, height, width, bits, mode = head
        check_size(height, width, channels)
        if mode not in _COLOURS or bits not in SAMPLES or channels < _COLOURS[mode]:
            raise Unusable("this Photoshop file's colour mode is not supported")
        palette = _section(file, _HEADER_BYTES, 4)
        described = _section(file, palette.end, 4)
        layers = _section(file, described.end, 4 * version)
        resources = _resources(described.read(file))
        if layers.end > layers.start and resources.get(_VERSION, b"")[4:5] == b"\0":
            raise Unusable("has no flattened picture; save it with Maximize Compatibility")
        has_alpha = channels > _COLOURS[mode] and _is_transparent(file, layers, version)
        compression = int.from_bytes(read_exactly(file, layers.end, 2))
        planes = Planes(
            path,
            (height, width, _COLOURS[mode] + has_alpha),
            bits,
            compression,
            layers.end + 2,
            2 * version,
        ).located(file, channels)
        table = palette.read(file) if mode == _INDEXED else b""

    flat = _Flattened(planes, mode, has_alpha, table)
    stored: Raster = flat if planes.seekable else Whole(flat.shape, flat.dtype, flat.whole)
    space = Space(lookup=lab_to_linear)
    if mode != _LAB:
        space = profile_space(path, resources.get(_PROFILE), flat.shape[2] - has_alpha)
    if bits == 32:
        space = as_linear(space) if _PROFILE in resources else LINEAR
    # Photoshop turns the pixels when it opens a photo, so EXIF's orientation is not applied.
    tags = parse_exif(resources.get(_EXIF))
    if len(dots := resources.get(_RESOLUTION, b"")) >= 12:  # To the inch, in 65536ths.
        tags |= resolution_tags(*(int.from_bytes(dots[at : at + 4]) / 65536 for at in (0, 8)))
    metadata = describe(tags, resources.get(_XMP), resources.get(_IPTC, b""))
    info = ImageInfo.of(stored, has_alpha, space, metadata)
    return Opened(info, stored, Samples(space, has_alpha), planes.seekable)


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
class _Flattened:
    """The picture, with its samples as other formats have them."""

    planes: Planes
    mode: int
    has_alpha: bool
    palette: bytes

    @property
    def shape(self) -> tuple[int, ...]:
        height, width, channels = self.planes.shape
        return height, width, channels + 2 * (self.mode == _INDEXED)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(SAMPLES[self.planes.bits])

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
