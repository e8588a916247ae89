"""OpenEXR: 32-bit floats in ZIP scanline blocks, which lose nothing and open everywhere."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np

from ...tiles.raster import Array
from ..colour.colorspace import REC709
from ..containers import exr_header as exr
from ..containers.exr_header import Attribute
from .output import Output

_ZIP, _ZIP_ROWS = 3, 16


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    header = {
        **exr.plain_header(height, width, "ABGR" if output.has_alpha else "BGR", _ZIP),
        "chromaticities": Attribute.of("chromaticities", "8f", *REC709),
        **exr.metadata_attributes(output.metadata, output.tags, output.xmp()),
    }
    offsets = np.zeros(-(-height // _ZIP_ROWS), "<u8")
    with target.open("wb") as file:
        table = file.write(exr.pack_header(header))
        file.write(offsets.tobytes())
        for number, block in enumerate(output.strips(_compress, _ZIP_ROWS)):
            offsets[number] = file.tell()
            file.write(struct.pack("<ii", number * _ZIP_ROWS, len(block)))
            file.write(block)
        file.seek(table)
        file.write(offsets.tobytes())


def _compress(strip: Array) -> bytes:
    planes = strip[..., ::-1].transpose(0, 2, 1).astype("<f4", order="C")
    if strip.shape[2] == 4:
        with np.errstate(invalid="ignore"):
            planes[:, 1:] = np.where(planes[:, :1] > 0, planes[:, 1:] * planes[:, :1], 0)
    plain = planes.reshape(-1).view(np.uint8)
    split = np.concatenate([plain[::2], plain[1::2]])
    split[1:] = np.diff(split) + np.uint8(128)
    packed = bytes(imagecodecs.deflate_encode(split.tobytes(), 1))
    return packed if len(packed) < len(plain) else plain.tobytes()
