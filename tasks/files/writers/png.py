"""PNG, compressed in parallel: deflate streams that end on a whole byte can be joined."""

import struct
import zlib
from pathlib import Path

import numpy as np

from ...tiles.raster import Array
from ..colour.cicp import REC2100_PQ
from ..colour.icc import PQ_GAMUT
from ..containers.ifd import exif_block
from ..tags.metadata import resolution
from .output import Output

_SUB, _AVERAGE = 1, 3
_ADLER = 65521


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    bits = 8 * output.raster.dtype.itemsize
    layout = struct.pack(">IIBB3x", width, height, bits, 6 if output.has_alpha else 2)
    with target.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n" + _chunk(b"IHDR", layout))
        if output.gamut == PQ_GAMUT:
            file.write(_chunk(b"cICP", bytes([*REC2100_PQ, 0, 1])))
        file.write(_chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(output.profile)))
        if dots := resolution(output.tags):
            file.write(_chunk(b"pHYs", struct.pack(">IIB", *(round(n / 0.0254) for n in dots), 1)))
        file.write(_chunk(b"eXIf", exif_block(output.tags)))
        file.write(_chunk(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + output.xmp()))
        file.write(_chunk(b"IDAT", b"\x78\x01"))
        low, high = 1, 0
        for chunk, checksum, length in output.strips(_compress):
            file.write(chunk)
            high = (high + (checksum >> 16) + length * (low - 1)) % _ADLER
            low = (low + (checksum & 0xFFFF) - 1) % _ADLER
        last_block = b"\x03\0" + struct.pack(">HH", high, low)
        file.write(_chunk(b"IDAT", last_block) + _chunk(b"IEND", b""))


def _chunk(name: bytes, data: bytes) -> bytes:
    checksum = zlib.crc32(data, zlib.crc32(name))
    return struct.pack(">I4s", len(data), name) + data + struct.pack(">I", checksum)


def _compress(strip: Array) -> tuple[bytes, int, int]:
    """A chunk, and the checksum and length of its data. No row refers to another strip."""
    samples = np.ascontiguousarray(strip, strip.dtype.newbyteorder(">"))
    rows, step = samples.reshape(len(strip), -1).view(np.uint8), strip.shape[2] * strip.itemsize
    left = np.zeros_like(rows)
    left[:, step:] = rows[:, :-step]
    lines = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    lines[0, 0], lines[0, 1:] = _SUB, rows[0] - left[0]
    mean = (left[1:] & rows[:-1]) + ((left[1:] ^ rows[:-1]) >> 1)
    lines[1:, 0], lines[1:, 1:] = _AVERAGE, rows[1:] - mean
    # Dithered photographs repeat nothing but runs, so searching for more would be wasted.
    deflate = zlib.compressobj(wbits=-15, strategy=zlib.Z_RLE)
    data = deflate.compress(lines.data) + deflate.flush(zlib.Z_SYNC_FLUSH)
    return _chunk(b"IDAT", data), zlib.adler32(lines.data), lines.size
