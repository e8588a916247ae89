"""Pixels for the page: a box of a rendered picture, and small copies of files. All are RGBA."""

import io
from collections.abc import Callable

import cv2
import numpy as np
from PIL import Image

from ..base.errors import InputError
from ..files.read import open_image
from ..reports.previews import plain_exposure
from ..storage import store
from ..tiles.grid import Box, cover
from ..tiles.raster import Array, Raster
from ..tiles.statistics import reduced
from ..tiles.workspace import Workspace

MOST_PIXELS = 1 << 26  # Four times a 5K screen, as a view just short of a halving needs.

_PIECE = (256, 1024)  # A view that is no longer wanted stops after a piece.
_THUMBNAIL_SIDE = 240
_MOST_THUMBNAIL_PIXELS = 120_000_000


def read_view(
    picture: Raster, box: Box, size: tuple[int, int] | None, is_wanted: Callable[[], bool]
) -> Array | None:
    """A box of 8-bit pixels, reduced to `size` (width, height). None once it is not wanted."""
    box = box.overlap(Box.whole(picture.shape))
    if box.empty or max(np.prod(box.shape), np.prod(size or 0)) > MOST_PIXELS:
        raise InputError(f"a view must have from 1 to {MOST_PIXELS:,} pixels of the picture")
    view = np.empty((*box.shape, 4), np.uint8)

    def fill(piece: Box) -> None:
        if is_wanted():
            view[piece.within(box)] = _with_alpha(picture[piece.slices])

    for _ in Workspace().map("viewing", fill, cover(box, *_PIECE)):
        pass
    if not is_wanted():
        return None
    return cv2.resize(view, size, interpolation=cv2.INTER_AREA) if size else view


def preview_thumbnail(path: str) -> Array:
    """Of one of an archive's previews."""
    with Image.open(io.BytesIO(store.read(path))) as preview:
        preview.thumbnail((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE))
        return np.asarray(preview.convert("RGBA"))


def original_thumbnail(path: str) -> Array | None:
    """None for a file so large that reading it would be felt."""
    source = open_image(path, gain_map=False)
    if source.info.width * source.info.height > _MOST_THUMBNAIL_PIXELS:
        return None
    small = reduced("previewing", source, _THUMBNAIL_SIDE, Workspace(threads=1))
    return _with_alpha(plain_exposure(small, is_photo=source.info.kind != "hdr"))


def _with_alpha(pixels: Array) -> Array:
    return pixels if pixels.shape[2] == 4 else cv2.cvtColor(pixels, cv2.COLOR_RGB2RGBA)
