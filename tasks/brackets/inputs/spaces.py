"""Bringing frames into one colour space. Phones and editors often mix Display P3 and sRGB."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.jit import kernel
from ...files.colour.colorspace import srgb_decode, transform
from ...files.read import open_image
from ...files.source import Source
from ...tiles.raster import Array, Raster, pointwise
from ..calibration.noise import nearness_to_clipping

_SAME_PRIMARIES = 0.01
_SAME_CURVE = 0.02  # In light. The sRGB curve and a power of 2.2 pass for one.
_ROOT_LEVELS = 1 << 16  # Light is looked up by its square root, which keeps the shadows apart.


class FrameSpace(NamedTuple):
    curve: Array | None  # (codes, 3): the light of evenly spread codes. None for linear floats.
    to_rec709: Array

    def light(self, codes: Array) -> Array:
        """(n, 3), for n codes from 0 to 1."""
        if self.curve is None:
            return codes[:, None].repeat(3, axis=1)
        known = np.linspace(0, 1, len(self.curve))
        return np.column_stack([np.interp(codes, known, column) for column in self.curve.T])

    def is_like(self, other: "FrameSpace") -> bool:
        codes = np.linspace(0, 1, 17)
        same_curve = np.allclose(self.light(codes), other.light(codes), atol=_SAME_CURVE)
        return same_curve and np.allclose(self.to_rec709, other.to_rec709, atol=_SAME_PRIMARIES)


def srgb_space(levels: int) -> FrameSpace:
    return FrameSpace(srgb_decode(np.linspace(0, 1, levels))[:, None].repeat(3, axis=1), np.eye(3))


def space_of(source: Source) -> FrameSpace:
    """What the file's profile says of a source from `open_codes`."""
    if source.dtype.kind == "f":
        return FrameSpace(None, source.to_rec709)
    stored, top = source.stored, np.iinfo(source.dtype).max
    colours = stored.shape[2] - source.info.has_alpha
    if stored.dtype == source.dtype and colours in (1, 3):
        ramp = np.full((1, top + 1, stored.shape[2]), top, stored.dtype)
        ramp[..., :colours] = np.arange(top + 1)[:, None]
        if np.array_equal(source.convert(ramp)[0, :, 0], ramp[0, :, 0]):
            light = open_image(source.path).convert(ramp)[0, :, :3]
            return FrameSpace(light @ np.linalg.inv(source.to_rec709).T, source.to_rec709)
    # Palettes, inks and profiles made of tables are all read as sRGB's codes.
    return srgb_space(top + 1)._replace(to_rec709=source.to_rec709)


def widest(spaces: Sequence[FrameSpace]) -> FrameSpace:
    """The space that loses no frame's colours, with the curve that is kindest to shadows."""

    def rank(space: FrameSpace) -> tuple[float, ...]:
        gamut, middle = abs(np.linalg.det(space.to_rec709)), space.light(np.array([0.5]))[0, 1]
        return round(gamut, 2), -middle, *space.to_rec709.ravel()

    return max(spaces, key=rank)


def converted(frame: Raster, own: FrameSpace, wanted: FrameSpace) -> Raster:
    """The frame in another space, at the depth that it has."""
    if own.is_like(wanted):
        return frame
    matrix = np.linalg.solve(wanted.to_rec709, own.to_rec709).astype(np.float32)
    if own.curve is None or wanted.curve is None:
        return pointwise(partial(_mixed, matrix), frame, channels=frame.shape[2])
    light, top = np.linspace(0, 1, _ROOT_LEVELS) ** 2, np.iinfo(frame.dtype).max
    codes = np.linspace(0, top, len(wanted.curve))
    inverse = np.array([np.interp(light, column, codes) for column in wanted.curve.T], np.float32)
    clipping = nearness_to_clipping(np.linspace(0, 1, top + 1)).astype(np.float32)
    tables = (np.ascontiguousarray(own.curve, np.float32), matrix, inverse, clipping)
    return pointwise(partial(_recoded, tables), frame, channels=frame.shape[2], dtype=frame.dtype)


def _mixed(matrix: Array, block: Array) -> Array:
    return np.dstack([transform(block[..., :3], matrix), block[..., 3:]])


def _recoded(tables: tuple[Array, Array, Array, Array], block: Array) -> Array:
    codes = np.array(block, order="C")
    _recode(codes.reshape(-1, codes.shape[2]), *tables)
    return codes


@kernel
def _recode(pixels: Array, light: Array, matrix: Array, inverse: Array, clipping: Array) -> None:
    f, last = np.float32, np.float32(inverse.shape[1] - 1)
    for n in range(len(pixels)):
        red, green, blue = light[pixels[n, 0], 0], light[pixels[n, 1], 1], light[pixels[n, 2], 2]
        for k in range(3):
            value = matrix[k, 0] * red + matrix[k, 1] * green + matrix[k, 2] * blue
            code = inverse[k, np.uint32(np.sqrt(min(max(value, f(0)), f(1))) * last + f(0.5))]
            # A channel that clipped must still look clipped.
            code += clipping[pixels[n, k]] * max(f(pixels[n, k]) - code, f(0))
            pixels[n, k] = np.int32(code + f(0.5))
