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
_FILLS = 8
_COMMENT = 37510


def is_graphic(light: Raster, metadata: Metadata) -> bool:
    """Whether linear RGB or RGBA, with 1 as its white, was drawn and not photographed."""
    comment = ifd.field(ifd.child(metadata.tags, ifd.EXIF), _COMMENT).data
    if b"Screenshot" in comment or value(metadata.xmp, "UserComment") == "Screenshot":
        return True
    return not metadata.exposure_time and _looks_drawn(_blocks(light))


def _blocks(light: Raster) -> Array:
    """(N, 8, 8, 3) codes from all over the image, on white, without the wholly transparent.

    The outline of a photo that was cut out is crisp too, and so it is left out.
    """
    rows, columns = (side // _SIDE for side in light.shape[:2])
    width, found = min(columns, _MAX_COLUMNS), [np.empty((0, _SIDE, _SIDE, light.shape[2]))]
    for number, row in enumerate(np.linspace(0, rows - 1, min(rows, _MAX_ROWS), dtype=int)):
        top, left = _SIDE * int(row), _SIDE * ((columns - width) * (3 * number % 8) // 7)
        strip = light[top : top + _SIDE, left : left + _SIDE * width]
        found.append(strip.reshape(_SIDE, width, _SIDE, light.shape[2]).swapaxes(0, 1))
    blocks = np.nan_to_num(np.concatenate(found, dtype=np.float32)).clip(0, 1)
    alpha = blocks[..., 3:] if light.shape[2] == 4 else np.ones_like(blocks[..., :1])
    codes = np.rint(255 * (srgb_encode(blocks[..., :3]) * alpha + 1 - alpha)).astype(np.int16)
    is_solid, is_seen = (alpha == 1).all(axis=(1, 2, 3)), alpha.any(axis=(1, 2, 3))
    is_cut_out = np.sum(_ranges(codes[is_solid]) > 1) > 0.25 * is_seen.sum()
    return np.asarray(codes[is_solid if is_cut_out else is_seen])


def _looks_drawn(blocks: Array) -> bool:
    """The thresholds lie between made charts and screenshots and some hundreds of real photos."""
    if not len(blocks):
        return False
    ranges = _ranges(blocks)
    edges, drawn = np.mean(ranges >= _EDGE), _crisp(blocks[ranges >= _EDGE]).sum() / len(blocks)
    crispness = drawn / edges if edges else 0
    fills, counts = np.unique(blocks[ranges == 0, 0, 0], axis=0, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_FILLS]
    fills, shares = fills[commonest], counts[commonest] / len(blocks)
    tinted = shares[(fills.max(axis=1) > _BLACK) & (fills.min(axis=1) < _WHITE)].sum()
    # A block that only ripples around a fill's colour is compression's doing, and not shading.
    uneven = np.median(blocks[(ranges > 1) & (ranges < _EDGE)].reshape(-1, _SIDE**2, 3), axis=1)
    shaded = (abs(uneven[:, None] - fills).max(axis=2) > _SMOOTH).all(axis=1).sum() / len(blocks)
    is_smooth = np.mean(ranges <= _SMOOTH) + drawn >= 0.9 and np.median(blocks.max(axis=3)) > _DARK
    return bool(
        (drawn >= 0.3 and crispness >= 0.65)  # Mostly text.
        or (shares.sum() >= 0.4 and shaded < 0.15 * edges and crispness >= 0.1)  # Lines and shapes.
        or (tinted >= 0.4 and (crispness >= 0.55 or shaded + edges < 0.02))  # A page with pictures.
        or (is_smooth and crispness >= 0.7)  # Lettering on a gradient.
    )


def _ranges(blocks: Array) -> Array:
    return np.asarray(np.ptp(blocks, axis=(1, 2)).max(axis=1))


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
