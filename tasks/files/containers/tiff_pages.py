"""What TIFF and DNG share: opening with tifffile, and a picture's strips or tiles."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from ...storage.locations import open_binary, read_exactly, size_of
from ...tiles.grid import Box, cover
from ...tiles.raster import Array
from ..libraries import vouched_for
from ..limits import DEFLATE_RATIO

# It warns of harmless oddities. What matters is raised, or checked here.
logging.getLogger("tifffile").setLevel(logging.CRITICAL)

# The most that a byte can stand for. Other compressions can code any flat picture in a few bytes.
_BEST_RATIOS: dict[int, int] = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.ADOBE_DEFLATE: DEFLATE_RATIO,
    COMPRESSION.DEFLATE: DEFLATE_RATIO,
    COMPRESSION.LZW: 2731,
    COMPRESSION.JPEG: 4096,
    COMPRESSION.ZSTD: 32768,
}
_FLOAT_PREDICTORS = {3: 1, 34894: 2, 34895: 4}  # How many pixels back each byte looks.


@contextmanager
def opened_tiff(path: str) -> Iterator[tuple[IO[bytes], Any]]:
    with (
        open_binary(path) as file,
        vouched_for("tifffile", _read_a_sound_file),
        tifffile.TiffFile(file) as tiff,
    ):
        yield file, tiff


def _read_a_sound_file() -> None:
    file = io.BytesIO()
    tifffile.imwrite(file, np.ones((16, 16), np.uint8), compression="zlib", tile=(16, 16))
    file.seek(0)
    tifffile.imread(file)


def check_length(file: IO[bytes], page: Any) -> None:
    """Raise EOFError if the picture passes the file's end, or has too few bytes for its size."""
    lengths = np.array(page.databytecounts, np.float64)
    ends = lengths + np.array(page.dataoffsets, np.float64)
    if len(ends) < np.prod(page.chunked, dtype=np.float64) or ends.max() > size_of(file):
        raise EOFError
    if page.compression in _BEST_RATIOS:
        samples = 1 if page.photometric == PHOTOMETRIC.YCBCR else page.samplesperpixel
        bits = np.min(page.bitspersample) * samples
        filled = np.count_nonzero(lengths) / len(lengths)  # Sparse files leave out empty tiles.
        wanted = filled * page.imagelength * page.imagewidth * bits / 8
        if wanted > max(lengths.sum(), size_of(file)) * _BEST_RATIOS[page.compression]:
            raise EOFError


def read_floats(file: IO[bytes], page: Any) -> Array:
    """All of a picture as (H, W, samples) float32, with the values that it stores."""
    shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
    if page.bitspersample != 24 or page.predictor not in _FLOAT_PREDICTORS:
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        return np.asarray(np.moveaxis(planes, 0, -1).reshape(shape), np.float32)
    # tifffile undoes no prediction of 24-bit floats, which is how HDRMerge can write them.
    out, separate = np.zeros(shape, np.float32), page.planarconfig == 2
    samples, strip = 1 if separate else shape[2], (min(page.rowsperstrip, shape[0]), shape[1])
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else strip
    boxes = cover(Box.whole(shape), rows, columns)
    for number in range(len(boxes) * shape[2] // samples):
        plane, (height, width) = number // len(boxes), (box := boxes[number % len(boxes)]).shape
        packed = read_exactly(file, page.dataoffsets[number], page.databytecounts[number])
        data = tifffile.TIFF.DECOMPRESSORS[page.compression](
            packed, out=rows * columns * samples * 3
        )
        flat = np.frombuffer(data, np.uint8, height * columns * samples * 3)
        steps = flat.reshape(height, -1, samples * _FLOAT_PREDICTORS[page.predictor])
        by_byte = steps.cumsum(axis=1, dtype=np.uint8).reshape(height, 3, -1)
        values = imagecodecs.float24_decode(by_byte.swapaxes(1, 2).tobytes(), byteorder=">")
        block = values.reshape(height, columns, samples)[:, :width]
        out[box.slices][..., plane : plane + samples] = block
    return out
