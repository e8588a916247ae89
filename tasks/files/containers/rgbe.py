"""Radiance's pixels: three 8-bit mantissas that share an exponent, run-length coded by row."""

import numpy as np

from ...base.fastmath import from_bits
from ...base.jit import inline, kernel
from ...tiles.raster import Array

FINISHED, SHORT, DAMAGED = 0, 1, 2

# Mantissas are taken as they stand, as OpenImageIO, OpenCV and pfstools take them.
SCALES = np.append(0, np.ldexp(1.0, np.arange(1, 256) - 136)).astype(np.float32)

_SHORT_RUN = 16

u64 = np.uint64  # Unsigned indices spare numba its test for negative ones.


@inline
def _interleave(planes: Array, row: Array) -> None:
    red, green, blue, exponent = planes[0], planes[1], planes[2], planes[3]
    for x in range(len(red)):
        row[4 * x], row[4 * x + 1] = red[x], green[x]
        row[4 * x + 2], row[4 * x + 3] = blue[x], exponent[x]


@kernel
def decode_rows(data: Array, width: int, out: Array, ends: Array) -> tuple[int, int]:
    """Decode up to len(ends) rows into `out`, (rows, 4 * width), noting where each one ends.

    Rows past the end of `out` are only measured. Returns the number of whole rows and why it
    stopped. Every index is checked, since the data may be anything.
    """
    size, at = len(data), 0
    planes = np.empty(4 * width + _SHORT_RUN, np.uint8)
    for y in range(len(ends)):
        keep = y < len(out)
        if at + 4 > size:
            return y, SHORT
        if 8 <= width < 32768 and data[at] == 2 and data[at + 1] == 2 and data[at + 2] < 128:
            if int(data[at + 2]) * 256 + int(data[at + 3]) != width:
                return y, DAMAGED
            at += 4
            x = 0
            for end in range(width, 5 * width, width):
                while x < end:
                    if at + 2 > size:
                        return y, SHORT
                    code = int(data[u64(at)])
                    count = code - 128 if code > 128 else code
                    length = 1 if code > 128 else count
                    if x + count > end:
                        return y, DAMAGED
                    if at + 1 + length > size:
                        return y, SHORT
                    if keep and count <= _SHORT_RUN and at + 1 + _SHORT_RUN <= size:
                        step = 0 if code > 128 else 1  # A fixed length spares a guess at the end.
                        for i in range(_SHORT_RUN):
                            planes[u64(x + i)] = data[u64(at + 1 + i * step)]
                    elif keep and code > 128:
                        value = data[u64(at + 1)]
                        for i in range(count):
                            planes[u64(x + i)] = value
                    elif keep:
                        for i in range(count):
                            planes[u64(x + i)] = data[u64(at + 1 + i)]
                    x += count
                    at += 1 + length
            if keep:
                _interleave(planes[: 4 * width].reshape(4, width), out[y])
        else:
            x, shift = 0, 0
            while x < width:
                if at + 4 > size:
                    return y, SHORT
                if x and data[u64(at)] == 1 and data[u64(at + 1)] == 1 and data[u64(at + 2)] == 1:
                    count = int(data[at + 3]) << shift  # The old coding: repeat the last pixel.
                    if shift > 16 or x + count > width:
                        return y, DAMAGED
                    if keep:
                        for i in range(4 * x, 4 * (x + count)):
                            out[y, i] = out[y, i - 4]
                    x, shift = x + count, shift + 8
                else:
                    if keep:
                        for i in range(4):
                            out[y, u64(4 * x + i)] = data[u64(at + i)]
                    x, shift = x + 1, 0
                at += 4
        ends[y] = at
    return len(ends), FINISHED


@kernel
def _expand(rgbe: Array, gain: np.float32, out: Array) -> None:
    for x in range(len(rgbe) // 4):
        # As in `SCALES`, but a look-up would not vectorise. Light below 1e-36 becomes zero.
        scale = from_bits(np.int32(max(int(rgbe[4 * x + 3]) - 9, 0) << 23)) * gain
        for channel in range(3):
            out[3 * x + channel] = np.float32(rgbe[4 * x + channel]) * scale


def to_float(rgbe: Array, gain: float = 1.0) -> Array:
    out = np.empty((*rgbe.shape[:2], 3), np.float32)
    _expand(np.require(rgbe, np.uint8, ["C", "W"]).reshape(-1), np.float32(gain), out.reshape(-1))
    return out


def from_float(rgb: Array) -> Array:
    """The nearest RGBE. The format has no negative numbers, NaN or infinity."""
    out = np.empty((*rgb.shape[:2], 4), np.uint8)
    _share_exponent(
        np.require(rgb, np.float32, ["C", "W"]).reshape(-1, 3), SCALES, out.reshape(-1, 4)
    )
    return out


@kernel
def _share_exponent(rgb: Array, scales: Array, out: Array) -> None:
    for x in range(len(rgb)):
        red, green, blue = _held(rgb[x, 0]), _held(rgb[x, 1]), _held(rgb[x, 2])
        largest = max(red, green, blue) * (256 / 255.499)  # No rounding up to 256.
        exponent = int(np.float32(largest).view(np.int32) >> 23) + 2 if largest > 1e-35 else 0
        gain = 1 / np.float64(scales[exponent]) if exponent else 0.0
        out[x, 0], out[x, 1], out[x, 2] = red * gain + 0.5, green * gain + 0.5, blue * gain + 0.5
        out[x, 3] = exponent


@inline
def _held(value: float) -> float:
    return min(value, 1e38) if value > 0 else 0.0


def encode_rows(rgbe: Array) -> bytes:
    height, width = rgbe.shape[:2]
    if not 8 <= width < 32768:  # The coding has no room for other widths.
        return rgbe.tobytes()
    out = np.empty(height * (4 * (width + width // 64 + 2) + 4), np.uint8)
    return out[: _encode(np.ascontiguousarray(rgbe.transpose(0, 2, 1)), out)].tobytes()


@kernel
def _encode(planes: Array, out: Array) -> int:
    width, at = planes.shape[2], 0
    for y in range(len(planes)):
        out[at], out[at + 1], out[at + 2], out[at + 3] = 2, 2, width >> 8, width & 255
        at += 4
        for channel in range(4):
            row, x, literal = planes[y, channel], 0, -1
            while x < width:
                run = 1
                while run < 127 and x + run < width and row[x + run] == row[x]:
                    run += 1
                if run >= 4:
                    out[at], out[at + 1] = 128 + run, row[x]
                    at, x, literal = at + 2, x + run, -1
                    continue
                if literal < 0 or out[literal] == 128:
                    literal, out[at] = at, 0
                    at += 1
                out[literal] += 1
                out[at] = row[x]
                at, x = at + 1, x + 1
    return at
