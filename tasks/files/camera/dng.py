"""DNG by its specification, for what LibRaw loses: floats, JPEG XL, opcodes and the crop."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..colour.colorspace import IDENTITY, REC709, to_xyz
from ..containers import ifd
from ..containers.tiff_pages import check_length, opened_tiff, read_floats
from ..limits import MAX_WHOLE_PIXELS, check_size
from ..tags.metadata import orientation
from .dng_opcodes import Opcode, apply_opcodes, parse_opcodes, trimmed
from .libraw import demosaiced
from .mosaics import is_bayer_or_x_trans

VERSION = 50706

_MOSAIC, _LINEAR, _JPEG_XL = 32803, 34892, 52546
_PATTERN_SIZE, _PATTERN, _PLANE_COLOURS, _LAYOUT, _LINEARISATION = 33421, 33422, 50710, 50711, 50712
_BLACK_SIZE, _BLACK, _BLACK_BY_COLUMN, _BLACK_BY_ROW, _WHITE = range(50713, 50718)
_SCALE, _CROP_ORIGIN, _CROP_SIZE, _ACTIVE = 50718, 50719, 50720, 50829
_BALANCE, _NEUTRAL, _WHITE_XY, _EXPOSURE = range(50727, 50731)
_INTERLEAVES = (50975, 52547)  # Of rows, and of columns.
_OPCODES = (51008, 51009, 51022)  # For the stored, the linear and the demosaiced image.
# The illuminant, the colour matrix and the camera's own calibration, of each of three sets.
_CALIBRATIONS = ((50778, 50721, 50723), (50779, 50722, 50724), (52529, 52531, 52530))
_DAYLIGHTS = (21, 1, 4, 9, 10, 20, 22, 23)  # EXIF's light sources, the nearest to D65 first.
_MAX_PAGES = 16
_MAX_PERIOD = 16
_MAX_STRETCH = 4


@dataclass(frozen=True)
class Dng:
    """The main picture's description. Positions are before the picture is turned upright."""

    path: str
    tags: ifd.Directory  # The picture's own, over those of the first directory.
    shape: tuple[int, ...]
    bits: int
    is_float: bool
    is_mosaic: bool
    is_jpeg_xl: bool
    opcodes: list[list[Opcode]]

    @classmethod
    def of(cls, path: str) -> "Dng | None":
        """None for any other RAW file."""
        with open_binary(path) as file:
            first = ifd.read_tags(file)
        if VERSION not in first:
            return None
        with opened_tiff(path) as (file, tiff):
            page = _main_picture(tiff)
            if page is None:
                return None
            shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
            check_size(*shape, pixels=MAX_WHOLE_PIXELS)
            check_size(page.tilelength or 1, page.tilewidth or 1, pixels=MAX_WHOLE_PIXELS)
            check_length(file, page)
            tags = first | ifd.read_tags(file, page.offset)
            opcodes = [parse_opcodes(ifd.field(tags, tag).data) for tag in _OPCODES]
            kind = (
                page.sampleformat == 3,
                page.photometric == _MOSAIC,
                page.compression == _JPEG_XL,
            )
            return cls(path, tags, shape, int(np.max(page.bitspersample)), *kind, opcodes)

    def values(self, tag: int, *default: float) -> Array:
        stated = ifd.field(self.tags, tag).array
        return np.nan_to_num(stated) if len(stated) >= max(len(default), 1) else np.array(default)

    @property
    def turn(self) -> int:
        return orientation(self.tags)

    @property
    def is_ordinary(self) -> bool:
        """Whether it is grey or RGB, on a rectangular grid."""
        if not self.is_mosaic:
            return self.shape[2] in (1, 3)
        colours = self.values(_PLANE_COLOURS, 0, 1, 2)
        return self.shape[2] == self.values(_LAYOUT, 1)[0] == 1 and list(colours) == [0, 1, 2]

    @property
    def pattern(self) -> Array | None:
        """The colour of each photosite in one repeat of a mosaic."""
        if not self.is_mosaic:
            return None
        size, colours = self.values(_PATTERN_SIZE, 2, 2)[:2].astype(int), self.values(_PATTERN)
        if not 1 <= size.min() <= size.max() <= _MAX_PERIOD or size.prod() != len(colours):
            raise Unusable("its mosaic is damaged")
        return colours.astype(int).reshape(size)

    @property
    def is_ours(self) -> bool:
        """Whether `develop` is to read it, because LibRaw would not, or not rightly."""
        pattern = self.pattern
        # LibRaw reads sensors of four colours, but takes any other pattern for one that it knows.
        is_known = pattern is None or (
            is_bayer_or_x_trans(pattern) if self.is_ordinary else pattern.shape[1] == 2
        )
        needed = self.is_float or self.is_jpeg_xl or not is_known
        if needed and not self.is_ordinary:
            raise Unusable("this DNG's kind of sensor is not supported")
        return needed or (self.is_ordinary and any(self.opcodes))

    @property
    def warnings(self) -> list[str]:
        opcodes = (opcode for stage in self.opcodes for opcode in stage)
        left = sorted({each.number for each in opcodes if not (each.is_known and self.is_ours)})
        return [
            f"its correction of kind {number} is not supported, and was left out" for number in left
        ]

    @property
    def active(self) -> Box:
        """The photosites that saw the scene."""
        whole = Box.whole(trimmed(self.shape, self.opcodes[0]).shape)
        top, left, bottom, right = map(int, self.values(_ACTIVE, 0, 0, *whole.shape)[:4])
        box = Box(top, bottom, left, right).overlap(whole)
        return whole if box.empty else box

    @property
    def crop(self) -> Box:
        """The picture, within the active area as the opcodes leave it."""
        whole = Box.whole(trimmed(self.active.shape, self.opcodes[1] + self.opcodes[2]).shape)
        left, top = map(round, self.values(_CROP_ORIGIN, 0, 0)[:2])
        width, height = map(round, self.values(_CROP_SIZE, *whole.shape[::-1])[:2])
        box = Box(top, top + height, left, left + width).overlap(whole)
        return whole if box.empty else box

    @property
    def size(self) -> tuple[int, int]:
        """The height and width once pixels that are not square have been stretched."""
        (height, width), (across, down) = self.crop.shape, self.values(_SCALE, 1, 1)[:2]
        aspect = across / down if across > 0 and down > 0 else 1
        aspect = aspect if 1 / _MAX_STRETCH <= aspect <= _MAX_STRETCH else 1
        return round(height / min(aspect, 1)), round(width * max(aspect, 1))

    @property
    def exposure(self) -> float:
        """A merge scales its floats to fit, and states the gain that undoes that."""
        return float(2 ** self.values(_EXPOSURE, 0)[0].clip(-32, 32)) if self.is_float else 1

    def colour(self) -> tuple[Array, Array]:
        """The white balance, whose least gain is 1, and the matrix to Rec.709 that follows it."""

        def matrix(tag: int) -> Array:
            return self.values(tag, *IDENTITY.flat)[:9].reshape(3, 3)

        def distance(tags: tuple[int, int, int]) -> int:
            light = self.values(tags[0], 0)[0]
            return _DAYLIGHTS.index(light) if light in _DAYLIGHTS else len(_DAYLIGHTS)

        stated = [tags for tags in _CALIBRATIONS if len(self.values(tags[1])) == 9]
        from_xyz = np.linalg.inv(to_xyz(REC709))
        if stated:
            _, colours, calibration = min(stated[::-1], key=distance)
            from_xyz = (
                self.values(_BALANCE, 1, 1, 1)[:3, None] * matrix(calibration) @ matrix(colours)
            )
        from_rec709 = from_xyz @ to_xyz(REC709)
        daylight = from_rec709.sum(axis=1)
        if daylight.min() <= 0 or np.linalg.cond(from_rec709) > 1e4:
            raise Unusable("its colour matrix is damaged")
        x, y = self.values(_WHITE_XY, *REC709[6:])[:2]
        neutral = self.values(_NEUTRAL, *from_xyz @ [x, y, 1 - x - y])[:3]
        neutral = neutral if neutral.min() > 1e-4 * neutral.max() > 0 else daylight
        gains = (neutral.max() / neutral).astype(np.float32)
        return gains, np.linalg.inv(from_rec709 / daylight[:, None])

    def develop(self, gains: Array) -> Array:
        """(H, W, 3) float32 camera RGB, not yet upright or balanced. The white level is 1."""
        ceiling = np.inf if self.is_float else 1
        stored = apply_opcodes(self._stored(), self.opcodes[0], 65535, ceiling * 2.0**32)
        image = apply_opcodes(self._linear(stored), self.opcodes[1], 1, ceiling)
        if (pattern := self.pattern) is not None:
            size = pattern.shape
            if set(pattern.flat) != {0, 1, 2}:
                raise Unusable("its mosaic is damaged")
            for y, x in np.ndindex(*size):  # Demosaicing works best on balanced channels.
                image[y :: size[0], x :: size[1]] *= gains[pattern[y, x]]
            image = demosaiced(image[..., 0], pattern)
            image /= gains
        image = apply_opcodes(image, self.opcodes[2], 1, ceiling)[self.crop.slices]
        if image.shape[:2] != self.size:
            import cv2

            image = np.atleast_3d(cv2.resize(image, self.size[::-1]))
        np.minimum(image, ceiling, out=image)
        return image.repeat(3, axis=2) if image.shape[2] == 1 else image

    def _stored(self) -> Array:
        with opened_tiff(self.path) as (file, tiff):
            image = read_floats(file, _main_picture(tiff))
        for axis, tag in enumerate(_INTERLEAVES):
            if (step := int(self.values(tag, 1)[0])) > 1:  # Every step-th line is stored together.
                stored_order = np.argsort(np.arange(self.shape[axis]) % step, kind="stable")
                image = image.take(np.argsort(stored_order), axis)
        return np.nan_to_num(image, copy=False, posinf=65504, neginf=0) if self.is_float else image

    def _linear(self, stored: Array) -> Array:
        image = stored[self.active.slices]
        height, width, planes = image.shape
        if len(table := self.values(_LINEARISATION).astype(np.float32)) and not self.is_float:
            image = table.take(image.astype(np.int32), mode="clip")
        size = self.values(_BLACK_SIZE, 1, 1)[:2].astype(int).clip(1, 8)
        black = np.resize(self.values(_BLACK, 0), (*size, planes)).astype(np.float32)
        for y, x in np.ndindex(*size):
            image[y :: size[0], x :: size[1]] -= black[y, x]
        darkest = black.max(axis=(0, 1))
        for tag, shape in ((_BLACK_BY_ROW, (height, 1, 1)), (_BLACK_BY_COLUMN, (1, width, 1))):
            if len(deltas := self.values(tag).astype(np.float32)):
                image -= np.resize(deltas, shape)
                darkest += deltas.max()
        white = np.resize(self.values(_WHITE, 1 if self.is_float else 2**self.bits - 1), planes)
        if (white <= darkest).any():
            raise Unusable("its black and white levels are damaged")
        image /= (white - darkest).astype(np.float32)
        return np.clip(image, 0, None if self.is_float else 1, out=image)


def _main_picture(tiff: Any) -> Any:
    first = tiff.pages.first
    pages = [first, *islice(first.pages or (), _MAX_PAGES), *islice(tiff.pages, 1, _MAX_PAGES)]
    found = (p for p in pages if getattr(p, "photometric", 0) in (_MOSAIC, _LINEAR))
    return next((page for page in found if not page.subfiletype), None)
