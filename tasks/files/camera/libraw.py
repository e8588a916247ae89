"""LibRaw, which unpacks cameras' formats and demosaics."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import rawpy

from ...storage.failures import Unusable
from ...storage.locations import is_remote, open_binary
from ...tiles.raster import Array
from ..containers import ifd
from ..containers.ifd import BYTE, LONG, SHORT, Field
from ..libraries import vouched_for
from ..limits import MAX_WHOLE_PIXELS, check_size
from .mosaics import interpolated, is_bayer_or_x_trans, shortest_repeat

LINEAR_OUTPUT: dict[str, Any] = {
    "gamma": (1, 1),
    "no_auto_bright": True,
    "adjust_maximum_thr": 0,
    "output_bps": 16,
}

_MARGIN = 12  # Whole repeats of every mosaic, and more than LibRaw treats as a border.
_LEAST_X_TRANS = 528  # Pixels a side, below which LibRaw refuses that mosaic.
_ROOT = 3


@contextmanager
def opened_raw(path: str) -> Iterator[Any]:
    """LibRaw's handle, with the header read and the sensor data not yet unpacked."""
    try:
        with open_binary(path) as file, vouched_for("rawpy", _trial), rawpy.RawPy() as raw:
            if is_remote(path) or not path.isascii():  # Windows reads names in a code page.
                raw.open_buffer(io.BytesIO(file.read()))
            else:
                raw.open_file(path)
            check_size(raw.sizes.raw_height, raw.sizes.raw_width, pixels=MAX_WHOLE_PIXELS)
            yield raw
    except rawpy.LibRawFileUnsupportedError:
        raise Unusable("not an image, or from a camera that LibRaw does not know") from None
    except (rawpy.LibRawIOError, rawpy.LibRawDataError):
        raise Unusable("the RAW data is truncated or damaged") from None
    except rawpy.LibRawUnsufficientMemoryError:
        raise MemoryError from None


def demosaiced(mosaic: Array, pattern: Array) -> Array:
    """(H, W, 3) float32 from a balanced mosaic of any range. `pattern` has 0, 1 and 2 for RGB.

    LibRaw works on 16 bits, so it is given the cube root. That keeps the shadows of 24 stops, and
    keeps the colour of a lamp from ringing into its surround.
    """
    if not is_bayer_or_x_trans(pattern := shortest_repeat(pattern)):
        return interpolated(mosaic, pattern)
    (height, width), peak = mosaic.shape, float(mosaic.max()) or 1
    codes = np.rint(np.cbrt(np.maximum(mosaic, 0) / np.float32(peak)) * 65535).astype("<u2")
    for axis, period in enumerate(pattern.shape):  # Beyond the edges, the last whole repeat.
        size = codes.shape[axis]
        places = np.arange(-_MARGIN, max(size + _MARGIN, _LEAST_X_TRANS if period > 2 else 0))
        beyond = size - period + (places - size) % period
        places = np.where(places < 0, places % period, np.where(places >= size, beyond, places))
        codes = codes.take(places, axis, mode="clip")
    with vouched_for("rawpy", _trial), rawpy.RawPy() as raw:
        raw.open_buffer(io.BytesIO(_as_dng(codes, np.roll(pattern, _MARGIN, (0, 1)))))
        del codes
        raw.unpack()
        rgb = raw.postprocess(output_color=rawpy.ColorSpace.raw, user_wb=[1] * 4, **LINEAR_OUTPUT)
    light = (np.linspace(0, 1, 65536) ** _ROOT * peak).astype(np.float32)
    developed: Array = light[rgb[_MARGIN : _MARGIN + height, _MARGIN : _MARGIN + width]]
    return developed


def _as_dng(codes: Array, pattern: Array) -> bytes:
    longs = {
        254: 0,
        256: codes.shape[1],
        257: len(codes),
        273: 8,
        278: len(codes),
        279: codes.nbytes,
    }
    shorts: dict[int, Any] = {
        258: 16,
        259: 1,
        262: 32803,
        277: 1,
        33421: pattern.shape,
        50717: 65535,
    }
    tags: ifd.Directory = {
        **{tag: Field.of(LONG, value) for tag, value in longs.items()},
        **{tag: Field.of(SHORT, value) for tag, value in shorts.items()},
        271: Field.of_text("Evenlight"),
        272: Field.of_text("Mosaic"),
        33422: Field.of(BYTE, pattern),
        50706: Field.of(BYTE, [1, 4, 0, 0]),
    }
    end = 8 + codes.nbytes
    return b"".join([ifd.header(end), codes.tobytes(), ifd.pack(tags, end)])


def _trial() -> None:
    """Everything that reading asks of rawpy, on a sound file."""
    with rawpy.RawPy() as raw:
        raw.open_buffer(io.BytesIO(_as_dng(np.ones((32, 32), "<u2"), np.array([[0, 1], [1, 2]]))))
        raw.unpack()
        _ = raw.sizes, raw.other
        raw.postprocess(**LINEAR_OUTPUT)
