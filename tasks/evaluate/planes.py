"""What the metrics look at. Whole numbers are display codes; transparent pixels become NaN."""

import numpy as np

from ..base.errors import InputError
from ..files.colour.colorspace import REC709_WEIGHTS
from ..tiles.raster import Array, Raster


def is_picture(image: Raster) -> bool:
    return image.dtype.kind == "u"


def white(dtype: np.dtype[np.generic]) -> int:
    return int(np.iinfo(dtype.str).max) if dtype.kind == "u" else 1


def check_pair(reference: Raster, image: Raster) -> None:
    for shape in reference.shape, image.shape:
        if len(shape) != 3 or shape[2] not in (3, 4) or 0 in shape:
            raise InputError(f"expected an image of shape (rows, columns, 3 or 4), not {shape}")
    if reference.shape[:2] != image.shape[:2]:
        sizes = (f"{raster.shape[1]}x{raster.shape[0]}" for raster in (image, reference))
        raise InputError("the image is {} but the reference is {}".format(*sizes))


def opaque(block: Array) -> Array:
    if block.shape[2] == 3:
        return np.ones(block.shape[:2], bool)
    return np.asarray(block[..., 3] >= white(block.dtype) * 0.5 / 255)


def brightness(block: Array) -> Array:
    """The Rec.709 sum of the channels, where white is 1. Negative and NaN values count as black."""
    red, green, blue = REC709_WEIGHTS / np.float32(white(block.dtype))
    with np.errstate(invalid="ignore", over="ignore"):
        # Not a matrix product, whose rounding depends on where in the block a pixel lies.
        total = red * block[..., 0] + green * block[..., 1] + blue * block[..., 2]
        plane: Array = np.fmax(total, 0, dtype=np.float32)
    if block.shape[2] == 4:
        plane[~opaque(block)] = np.nan
    return plane
