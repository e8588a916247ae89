"""HEIC and AVIF, at their full bit depth."""

import re
from functools import partial
from typing import Any

import numpy as np

from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.raster import Array
from ..decoding import SRGB, Samples, cicp_space
from ..icc import profile_space
from ..metadata import describe, orientation, parse_exif
from ..source import ImageInfo, Opened, Whole


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        head = file.read(1 << 16)
    _check_length(path)
    is_avif = b"avi" in head[8 : int.from_bytes(head[:4])]
    found, shape, turn = (_avif_header if is_avif else _heic_header)(path)
    has_alpha = shape[2] in (2, 4)
    points = re.search(rb"colrnclx\0(.)\0(.)", head, re.DOTALL)
    space = cicp_space(points[1][0], points[2][0]) if points else SRGB
    if not space.is_hdr:
        space = profile_space(path, found.get("icc_profile"), shape[2] - has_alpha, space)
    decode = (
        partial(_decode_avif, path, shape[2], _avif_bits(head))
        if is_avif
        else partial(_decode_heic, path)
    )
    deep = (_avif_bits(head) if is_avif else found["bit_depth"]) > 8
    stored = Whole(shape, np.dtype(np.uint16 if deep else np.uint8), decode, turn)
    metadata = describe(parse_exif(found.get("exif")), found.get("xmp"))
    kind: Any = "hdr" if space.is_hdr else "photo"
    info = ImageInfo(stored.shape[1], stored.shape[0], has_alpha, kind, metadata)
    return Opened(info, stored, Samples(space, has_alpha, found.get("premultiplied", False)), False)


def _check_length(path: str) -> None:
    """Each top-level box states its length, so a cut shows without decoding."""
    with open_binary(path) as file:
        size, at = size_of(file), 0
        for _ in range(64):
            if at + 8 > size:
                return
            head = read_exactly(file, at, 8)
            length = int.from_bytes(head[:4])
            at += int.from_bytes(read_exactly(file, at + 8, 8)) if length == 1 else length
            if at > size and head[4:] in (b"meta", b"mdat"):
                raise EOFError


def _heic(path: str) -> Any:
    import pillow_heif

    with open_binary(path) as file:
        return pillow_heif.open_heif(file, convert_hdr_to_8bit=False)


def _heic_header(path: str) -> tuple[dict[str, Any], tuple[int, ...], int]:
    """libheif turns the picture as its container says; EXIF's orientation only repeats that."""
    image = _heic(path)
    layout = image.mode.partition(";")[0]
    found = {**image.info, "premultiplied": layout.endswith("a")}
    return found, (image.size[1], image.size[0], len(layout)), 1


def _decode_heic(path: str) -> Array:
    image = _heic(path)
    pixels = np.asarray(image)[:, : image.size[0]]
    bits = image.info["bit_depth"]
    return pixels | (pixels >> bits) if bits > 8 else pixels  # The low bits arrive empty.


def _avif_header(path: str) -> tuple[dict[str, Any], tuple[int, ...], int]:
    """Pillow reports the container's rotation as an EXIF orientation, and does not apply it."""
    from PIL.AvifImagePlugin import AvifImageFile

    with open_binary(path) as file:
        image = AvifImageFile(file)
    found = {str(name): value for name, value in image.info.items()}
    shape = (image.height, image.width, 4 if "A" in image.mode else 3)
    return found, shape, orientation(parse_exif(found.get("exif")))


def _avif_bits(head: bytes) -> int:
    flags = re.search(rb"av1C\x81.(.)", head, re.DOTALL)
    return 8 if not flags or not flags[1][0] & 0x40 else 12 if flags[1][0] & 0x20 else 10


def _decode_avif(path: str, channels: int, bits: int) -> Array:
    import imagecodecs

    with open_binary(path) as file:
        pixels: Array = np.atleast_3d(imagecodecs.avif_decode(file.read(), index=0))
    if pixels.shape[2] < channels:
        pixels = pixels[..., [0, 0, 0, 1][:channels]]
    return (pixels << (16 - bits)) | (pixels >> (2 * bits - 16)) if bits > 8 else pixels
