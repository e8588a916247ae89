"""OpenEXR.

Its Python binding decodes only whole files. To read a box, the chunks that it touches are wrapped
as a small file of their own, which works for every compression and on any storage.
"""

import io
import logging
import struct
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
import OpenEXR

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, pointwise
from .. import exr_header as exr
from ..colorspace import REC709, Primaries, to_xyz
from ..decoding import Samples, Space, linear_space
from ..exr_header import Attribute, Header, values
from ..limits import MAX_WHOLE_PIXELS, check_size
from ..source import ImageInfo, Opened, Whole

log = logging.getLogger(__name__)

_GLOW = 100  # A pixel glows if dividing by its alpha makes it this much brighter than any other.
_ROWS_PER_CHUNK = (1, 1, 1, 16, 32, 16, 32, 32, 32, 256, 256, 32, 256, 1)  # By compression.
_NEEDED = (
    *("channels", "compression", "displayWindow", "pixelAspectRatio"),
    *("screenWindowCenter", "screenWindowWidth"),
)


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        flags, headers, table = exr.read_headers(file)
    number, names = _choose(flags, headers)
    header, channels = headers[number], exr.channels(headers[number])
    display, data = _window(header, "displayWindow"), _window(header, "dataWindow")
    if display.overlap(data).empty:
        raise Unusable("all of its pixels lie outside its display window")
    tiled = bool(flags & exr.TILED) or _kind(header) == b"tiledimage"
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
    decoding = Samples(linear_space(primaries), has_alpha, premultiplied=True)
    refine = partial(_keep_glow, part) if has_alpha else None
    return Opened(info, stored, decoding, seekable, part.verify, chunk[0], refine)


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
    decoding = Samples(Space(None, opened.decoding.to_rec709, is_hdr=True))
    info = replace(opened.info, has_alpha=False)
    return replace(opened, info=info, stored=stored, decoding=decoding)


def _without_alpha(pixels: Array) -> Array:
    return pixels[..., :-1]


def _choose(flags: int, headers: list[Header]) -> tuple[int, tuple[str, ...]]:
    """The part and channels that hold the picture: colour before grey, unnamed layers first."""
    found = []
    for number, header in enumerate(headers):
        kind = _kind(header)
        if kind.startswith(b"deep") or (flags & exr.DEEP and not kind):
            continue
        layers: dict[str, dict[str, str]] = {}
        for name in exr.channels(header):
            layer, _, letter = name.rpartition(".")
            layers.setdefault(layer, {})[letter.upper()] = name
        for layer, letters in layers.items():
            main = any(word in layer.lower() for word in ("combined", "beauty", "rgba", "left"))
            choices = [("R", "G", "B"), ("RED", "GREEN", "BLUE"), ("Y", "RY", "BY"), ("Y",)]
            if len(letters.keys() - {"A"}) == 1:
                choices += [(letter,) for letter in letters.keys() - {"A", "Z"}]
            for wanted in choices:
                if letters.keys() >= set(wanted):
                    alpha = [letter for letter in ("A", "ALPHA") if letter in letters][:1]
                    names = tuple(letters[letter] for letter in (*wanted, *alpha))
                    rank = (wanted[0] not in ("R", "RED", "Y"), bool(layer), -len(wanted), not main)
                    found.append((rank, number, names))
    if not found:
        raise Unusable("holds no colour or luminance channels, only deep or auxiliary data")
    return min(found)[1:]


def _kind(header: Header) -> bytes:
    return header["type"].data if "type" in header else b""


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

    def verify(self) -> None:
        rows, columns = self._grid(self.data)
        with open_binary(self.path) as file:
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
        parts = OpenEXR.File(stream, separate_channels=True).parts
        if not parts:
            raise Unusable("its pixels are damaged")
        planes = [_enlarged(parts[0].channels[name].pixels, held.shape) for name in self.names]
        if self.chroma_primaries:
            planes[:3] = _from_chroma(planes, self.chroma_primaries)
        return held, planes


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
