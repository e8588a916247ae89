"""Radiance pictures (.hdr, .pic)."""

import math
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...storage.failures import Unusable
from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..colour.colorspace import REC709, XYZ, to_rec709, transform
from ..limits import check_size
from ..source import ImageInfo, Opened, Whole, upright
from ..tags.metadata import Metadata, parse_time
from ..tags.record import as_packet

_MAX_HEADER = 1 << 20
_INDEX_STEP = 8  # Rows between noted offsets: a gigapixel's index is then about 25 kB.
_SHORTEST_ROW = 8  # Bytes: in the old coding, a pixel and a count of its repeats.
_BYTES_PER_PIXEL = 8 / 127  # The least that the new coding takes.
_SCAN_BYTES = 1 << 23
_RESOLUTION = re.compile(rb"\n\r?\n([-+][XY]) +(\d{1,12}) +([-+][XY]) +(\d{1,12})[ \r]*\n")
_TURNS = {"-Y+X": 1, "-Y-X": 2, "+Y-X": 3, "+Y+X": 4, "+X-Y": 5, "-X-Y": 6, "-X+Y": 7, "+X+Y": 8}


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        head = file.read(1 << 14)
        if not _RESOLUTION.search(head):
            head += file.read(_MAX_HEADER)
        size = size_of(file)
    found = _RESOLUTION.search(b"\n" + head)
    turn = _TURNS.get((found[1] + found[3]).decode()) if found else None
    if not found or not turn:
        raise Unusable("the Radiance header is truncated or gives no size")
    check_size(int(found[2]), int(found[4]))
    # Indented lines quote the headers of earlier pictures, and say nothing of this one.
    lines = re.findall(r"^([A-Z]+)=(.*)$", head[: found.start()].decode("latin-1"), re.MULTILINE)
    fields = {name: value.strip() for name, value in lines}

    rows = _Rows(path, found.end() - 1, (int(found[2]), int(found[4]), 4))
    rows.check_length(size)
    everything = partial(rows.__getitem__, (slice(None), slice(None)))
    stored = upright(rows, turn) if turn <= 4 else Whole(rows.shape, rows.dtype, everything, turn)
    metadata = Metadata(
        captured=parse_time(fields.get("CAPDATE", "")),
        made_by_evenlight=fields.get("SOFTWARE", "").startswith("Evenlight "),
        equirectangular=fields.get("PROJECTION") == "equirectangular",
        xmp=as_packet("".join(value for name, value in lines if name == "RECIPE")),
    )
    info = ImageInfo(stored.shape[1], stored.shape[0], False, "hdr", metadata)
    return Opened(info, stored, _decoding(lines), turn <= 4, rows.offsets, quick=True)


def _decoding(lines: list[tuple[str, str]]) -> "_Rgbe":
    primaries, exposure, correction, is_xyz = REC709, 1.0, np.ones(3), False
    for name, value in lines:
        numbers = _numbers(value)
        if name == "FORMAT":
            if value.strip().lower() not in ("32-bit_rle_rgbe", "32-bit_rle_xyze"):
                raise Unusable(
                    f"holds Radiance data of format {value.strip()[:40]!r}, not a picture"
                )
            is_xyz = "xyze" in value.lower()
        elif name == "PRIMARIES" and len(numbers) == 8:
            primaries = tuple(numbers)
        elif name == "EXPOSURE" and numbers and 1e-30 < exposure * numbers[0] < 1e30:
            exposure *= numbers[0]
        elif name == "COLORCORR" and len(numbers) == 3 and all(0.01 < n < 100 for n in numbers):
            correction = (correction * numbers).clip(1e-3, 1e3)
    return _Rgbe(1 / exposure, to_rec709(XYZ if is_xyz else primaries) / correction)


def _numbers(text: str) -> list[float]:
    try:
        return [number for word in text.split() if math.isfinite(number := float(word))]
    except ValueError:
        return []


@dataclass(frozen=True)
class _Rgbe:
    gain: float  # Undoes the exposure, which gives back the original radiance.
    to_rec709: Array

    def codes(self, stored: Array) -> Array:
        from ..containers.rgbe import to_float

        return to_float(stored, self.gain)

    def linear(self, stored: Array) -> Array:
        return transform(self.codes(stored), self.to_rec709)


@dataclass
class _Rows:
    """The stored rows. They vary in length, so one quick pass notes where they start."""

    path: str
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any] = np.dtype(np.uint8)  # noqa: RUF009
    index: Array | None = None

    def check_length(self, size: int) -> None:
        """Raise EOFError if a file of this size cannot hold the rows."""
        (height, width, _), available = self.shape, size - self.start
        if available < (height - 1) * min(4 * width, _SHORTEST_ROW):
            raise EOFError
        if available < height * width * _BYTES_PER_PIXEL:  # Only the old coding can be so small.
            self.offsets()

    def offsets(self) -> Array:
        if self.index is None:
            self.index = self._scan()
        return self.index

    def _scan(self) -> Array:
        from ..containers import rgbe

        height, width = self.shape[:2]
        starts = np.full(height + 1, self.start, np.int64)
        nowhere = np.empty((0, 4 * width), np.uint8)
        length, done = max(_SCAN_BYTES, 32 * width), 0
        with open_binary(self.path) as file:
            while done < height:
                file.seek(int(starts[done]))
                data = np.frombuffer(file.read(length), np.uint8)
                count, state = rgbe.decode_rows(data, width, nowhere, starts[done + 1 :])
                starts[done + 1 : done + 1 + count] += starts[done]
                done += count
                if state == rgbe.SHORT and len(data) < length:
                    raise EOFError
                if state == rgbe.DAMAGED or not count:
                    raise Unusable(f"row {done} is damaged")
        return np.append(starts[:-1:_INDEX_STEP], starts[-1])

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        from ..containers import rgbe

        box, offsets, width = Box.of(index, self.shape), self.offsets(), self.shape[1]
        first, last = box.top // _INDEX_STEP, -(-box.bottom // _INDEX_STEP)
        with open_binary(self.path) as file:
            data = read_exactly(file, int(offsets[first]), int(offsets[last] - offsets[first]))
        out = np.empty((box.bottom - first * _INDEX_STEP, 4 * width), np.uint8)
        ends = np.empty(len(out), np.int64)
        if rgbe.decode_rows(np.frombuffer(data, np.uint8), width, out, ends)[1] != rgbe.FINISHED:
            raise Unusable("the file changed while it was being read")
        return out.reshape(-1, width, 4)[box.top % _INDEX_STEP :, box.left : box.right]
