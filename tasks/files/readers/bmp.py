"""Windows bitmaps, through Pillow."""

from functools import partial

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from ...storage.locations import open_binary
from ...tiles.raster import Array
from ..decoding import SRGB, Samples
from ..metadata import Metadata
from ..source import ImageInfo, Opened, Whole


def open_file(path: str) -> Opened:
    with open_binary(path) as file:
        image = BmpImageFile(file)
    has_alpha = image.mode == "RGBA"
    shape = (image.height, image.width, 3 + has_alpha)
    stored = Whole(shape, np.dtype(np.uint8), partial(_decode, path, has_alpha))
    info = ImageInfo(image.width, image.height, has_alpha, "photo", Metadata())
    return Opened(info, stored, Samples(SRGB, has_alpha), False)


def _decode(path: str, has_alpha: bool) -> Array:
    with open_binary(path) as file:
        return np.asarray(BmpImageFile(file).convert("RGBA" if has_alpha else "RGB"))
