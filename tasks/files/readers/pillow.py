"""Windows bitmaps, and AVIF animations with no still picture, through Pillow."""

from functools import partial
from importlib import import_module
from typing import IO, Any

import numpy as np

from ...storage.locations import open_binary, size_of
from ...tiles.raster import Array
from ..colour.decoding import Samples
from ..colour.icc import profile_space
from ..source import ImageInfo, Opened, Whole, unread
from ..tags.metadata import describe, orientation, parse_exif, with_resolution


def open_file(path: str) -> Opened:
    return open_first_frame(path, "BMP")


def open_first_frame(path: str, form: str) -> Opened:
    with open_binary(path) as file:
        image, size = _image(file, form), size_of(file)
    if form == "BMP" and image.tile[0].codec_name == "raw":
        _, stride, _ = image.tile[0].args
        if size <= image.tile[0].offset + stride * (image.height - 1):
            raise EOFError
    has_alpha, tags = image.mode == "RGBA", parse_exif(image.info.get("exif"))
    tags = with_resolution(tags, *image.info.get("dpi", (0, 0)))
    shape, turn = (image.height, image.width, 3 + has_alpha), orientation(tags)
    decode, held = partial(_decode, path, form, has_alpha), 5 * image.height * image.width
    stored = Whole(shape, np.dtype(np.uint8), decode, turn, held)
    space = profile_space(path, image.info.get("icc_profile"), 3)
    info = ImageInfo.of(stored, has_alpha, space, describe(tags, image.info.get("xmp")))
    warnings = unread("frame", getattr(image, "n_frames", 1) - 1)
    return Opened(info, stored, Samples(space, has_alpha), False, turn=turn, warnings=warnings)


def _image(file: IO[bytes], form: str) -> Any:
    """By the format's own class, since `Image.open` has a limit on size of its own."""
    name = form.capitalize()
    return getattr(import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")(file)


def _decode(path: str, form: str, has_alpha: bool) -> Array:
    with open_binary(path) as file:
        return np.asarray(_image(file, form).convert("RGBA" if has_alpha else "RGB"))
