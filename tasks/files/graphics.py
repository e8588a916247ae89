"""Telling posters, charts, screenshots and printed pages from photographs.

A graphic is made of areas of exactly one colour, which meet in edges that are one pixel wide. A
photograph has flat areas only where it is clipped or much compressed, and its edges are softer.
"""

import numpy as np

from ..tiles.raster import Array, Raster
from .colour.colorspace import srgb_encode
from .containers import ifd
from .tags.metadata import Metadata
from .tags.xmp import value

_SIDE = 8  # Of a block, as JPEG's: a compressed graphic keeps its flat blocks.
_MAX_ROWS, _MAX_COLUMNS = 48, 256  # Of blocks that are looked at.
_SMOOTH, _EDGE = 6, 40  # A block's range, in codes of 255.
_BLACK, _DARK, _WHITE = 10, 32, 250
_FILLS = 4
_COMMENT = 37510


def is_graphic(light: Raster, metadata: Metadata) -> bool:
    """Whether linear RGB or RGBA, with 1 as its white, was drawn and not photographed."""
    comment = ifd.field(ifd.child(metadata.tags, ifd.EXIF), _COMMENT).data
    if b"Screenshot" in comment or value(metadata.xmp, "UserComment") == "Screenshot":
        return True
    return not metadata.exposure_time and _looks_drawn(_blocks(light))


def _blocks(light: Raster) -> Array:
    """(N, 8, 8, 3) codes from all over the image, on white, without the wholly transparent."""
    rows, columns = (side // _SIDE for side in light.shape[:2])
    width, found = min(columns, _MAX_COLUMNS), [np.empty((0, _SIDE, _SIDE, light.shape[2]))]
    for number, row in enumerate(np.linspace(0, rows - 1, min(rows, _MAX_ROWS), dtype=int)):
        top, left = _SIDE * int(row), _SIDE * ((columns - width) * (3 * number % 8) // 7)
        strip = light[top : top + _SIDE, left : left + _SIDE * width]
        found.append(strip.reshape(_SIDE, width, _SIDE, light.shape[2]).swapaxes(0, 1))
    blocks = np.nan_to_num(np.concatenate(found, dtype=np.float32)).clip(0, 1)
    codes = srgb_encode(blocks[..., :3])
    if light.shape[2] == 4:
        alpha = blocks[..., 3:]
        codes = (codes * alpha + 1 - alpha)[alpha.any(axis=(1, 2, 3))]
    return np.asarray(np.rint(255 * codes), np.int16)


def _looks_drawn(blocks: Array) -> bool:
    if not len(blocks):
        return False
    ranges = np.ptp(blocks, axis=(1, 2)).max(axis=1)
    edges, shaded = np.mean(ranges >= _EDGE), np.mean((ranges > 1) & (ranges < _EDGE))
    drawn = _crisp(blocks[ranges >= _EDGE]).sum() / len(blocks)
    crispness = drawn / edges if edges else 0
    colours, counts = np.unique(blocks[ranges == 0, 0, 0], axis=0, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_FILLS]
    colours, shares = colours[commonest], counts[commonest] / len(blocks)
    filled = shares.sum()
    tinted = shares[(colours.max(axis=1) > _BLACK) & (colours.min(axis=1) < _WHITE)].sum()
    is_smooth = np.mean(ranges <= _SMOOTH) + drawn >= 0.9 and np.median(blocks.max(axis=3)) > _DARK
    return bool(
        (drawn >= 0.3 and crispness >= 0.65)  # Mostly text.
        or (filled >= 0.5 and crispness >= 0.45 and shaded < 1.5 * edges)  # On white or black.
        or (tinted >= 0.4 and (crispness >= 0.2 or shaded < 0.02))  # On a colour.
        or (is_smooth and crispness >= 0.7)  # On a gradient.
    )


def _crisp(blocks: Array) -> Array:
    """Which blocks cross most of their range in one step, and rest at one or two levels."""
    widest = np.ptp(blocks, axis=(1, 2)).argmax(axis=1)
    planes = blocks[np.arange(len(blocks)), :, :, widest]
    step = np.maximum(*(abs(np.diff(planes, axis=axis)).max(axis=(1, 2)) for axis in (1, 2)))
    values = np.sort(planes.reshape(len(blocks), _SIDE**2), axis=1)
    low, middle, high = values[:, :1], values[:, _SIDE**2 // 2, None], values[:, -1:]
    at_middle = np.mean(abs(values - middle) <= 0.07 * (high - low), axis=1)
    at_ends = np.mean(np.minimum(values - low, high - values) <= 0.12 * (high - low), axis=1)
    return np.asarray((step >= 0.65 * (high - low)[:, 0]) & ((at_middle >= 0.4) | (at_ends >= 0.6)))
