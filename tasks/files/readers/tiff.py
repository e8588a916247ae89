"""TIFF and BigTIFF, a strip or tile at a time."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from typing import IO, Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Raster
from ..colour.cicp import as_linear
from ..colour.colorspace import XYZ
from ..colour.decoding import (
    LINEAR,
    SRGB,
    Samples,
    Space,
    lab_to_linear,
    linear_space,
    peak_of,
    widened,
)
from ..colour.icc import profile_space
from ..containers import ifd
from ..containers.tiff_pages import check_length, opened_tiff
from ..limits import MAX_FRAMES, MAX_WHOLE_PIXELS, check_size
from ..read import RAW_SUFFIXES
from ..source import ImageInfo, Opened, Whole, turned, unread, upright
from ..tags.geotiff import NO_DATA, Georeference
from ..tags.metadata import ICC, MAKE, describe, orientation, placed

_DNG_VERSION = 50706
_COEFFICIENTS, _SUBSAMPLING, _REFERENCE_LEVELS = 529, 530, 532
_BAND_PIXELS = 1 << 24  # Larger strips cannot be read in bounded memory.
# These write linear floats, yet copy the profile of their 8-bit sources.
_STITCHERS = re.compile(
    "enblend|enfuse|hugin|nona|verdandi|ptgui|autopano|photomatix|luminance|pfs"
)
_LOG = (PHOTOMETRIC.LOGL, PHOTOMETRIC.LOGLUV)
_COLOURS = {
    **dict.fromkeys((PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.LOGL), 1),
    **dict.fromkeys((PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.LOGLUV), 3),
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        tags = ifd.read_tags(file)
    if not tags:
        raise EOFError
    if _DNG_VERSION in tags or (MAKE in tags and _holds_sensor_data(path)):
        from . import raw

        return raw.open_file(path)
    metadata = placed(describe(tags), tags)
    with _first_picture(path) as (file, page):
        if page.photometric not in _COLOURS or page.dtype is None or page.dtype.kind not in "buif":
            raise Unusable("this TIFF's kind of sample or colour is not supported")
        colours = _COLOURS[page.photometric]
        if page.photometric == PHOTOMETRIC.MINISBLACK and page.samplesperpixel in (3, 4):
            colours = 3  # Scientific programs often leave colour unmarked.
        check_size(page.imagelength, page.imagewidth, page.samplesperpixel)
        if page.samplesperpixel < colours:
            raise Unusable("has too few channels for its colour space")
        extra = (*page.extrasamples, EXTRASAMPLE.UNASSALPHA)[0]
        # An unspecified extra channel is a saved selection or an infrared scan, not transparency.
        has_alpha = page.samplesperpixel > colours and extra != EXTRASAMPLE.UNSPECIFIED
        turn, is_log, is_old = orientation(tags), page.photometric in _LOG, _is_old(page, tags)
        segments = _Segments(
            path, page.index, page.imagelength, page.imagewidth, colours + has_alpha
        )
        if not (has_alpha or is_log or is_old):
            segments = replace(segments, no_data=_no_data(tags), mask=_mask_of(page))
        sample = _normalised(np.zeros((1, 1, segments.channels), page.dtype), page)
        has_alpha |= segments.is_masked
        shape = (page.imagelength, page.imagewidth, sample.shape[2] + segments.is_masked)
        rows, columns = _segment_shape(page)
        check_size(rows, columns, pixels=MAX_WHOLE_PIXELS)
        check_length(file, page)
        is_stitched = bool(metadata.offset or _STITCHERS.search(str(page.software).lower()))
        space = _space(path, page, ifd.field(tags, ICC).data, shape[2] - has_alpha, is_stitched)
        warnings = unread("page", _further_pages(page))
        in_bands = rows * columns <= _BAND_PIXELS and (turn <= 4 or page.is_tiled)
        seekable = in_bands and not (is_log or is_old)

    stored: Raster
    if seekable:
        stored = upright(Computed(shape, sample.dtype, segments.read), turn)
    elif is_log:
        stored = Whole(shape, np.dtype(np.float32), partial(_decode_log, path), turn)
    elif is_old:
        stored = Whole(shape, sample.dtype, partial(_decode_old, path, shape[2], turn), turn)
    else:
        stored = Whole(shape, sample.dtype, partial(segments.read, Box.whole(shape)), turn)
    place = Georeference.among(tags, shape)
    if place and turn != 1:  # GIS programs take no notice of the orientation.
        place = None
        warnings.append("its map coordinates are left out, since it is stored turned")
    info = ImageInfo.of(stored, has_alpha, space, replace(metadata, georeference=place))
    decoding = Samples(space, has_alpha, extra == EXTRASAMPLE.ASSOCALPHA)
    rows = rows if seekable else 1
    return Opened(info, stored, decoding, seekable, chunk_rows=rows, turn=turn, warnings=warnings)


def _holds_sensor_data(path: str) -> bool:
    """Most RAW formats are TIFF files whose first picture is only a preview."""
    with opened_tiff(path) as (_, tiff):
        first = tiff.pages.first
        pages: list[Any] = [first, *islice(first.pages or (), 8)]
        if any(page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW) for page in pages):
            return True
        # Where no picture is marked as a mosaic, the name has to settle it.
        return os.path.splitext(path)[1].lower() in RAW_SUFFIXES


@contextmanager
def _first_picture(path: str) -> Iterator[tuple[IO[bytes], Any]]:
    with opened_tiff(path) as (file, tiff):
        pages = islice(tiff.pages, 8)
        page = next((p for p in pages if not getattr(p, "is_reduced", True)), tiff.pages.first)
        yield file, page


def _other_pages(page: Any) -> list[Any]:
    """As far as the file's chain of them is sound."""
    found = []
    with suppress(ValueError, IndexError, EOFError, struct.error):
        for other in islice(page.parent.pages, page.index + 1, MAX_FRAMES):
            found.append(other)
    return [other for other in found if not other.is_reduced]


def _further_pages(page: Any) -> int:
    """Not masks, nor the reduced copies that some programs leave unmarked."""

    def is_copy(other: Any) -> bool:
        scale = other.imagewidth / page.imagewidth
        return bool(scale < 0.51 and abs(other.imagelength - scale * page.imagelength) < 2)

    return sum(not (other.is_mask or is_copy(other)) for other in _other_pages(page))


def _mask_of(page: Any) -> int | None:
    """The page in which GDAL marks the pixels that hold data."""
    size = (page.imagelength, page.imagewidth)
    return next((p.index for p in _other_pages(page) if p.is_mask and p.shape == size), None)


def _no_data(tags: ifd.Directory) -> float | None:
    with suppress(ValueError):
        return float(ifd.field(tags, NO_DATA).text)
    return None


def _space(path: str, page: Any, profile: bytes, colours: int, is_stitched: bool) -> Space:
    if page.photometric in _LOG:
        return linear_space(XYZ) if colours == 3 else LINEAR
    if page.photometric == PHOTOMETRIC.CIELAB:
        return Space(lookup=lab_to_linear)
    if page.dtype.kind != "f":
        return profile_space(path, profile, colours, SRGB)
    space = profile_space(path, profile, colours, LINEAR)
    is_linear = is_stitched and colours < 4 and not space.is_hdr
    return as_linear(space) if is_linear else replace(space, is_hdr=True)


def _is_old(page: Any, tags: ifd.Directory) -> bool:
    """Whether it takes libtiff: old-style JPEG, or YCbCr subsampled or with its own levels."""
    if page.compression == COMPRESSION.OJPEG:
        return True
    is_plain = ifd.field(tags, _SUBSAMPLING).numbers == [1, 1] and not (
        _COEFFICIENTS in tags or _REFERENCE_LEVELS in tags
    )
    layout = (page.photometric, page.bitspersample, page.samplesperpixel)
    return (
        layout == (PHOTOMETRIC.YCBCR, 8, 3)
        and page.compression != COMPRESSION.JPEG
        and not is_plain
    )


def _decode_old(path: str, channels: int, turn: int) -> Array:
    with open_binary(path) as file:
        pixels = imagecodecs.tiff_decode(file.read(), asrgb=True)[..., :channels]
    return turned(pixels, (turn - 1) % 4 + 1)  # Undoes libtiff's mirroring, which never transposes.


def _decode_log(path: str) -> Array:
    with open_binary(path) as file:
        pixels: Array = imagecodecs.tiff_decode(file.read())
    if pixels.dtype.kind == "f":
        return pixels
    codes = pixels.view(np.int16)  # Luminance alone comes as its codes: 256 to a stop.
    return np.where(codes > 0, np.exp2((codes + 0.5) / 256 - 64), 0).astype(np.float32)


def _is_plain(page: Any) -> bool:
    """Whether single rows can be read, however tall the strips are."""
    whole_bytes = page.bitspersample == 8 * page.dtype.itemsize and not page.is_subsampled
    untouched = page.compression == COMPRESSION.NONE and page.predictor == page.fillorder == 1
    return bool(whole_bytes and untouched and not page.is_tiled)


def _segment_shape(page: Any) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return 1 if _is_plain(page) else min(page.rowsperstrip, page.imagelength), page.imagewidth


def _normalised(block: Array, page: Any) -> Array:
    """Samples as uint8, uint16 or floats that use their whole range, with black at zero."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = page.colormap.T.astype(np.uint16) * np.uint16(
            257 if page.colormap.max() < 256 else 1
        )
        alpha = widened(block[..., 1:], page.bitspersample, np.dtype(np.uint16))
        return np.concatenate([palette[block[..., 0].astype(np.intp)], alpha], axis=2)
    if block.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return block.astype(np.float32) if block.itemsize > 4 else block
    if page.photometric == PHOTOMETRIC.CIELAB:
        return block.view(f"u{block.itemsize}")
    bits = page.bitspersample
    if block.dtype.kind == "i":
        block, bits = np.maximum(block, 0), bits - 1
    dtype = np.dtype(np.uint8 if bits <= 8 else np.uint16 if bits <= 16 else np.float32)
    block = widened(block, bits, dtype)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        block[..., 0] = peak_of(dtype) - block[..., 0]
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in (6, 7):
        luma, blue, red = np.moveaxis(
            block[..., :3] - np.array([0, 1, 1]) * (2 ** (bits - 1)), 2, 0
        )
        rgb = [luma + 1.402 * red, luma - 0.344136 * blue - 0.714136 * red, luma + 1.772 * blue]
        block[..., :3] = np.rint(np.stack(rgb, axis=2)).clip(0, peak_of(dtype))
    return block


@dataclass(frozen=True)
class _Segments:
    """One page's pixels. What a value for no data or a mask hides becomes transparent."""

    path: str
    page: int
    height: int
    width: int
    channels: int
    no_data: float | None = None
    mask: int | None = None  # Another page.

    @property
    def is_masked(self) -> bool:
        return self.no_data is not None or self.mask is not None

    def read(self, box: Box) -> Array:
        with opened_tiff(self.path) as (file, tiff):
            page = tiff.pages[self.page]
            samples = self._samples(file, page, box)
            if self.mask is not None:
                mask = replace(self, channels=1)._samples(file, tiff.pages[self.mask], box)
                is_empty = mask[..., 0] == 0
            elif self.no_data is not None:
                with np.errstate(over="ignore"):
                    is_empty = (
                        np.isnan(samples) if np.isnan(self.no_data) else samples == self.no_data
                    )
                is_empty = is_empty.all(axis=2)
            else:
                return _normalised(samples, page)
            pixels = _normalised(samples, page)
        pixels = np.dstack([pixels, np.full(box.shape, peak_of(pixels.dtype), pixels.dtype)])
        pixels[is_empty] = 0
        return pixels

    def _samples(self, file: IO[bytes], page: Any, box: Box) -> Array:
        out = np.zeros((*box.shape, self.channels), page.dtype)
        separate = page.planarconfig == 2
        rows, columns = _segment_shape(page)
        rows = min(page.rowsperstrip, self.height) if _is_plain(page) else rows
        down, across = -(-self.height // rows), -(-self.width // columns)
        for plane, y, x in product(
            range(self.channels if separate else 1),
            range(box.top // rows, -(-box.bottom // rows)),
            range(box.left // columns, -(-box.right // columns)),
        ):
            held = Box(y * rows, (y + 1) * rows, x * columns, (x + 1) * columns)
            common = held.overlap(box)
            block = self._segment(file, page, (plane * down + y) * across + x, held, common)
            target = out[..., plane : plane + 1] if separate else out
            target[common.within(box)] = block[..., : self.channels]
        return out

    def _segment(self, file: IO[bytes], page: Any, number: int, held: Box, part: Box) -> Array:
        offset, length = page.dataoffsets[number], page.databytecounts[number]
        if not offset or not length:
            if page.is_tiled:  # Sparse files leave out empty tiles.
                return np.zeros((1, 1, 1), page.dtype)
            raise EOFError
        if _is_plain(page):
            samples = 1 if page.planarconfig == 2 else page.samplesperpixel
            stride = self.width * samples * page.dtype.itemsize
            if (part.bottom - held.top) * stride > length:
                raise EOFError
            data = read_exactly(
                file, offset + (part.top - held.top) * stride, part.shape[0] * stride
            )
            rows = np.frombuffer(data, page.dtype.newbyteorder(page.parent.byteorder))
            return rows.reshape(-1, self.width, samples)[:, part.left : part.right]
        data = read_exactly(file, offset, length)
        block: Array = page.decode(data, number, jpegtables=page.jpegtables)[0][0]
        return block[part.within(held)]
