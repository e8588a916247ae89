"""OpenEXR.

Its Python binding decodes only whole files. To read a box, the chunks that it touches are wrapped
as a small file of their own, which works for every compression and on any storage.
"""

import io
import logging
import math
import os
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, cast

import numpy as np
import OpenEXR

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, pointwise
from ..colour.cicp import interop_space
from ..colour.colorspace import REC709, Primaries, to_xyz
from ..colour.decoding import LINEAR, Samples, Space, linear_space
from ..containers import exr_header as exr
from ..containers.exr_header import Attribute, Header, values
from ..libraries import vouched_for
from ..limits import MAX_WHOLE_PIXELS, check_size
from ..source import ImageInfo, Opened, Whole
from .exr_layers import choose_layer, listed

log = logging.getLogger(__name__)

_GLOW = 100  # A pixel glows if dividing by its alpha makes it this much brighter than any other.
_ROWS_PER_CHUNK = (1, 1, 1, 16, 32, 16, 32, 32, 32, 256, 256, 32, 256, 1)  # By compression.
_LAST_BOUNDED, _BEST_RATIO = 7, 2048  # No compression up to B44A shrinks pixels more.
_NEEDED = (
    *("channels", "compression", "displayWindow", "pixelAspectRatio"),
    *("screenWindowCenter", "screenWindowWidth"),
)


def open_file(path: str, layer: str | None = None) -> Opened:
    with open_binary(path) as file:
        flags, headers, table = exr.read_headers(file)
    chosen, others = choose_layer(flags, headers, layer)
    number, names = chosen.part, chosen.channels
    header, channels = headers[number], exr.channels(headers[number])
    display, data = _window(header, "displayWindow"), _window(header, "dataWindow")
    if display.overlap(data).empty:
        raise Unusable("all of its pixels lie outside its display window")
    tiled = bool(flags & exr.TILED) or exr.part_kind(header) == b"tiledimage"
    compression = header["compression"].data[0]
    if compression >= len(_ROWS_PER_CHUNK):
        raise Unusable(f"EXR compression {compression} is unknown")
    chunk = (
        values(header, "tiles", "IIB")[1::-1]
        if tiled
        else (_ROWS_PER_CHUNK[compression], data.shape[1])
    )
    check_size(chunk[0], chunk[1], pixels=MAX_WHOLE_PIXELS // len(channels))

    shared = headers[0] | header  # Parts after the first may leave out what they share.
    primaries = values(shared, "chromaticities", "8f") or REC709
    space, warnings = _space(shared, primaries)
    has_chroma = "RY" in channels and "RY" in names
    half = all(channels[name].kind == exr.HALF for name in names) and not has_chroma
    part = _Part(
        path,
        {name: header[name] for name in _NEEDED},
        table + 8 * sum(values(earlier, "chunkCount", "I")[0] for earlier in headers[:number]),
        4 if flags & exr.MULTIPART else 0,
        tiled,
        (chunk[0], chunk[1]),
        data,
        display,
        names,
        primaries if has_chroma else None,
        np.dtype(np.float16 if half else np.float32),
    )
    seekable = all(channel[1:] == (1, 1) for channel in channels.values())
    stored: Raster = part if seekable else Whole(part.shape, part.dtype, partial(part.read, data))
    has_alpha = len(names) in (2, 4)
    info = ImageInfo(*display.shape[::-1], has_alpha, "hdr", exr.read_metadata(shared))
    decoding = Samples(space, has_alpha, premultiplied=True)
    part.verify(None if compression > _LAST_BOUNDED else _pixel_bytes(channels))
    refine = partial(_settle, part, chosen.name, [] if layer else others)
    return Opened(info, stored, decoding, seekable, None, chunk[0], refine, warnings=warnings)


def _space(header: Header, primaries: Primaries) -> tuple[Space, list[str]]:
    """The space, and any warning. An ID outranks chromaticities, which tools copy unchanged."""
    name = (
        header["colorInteropID"].data.decode(errors="replace") if "colorInteropID" in header else ""
    )
    if named := interop_space(name):
        return named, []
    if name in ("", "data", "unknown") or "chromaticities" in header:
        return linear_space(primaries), []
    return LINEAR, [f"its colour space {name[:60]!r} is unknown, and was read as linear Rec.709"]


def _pixel_bytes(channels: dict[str, exr.Channel]) -> float:
    """At the least."""
    return sum(2 / max(each.x_sampling * each.y_sampling, 1) for each in channels.values())


def _settle(part: "_Part", layer: str, others: list[str], opened: Opened) -> Opened:
    if others:
        message = "%s: reading the layer %r; --layer chooses another: %s"
        log.info(message, os.path.basename(part.path), layer, listed(others))
    return _keep_glow(part, opened) if opened.info.has_alpha else opened


def _keep_glow(part: "_Part", opened: Opened) -> Opened:
    """Drop an alpha that would hide light.

    Premultiplied pixels can shine without covering anything, as a flame does, and straight alpha
    cannot say that. The sign is light in pixels that are all but transparent, which a cut-out or
    a stitched panorama does not have.
    """
    height, width = part.shape[:2]
    columns = slice(max(width // 2 - 1024, 0), width // 2 + 1024)
    tops = np.unique(np.linspace(0, height - 1, 10).astype(int) // 16 * 16)
    strips = np.concatenate([opened.stored[top : top + 16, columns] for top in tops])
    sample = np.nan_to_num(strips.reshape(-1, part.shape[2]).astype(float), posinf=0, neginf=0)
    light, alpha = sample[:, :-1].max(axis=1), sample[:, -1]
    shining = (alpha > 0) & (light > _GLOW * alpha * light.max())
    if shining.sum() < 4 or not (light[alpha == 0] > 0).any():
        return opened
    log.info("%s: light shines through its transparent parts, so it is read on black", part.path)
    stored = pointwise(_without_alpha, opened.stored, channels=part.shape[2] - 1, dtype=part.dtype)
    decoding = Samples(cast(Samples, opened.decoding).space)
    info = replace(opened.info, has_alpha=False)
    return replace(opened, info=info, stored=stored, decoding=decoding)


def _without_alpha(pixels: Array) -> Array:
    return pixels[..., :-1]


def _window(header: Header, name: str) -> Box:
    left, top, right, bottom = values(header, name, "4i")
    box = Box(top, bottom + 1, left, right + 1)
    check_size(*box.shape)
    return box


@dataclass(frozen=True)
class _Part:
    """The full-size level of one part, seen through its display window."""

    path: str
    header: Header
    table: int
    prefix: int  # In a multi-part file each chunk starts with its part's number.
    tiled: bool
    chunk: tuple[int, int]
    data: Box
    display: Box
    names: tuple[str, ...]
    chroma_primaries: Primaries | None
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.display.shape, len(self.names)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape).shifted(self.display.top, self.display.left)
        return self.read(box.overlap(self.data), box)

    def read(self, needed: Box, box: Box | None = None) -> Array:
        """Decode `needed` and place it in `box`. Both are in the file's coordinates."""
        box = box or self.display
        out = np.zeros((*box.shape, len(self.names)), self.dtype)
        if not needed.empty:
            held, planes = self._decode(needed)
            common = held.overlap(box)
            for channel, plane in enumerate(planes):
                out[..., channel][common.within(box)] = plane[common.within(held)]
        return out

    def verify(self, pixel_bytes: float | None) -> None:
        """Raise EOFError if the file is too short for what its header claims."""
        rows, columns = self._grid(self.data)
        with open_binary(self.path) as file:
            if (
                pixel_bytes
                and math.prod(self.data.shape) * pixel_bytes > size_of(file) * _BEST_RATIO
            ):
                raise EOFError
            offsets = self._offsets(file, 0, len(rows) * len(columns))
            if offsets.min() <= self.table or offsets.max() >= size_of(file):
                raise EOFError
            self._chunk(file, int(offsets.max()))

    def _grid(self, box: Box) -> tuple[range, range]:
        top, bottom, left, right = box.shifted(-self.data.top, -self.data.left)
        height, width = self.chunk
        return range(top // height, -(-bottom // height)), range(left // width, -(-right // width))

    def _offsets(self, file: IO[bytes], first: int, count: int) -> Array:
        return np.frombuffer(read_exactly(file, self.table + 8 * first, 8 * count), "<u8")

    def _chunk(self, file: IO[bytes], offset: int) -> tuple[bytes, bytes]:
        """A chunk's position, and its length and data."""
        start, lead = offset + self.prefix, 16 if self.tiled else 4
        head = read_exactly(file, start, lead + 4)
        return head[:lead], read_exactly(
            file, start + lead, 4 + int.from_bytes(head[lead:], "little")
        )

    def _decode(self, box: Box) -> tuple[Box, list[Array]]:
        (rows, columns), (height, width) = self._grid(box), self.chunk
        across = len(self._grid(self.data)[1])
        held = Box(rows[0] * height, rows.stop * height, columns[0] * width, columns.stop * width)
        held = held.shifted(self.data.top, self.data.left).overlap(self.data)
        chunks = []
        with open_binary(self.path) as file:
            offsets = self._offsets(file, rows[0] * across, len(rows) * across)
            for y, x in np.ndindex(len(rows), len(columns)):
                position, body = self._chunk(file, int(offsets[y * across + columns[x]]))
                if self.tiled:
                    if position != struct.pack("<4i", columns[x], rows[y], 0, 0):
                        raise Unusable("its table of tiles is damaged")
                    position = struct.pack("<4i", x, y, 0, 0)
                chunks.append(position + body)

        window = Attribute.of("box2i", "4i", held.left, held.top, held.right - 1, held.bottom - 1)
        header = {**self.header, "dataWindow": window, "lineOrder": Attribute("lineOrder", b"\0")}
        if self.tiled:
            header["tiles"] = Attribute.of("tiledesc", "IIB", width, height, 0)
        head = exr.pack_header(header, exr.LONG_NAMES | (exr.TILED if self.tiled else 0))
        starts = np.cumsum([len(head) + 8 * len(chunks), *map(len, chunks[:-1])], dtype="<u8")
        stream = io.BytesIO(b"".join([head, starts.tobytes(), *chunks]))
        del chunks
        with vouched_for("OpenEXR", _decode_a_sound_file):
            planes = [_enlarged(plane, held.shape) for plane in _planes(stream, self.names)]
        if self.chroma_primaries:
            planes[:3] = _from_chroma(planes, self.chroma_primaries)
        return held, planes


def _planes(stream: IO[bytes], names: Sequence[str]) -> list[Array]:
    parts = OpenEXR.File(stream, separate_channels=True).parts
    if not parts:
        raise Unusable("its pixels are damaged")
    return [parts[0].channels[name].pixels for name in names]


def _decode_a_sound_file() -> None:
    head = exr.pack_header(exr.plain_header(1, 1, "Y", compression=0))
    _planes(io.BytesIO(head + struct.pack("<Qiif", len(head) + 8, 0, 4, 1)), "Y")


def _enlarged(plane: Array, shape: tuple[int, int]) -> Array:
    """Fill in a subsampled channel. Its samples lie on the first pixel of each group."""
    for axis, length in enumerate(shape):
        if (count := plane.shape[axis]) != length:
            place = np.arange(length) * (count / length)
            before = place.astype(int)
            share = np.expand_dims((place - before).astype(np.float32), 1 - axis)
            after = plane.take(before + 1, axis, mode="clip")
            plane = plane.take(before, axis) * (1 - share) + after * share
    return plane


def _from_chroma(planes: list[Array], primaries: Primaries) -> list[Array]:
    weights = to_xyz(primaries)[1]
    luminance, red, blue = (plane.astype(np.float32) for plane in planes[:3])
    with np.errstate(all="ignore"):
        red, blue = (red + 1) * luminance, (blue + 1) * luminance
        return [red, (luminance - weights[0] * red - weights[2] * blue) / weights[1], blue]
