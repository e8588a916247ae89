"""HEIC and AVIF, at their full bit depth.

Each picture goes to its decoder as a file of its own, so that a gain map decodes as a photo does,
and an animation as a still. It is cropped and turned here.
"""

import struct
from dataclasses import dataclass, replace
from functools import partial
from typing import IO

import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..colour import gain_map
from ..colour.cicp import cicp_space
from ..colour.decoding import SRGB, Samples, Space, widened
from ..colour.gain_map import APPLE_URN, Gain, GainMap
from ..colour.icc import profile_space
from ..containers import ifd
from ..containers.boxes import Fields, places
from ..containers.heif_items import Item, Items, pack_items, read_items
from ..limits import MAX_WHOLE_PIXELS, check_size
from ..source import ImageInfo, Opened, Whole, stored_box, then_turned, turned_shape, upright_box
from ..tags.metadata import describe, parse_exif

_QUARTER_TURNS = (1, 8, 3, 6)  # Anticlockwise, as EXIF orientations.
_MAX_AV1_PIXELS = 16384**2  # libavif decodes no more.
_MIRRORS = (4, 2)


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        items = read_items(file)
        if items is None:
            return _open_video(path, file)
        photo = _Picture.of(items, items.primary)
        exif, packet = _attached(file, items, photo.number)
        tags, has_alpha = parse_exif(exif), items.alpha(photo.number) is not None
        space = _space(path, items, photo.number, SRGB)
        try:
            gains = None if space.is_hdr else _gain_map(path, file, items, photo, tags, space)
            warnings = []
        except ValueError as error:
            gains, warnings = None, [f"its gain map was ignored: {error}"]
    stored = photo.raster(path, 1 if _is_grey(items, photo.number) else 3, has_alpha)
    info = ImageInfo.of(stored, has_alpha, space, describe(tags, packet), gains is not None)
    decoding = Samples(space, has_alpha, b"prem" in items[photo.number].references)
    return Opened(info, stored, decoding, False, turn=photo.turn, gain_map=gains, warnings=warnings)


@dataclass(frozen=True)
class _Picture:
    """EXIF's orientation only repeats the container's, and is not applied."""

    number: int
    coded: tuple[int, int]
    bits: int
    crop: Box  # Of the coded pixels.
    turn: int

    @classmethod
    def of(cls, items: Items, number: int) -> "_Picture":
        width, height = Fields(b"".join(items[number].bodies(b"ispe"))).unpack("4xII")
        check_size(
            height,
            width,
            pixels=_MAX_AV1_PIXELS if _stated(items, number, b"av1C") else MAX_WHOLE_PIXELS,
        )
        crop, turn = Box(0, height, 0, width), 1
        for name, body, _ in items[number].properties:
            if name == b"irot":
                turn = then_turned(turn, _QUARTER_TURNS[Fields(body).number(1) & 3])
            elif name == b"imir":
                turn = then_turned(turn, _MIRRORS[Fields(body).number(1) & 1])
            elif name == b"clap":
                shown = _aperture(body, turned_shape(crop.shape, turn))
                crop = stored_box(shown, crop.shape, turn).shifted(crop.top, crop.left)
        return cls(number, (height, width), _bits(items, number), crop, turn)

    def raster(self, path: str, colours: int, has_alpha: bool = False) -> Whole:
        dtype = np.dtype(np.uint16 if self.bits > 8 else np.uint8)
        decode = partial(self._decode, path, colours, has_alpha, dtype)
        planes = (3 + has_alpha) * self.coded[0] * self.coded[1] * dtype.itemsize
        return Whole((*self.crop.shape, colours + has_alpha), dtype, decode, self.turn, planes)

    def _decode(
        self, path: str, colours: int, has_alpha: bool, dtype: np.dtype[np.generic]
    ) -> Array:
        with open_binary(path) as file:
            alone = (read_items(file) or Items({}, 0)).alone(self.number, file)
        is_av1 = any(item.kind == b"av01" for item in alone.by_number.values())
        pixels, bits = _decode_av1(alone, self.bits) if is_av1 else _decode_other(alone)
        pixels = np.atleast_3d(pixels)[self.crop.slices]
        wanted = [*(range(colours) if pixels.shape[2] > 2 else [0] * colours), *[-1] * has_alpha]
        if has_alpha and pixels.shape[2] % 2:
            raise Unusable("its transparency is damaged")
        pixels = pixels if wanted == [0, 1, 2] and pixels.shape[2] == 3 else pixels[..., wanted]
        return widened(pixels, bits, dtype)


def _decode_av1(items: Items, bits: int) -> tuple[Array, int]:
    import imagecodecs

    return imagecodecs.avif_decode(pack_items(items, [b"avif", b"mif1", b"miaf"])), bits


def _decode_other(items: Items) -> tuple[Array, int]:
    import pillow_heif

    data = pack_items(items, [b"heic", b"mif1"])
    image = pillow_heif.open_heif(data, convert_hdr_to_8bit=False)
    pixels, bits = np.asarray(image)[:, : image.size[0]], image.info["bit_depth"]
    return pixels >> (16 - bits) if bits > 8 else pixels, bits


def _aperture(body: bytes, shape: tuple[int, ...]) -> Box:
    """The clean aperture: a size, and its centre's offset from the picture's, as fractions."""
    parts = Fields(body).unpack("4IiIiI")
    if not all(parts[1::2]):
        raise Unusable("its crop is damaged")
    width, height, right, down = (parts[at] / parts[at + 1] for at in range(0, 8, 2))
    top, left = int((shape[0] - height) / 2 + down), int((shape[1] - width) / 2 + right)
    box = Box(top, top + round(height), left, left + round(width)).overlap(Box.whole(shape))
    if box.empty:
        raise Unusable("its crop is damaged")
    return box


def _stated(items: Items, number: int, name: bytes) -> list[bytes]:
    """A picture's properties of one name, or else those of its first tile."""
    return next(filter(None, (items[part].bodies(name) for part in items.parts(number))), [])


def _bits(items: Items, number: int) -> int:
    for body in _stated(items, number, b"av1C"):
        flags = Fields(body).unpack("2xB")[0]
        return 8 if not flags & 0x40 else 12 if flags & 0x20 else 10
    for body in _stated(items, number, b"hvcC"):
        return 8 + (Fields(body).unpack("17xB")[0] & 7)
    return next((Fields(body).unpack("5xB")[0] for body in _stated(items, number, b"pixi")), 8)


def _is_grey(items: Items, number: int) -> bool:
    av1, hevc = (b"".join(_stated(items, number, name)) for name in (b"av1C", b"hvcC"))
    return bool(av1[2] & 0x10) if len(av1) > 2 else len(hevc) > 16 and not hevc[16] & 3


def _space(path: str, items: Items, number: int, default: Space) -> Space:
    """The decoders have dealt with the matrix and the range already."""
    stated = {body[:4]: body[4:] for body in _stated(items, number, b"colr")}
    if len(stated.get(b"nclx", b"")) >= 4:
        default = cicp_space(*struct.unpack_from(">HH", stated[b"nclx"]))
        if default.is_hdr:
            return default
    profile = stated.get(b"prof") or stated.get(b"rICC") or b""
    is_grey = profile[16:20] == b"GRAY" and _is_grey(items, number)
    return replace(profile_space(path, profile, 1 if is_grey else 3, default), is_narrow=False)


def _attached(file: IO[bytes], items: Items, number: int) -> tuple[bytes, bytes]:
    """A picture's EXIF and XMP. Some writers do not say which picture they belong to."""
    attached = [items[each] for each in items.referring(b"cdsc", number)]
    if number == items.primary:
        attached += [item for item in items.by_number.values() if not item.references]

    def first(kind: bytes, content: bytes) -> bytes:
        found = (item for item in attached if item.kind == kind and content in item.content_type)
        return next(found, Item(kind)).read(file)

    exif = first(b"Exif", b"")
    return exif[4 + int.from_bytes(exif[:4]) :], first(b"mime", b"rdf+xml")


def _gain_map(
    path: str, file: IO[bytes], items: Items, photo: _Picture, tags: ifd.Directory, space: Space
) -> GainMap | None:
    gain: Gain | None
    derived = [n for n in items.referring(b"dimg", photo.number) if items[n].kind == b"tmap"]
    if derived and len(inputs := items[derived[0]].references[b"dimg"]) == 2:
        number, record = inputs[1], items[derived[0]].read(file)
        gain = gain_map.from_iso(record[1:])  # After the item's own version.
        if gain and not gain.in_base_space:
            space = _space(path, items, derived[0], space)
    elif number := items.auxiliary(photo.number, APPLE_URN) or 0:
        gain = gain_map.from_apple(_attached(file, items, number)[1], tags)
    else:
        return None
    if gain is None:
        return None
    own, window = _Picture.of(items, number), (0.0, 1.0, 0.0, 1.0)
    if own.turn == 1:
        own = replace(own, turn=photo.turn)
    if items[number].bodies(b"clap") == items[photo.number].bodies(b"clap") or (
        not items[number].bodies(b"clap") and _same_aspect(own.coded, photo)
    ):
        # The map covers the photo as coded, and the crop is in the photo's pixels.
        own = replace(own, crop=Box.whole(own.coded))
        upright = turned_shape(photo.coded, photo.turn)
        shown = upright_box(photo.crop, photo.coded, photo.turn)
        window = (*np.divide(shown[:2], upright[0]), *np.divide(shown[2:], upright[1]))
    codes = own.raster(path, 1 if _is_grey(items, number) else 3)
    return GainMap(codes, gain, space.matrix, window)


def _same_aspect(shape: tuple[int, int], photo: _Picture) -> bool:
    """Whether a map is shaped more as the photo was coded than as it is cropped."""
    coded, cropped = (
        abs(s[0] / s[1] - shape[0] / shape[1]) for s in (photo.coded, photo.crop.shape)
    )
    return coded <= cropped


def _open_video(path: str, file: IO[bytes]) -> Opened:
    """An animation need not have a still picture. Pillow gives the first frame of an AVIF's."""
    top = {place.name: place for place in places(file)}
    if b"moov" not in top:
        raise Unusable("the file is truncated, or holds no picture")
    if b"avis" not in top[b"ftyp"].read(file):
        raise Unusable("holds a video, and no still picture")
    from .pillow import open_first_frame

    return open_first_frame(path, "AVIF")
