"""JPEG XL. libjxl decodes it, by way of imagecodecs; OpenImageIO unpacks an ICC profile."""

import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.raster import Array
from ..colour.decoding import Samples, Space, widened
from ..colour.icc import profile_space
from ..containers.boxes import Place, places
from ..libraries import open_image_io
from ..source import ImageInfo, Opened, Whole
from ..tags.metadata import describe, parse_exif
from .jxl_header import ALPHA, BLACK, Header, read_header

_HEADER_BYTES = 1 << 14
_MAX_METADATA = 16 << 20
_DEEPER = 12  # Bits that keep 8-bit shadows apart in linear light.


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        pieces, attached = _contents(file)
        header = read_header(bytes(_codestream(file, pieces, _HEADER_BYTES)))
    kinds, warnings = [extra.kind for extra in header.extras], []
    if BLACK in kinds:
        raise Unusable("JPEG XL in CMYK is not supported")
    if header.space:
        space = header.space
    elif header.is_xyb:  # libjxl then gives linear sRGB.
        space = Space(None)
        warnings += [] if header.is_float else ["colours beyond sRGB, if it has any, are clipped"]
    else:
        space = profile_space(path, _profile(path), header.colours)
    space = replace(space, is_hdr=space.is_hdr or header.is_float)

    has_alpha = ALPHA in kinds
    is_byte = header.bits <= 8 and not _needs_depth(header)
    dtype = np.dtype(np.float32 if header.is_float else np.uint8 if is_byte else np.uint16)
    shape = (header.height, header.width, header.colours + has_alpha)
    # libjxl keeps 32 bits for each sample of some lossless files.
    held = 4 * math.prod(shape) * (not header.is_xyb) + 2 * sum(p.end - p.start for p in pieces)
    stored = Whole(shape, dtype, partial(_decode, path, header, dtype), header.turn, held)
    exif = attached.get(b"Exif", b"")
    metadata = describe(parse_exif(exif[4 + int.from_bytes(exif[:4]) :]), attached.get(b"xml "))
    premultiplied = has_alpha and header.extras[kinds.index(ALPHA)].premultiplied
    info, decoding = (
        ImageInfo.of(stored, has_alpha, space, metadata),
        Samples(space, has_alpha, premultiplied),
    )
    return Opened(info, stored, decoding, False, turn=header.turn, warnings=warnings)


def _contents(file: IO[bytes]) -> tuple[list[Place], dict[bytes, bytes]]:
    """Where the codestream lies, and the boxes of EXIF and XMP."""
    size = size_of(file)
    if read_exactly(file, 0, 2) == b"\xff\x0a":
        return [Place(b"jxlc", 0, size)], {}
    pieces, attached = [], dict[bytes, bytes]()
    for place in places(file):
        if place.name in (b"jxlc", b"jxlp"):
            if place.end > size:
                raise EOFError
            pieces.append(place._replace(start=place.start + 4 * (place.name == b"jxlp")))
        elif place.name in (b"Exif", b"xml "):
            attached.setdefault(place.name, place.read(file))
        elif place.name == b"brob" and (packed := place.read(file))[:4] in (b"Exif", b"xml "):
            unpacked = imagecodecs.brotli_decode(packed[4:], out=_MAX_METADATA)
            attached.setdefault(packed[:4], bytes(unpacked))
    return pieces, attached


def _codestream(file: IO[bytes], pieces: list[Place], limit: int) -> bytearray:
    data = bytearray()
    for _, start, end in pieces:
        data += read_exactly(file, start, min(end - start, limit - len(data)))
    return data


def _needs_depth(header: Header) -> bool:
    return header.is_xyb and not header.space and not header.is_float and header.bits in (8, 10)


def _decode(path: str, header: Header, dtype: np.dtype[Any]) -> Array:
    with open_binary(path) as file:
        data, bits = _codestream(file, _contents(file)[0], size_of(file)), header.bits
    if _needs_depth(header) and header.bits_at:
        # A lossy file's depth is only advice, which the binding follows. So the advice is changed.
        at, shift = divmod(header.bits_at + 1, 8)
        field = int.from_bytes(data[at : at + 2], "little")
        if (field >> shift) & 3 != 3:
            field, bits = field & ~(3 << shift) | 2 << shift, _DEEPER
            data[at : at + 2] = field.to_bytes(2, "little")
    pixels = imagecodecs.jpegxl_decode(data, index=0, keeporientation=True)
    kinds = [extra.kind for extra in header.extras]
    wanted = [
        *range(header.colours),
        *([header.colours + kinds.index(ALPHA)] if ALPHA in kinds else []),
    ]
    if pixels.shape[:2] != (header.height, header.width):  # Many channels come as planes.
        pixels = np.moveaxis(pixels, 0, -1)
    pixels = np.atleast_3d(pixels)
    pixels = pixels if pixels.shape[2] == len(wanted) else pixels[..., wanted]
    return pixels.astype(dtype) if header.is_float else widened(pixels, bits, dtype)


def _profile(path: str) -> bytes:
    library = open_image_io()
    # It reads only local files, and only under names that are valid UTF-8.
    with open_binary(path) as file, tempfile.TemporaryDirectory(prefix="evenlight-") as folder:
        (copy := Path(folder, "image.jxl")).write_bytes(file.read())
        image = library.ImageInput.open(str(copy))
        if image is None:
            raise Unusable(f"the file is truncated or damaged ({library.geterror()[:80]!r})")
        profile = image.spec().getattribute("ICCProfile")
        image.close()
    return b"" if profile is None else bytes(profile)
