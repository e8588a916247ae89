"""JPEG XL, through OpenImageIO, whose binding of libjxl can name Display P3 and PQ."""

import io
import tempfile
from pathlib import Path

import numpy as np

from ...base.errors import EvenlightError
from ..colour.cicp import REC2100_PQ
from ..colour.icc import PQ_GAMUT
from ..containers.boxes import box, places
from ..containers.ifd import exif_block
from ..libraries import open_image_io
from .output import Output

_CODE_POINTS = {"srgb": (1, 13), "display-p3": (12, 13), PQ_GAMUT: REC2100_PQ}
_START = box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl ", bytes(4), b"jxl ")


def write(target: Path, output: Output) -> None:
    height, width, channels = output.raster.shape
    library = open_image_io()
    spec = library.ImageSpec(width, height, channels, "uint16")
    spec.attribute("compression", f"jpegxl:{output.quality}")
    spec.attribute("CICP", "int[4]", (*_CODE_POINTS[output.gamut], 0, 1))
    spec.attribute("oiio:UnassociatedAlpha", 1)
    pixels = np.concatenate(list(output.strips(np.ascontiguousarray)))
    encoder = library.ImageOutput.create("jpegxl")
    # It takes only names that are valid UTF-8, which the target's need not be.
    with tempfile.TemporaryDirectory(prefix="evenlight-") as folder:
        plain = Path(folder, "picture.jxl")
        is_written = encoder.open(str(plain), spec) and encoder.write_image(pixels)
        if not (encoder.close() and is_written):
            raise EvenlightError(f"{output.path}: {encoder.geterror()}")
        attached = box(b"Exif", bytes(4), exif_block(output.tags)) + box(b"xml ", output.xmp())
        target.write_bytes(_with_metadata(plain.read_bytes(), attached))


def _with_metadata(data: bytes, attached: bytes) -> bytes:
    """The encoder's codestream with our boxes, in place of the few tags that it would keep."""
    if not data.startswith(_START[:12]):
        return _START + attached + box(b"jxlc", data)
    found = [(name, data[start:end]) for name, start, end in places(io.BytesIO(data))]
    level = [box(name, body) for name, body in found if name == b"jxll"]
    parts = [body[4 * (name == b"jxlp") :] for name, body in found if name in (b"jxlc", b"jxlp")]
    return b"".join([_START, *level, attached, box(b"jxlc", *parts)])
