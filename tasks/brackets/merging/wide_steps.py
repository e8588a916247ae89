"""Mending a frame that is many stops darker than the next.

Such a frame must supply the brighter one's highlights from its lowest codes, where rounding and
JPEG compression leave blotches of false colour. So its colour is smoothed there, and the brighter
frame stands in for it wherever that knows better, up to and even past the start of clipping.
"""

from dataclasses import dataclass

import numpy as np

from ...base.jit import inline, pixel_kernel
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster, read_extended
from ..calibration.noise import Layer, Tables
from ..calibration.response import Response
from ..cells import GREEN, cell_size, read_codes
from .arithmetic import unit, with_hue_restored

f32 = np.float32

_LEVELS = 1 << 16  # Of a mended frame, which falls between the codes that it had.
_SHOULDER = 0.84  # Of the white level: from here on, the darker frame would take over.
_CLIPPING, _BLEACHING = (f32(0.93), f32(0.995)), (f32(0.85), f32(0.98))
_TINY = f32(1e-3)

# In 8-bit codes above black, of the darker frame:
_WIDE = 25  # A step is wide if that frame shows the other's shoulder below this.
_BEATS_CLIPPED = (f32(2.5), f32(9))  # Over this span its brightness beats a clipped pixel's,
_BEATS_WHITE = (f32(3), f32(9))  # over this its colour beats none at all,
_BEATS_SOUND = (f32(16), f32(40))  # and over this it is as good as the other frame.
_CLEAN = (f32(32), f32(56))  # Then it needs no smoothing.
_SAME_SURFACE = f32(9)  # Cells that differ by less are averaged.
_COLOUR_NOISE, _GREY_NOISE = f32(7), f32(0.9)
_RADIUS, _STRIDE = 9, 3  # In cells.


def is_wide(dark: Layer, bright: Layer, response: Response) -> bool:
    shoulder = _as_codes_of(dark, bright)[round(_SHOULDER * response.white * bright.top_code)]
    return bool(255 * (shoulder[GREEN] - response.black) < _WIDE)


def mended(
    dark: Layer,
    cells: Raster,
    bright: Layer,
    kept: Raster | None,
    response: Response,
    is_guess: bool,
) -> Layer:
    """The `dark` frame with 16-bit codes. `kept` is 0 in cells where `bright` shows motion.

    If the step `is_guess`, so is the foot of the curve, where the dark frame would make colours
    far too strong. A partly clipped pixel then keeps the hue that `bright` gives it.
    """
    stand_ins = (255 * _as_codes_of(dark, bright)).astype(f32)
    codes = _Mended(dark.codes, cells, bright.codes, kept, stand_ins, response, is_guess)
    return Layer(codes, Tables(*map(_at_all_levels, dark.tables)), dark.exposure)


def _as_codes_of(dark: Layer, bright: Layer) -> Array:
    """For each of `bright`'s codes, the one from 0 to 1 that `dark` has for the same light."""
    light, own = bright.tables.light * (dark.exposure / bright.exposure), dark.tables.light
    codes = np.linspace(0, 1, len(own))
    return np.column_stack([np.interp(light[:, k], own[:, k], codes) for k in range(3)])


def _at_all_levels(table: Array) -> Array:
    codes, known = np.linspace(0, 1, _LEVELS), np.linspace(0, 1, len(table))
    columns = [np.interp(codes, known, column) for column in table.reshape(len(table), -1).T]
    return np.column_stack(columns).astype(f32).reshape(_LEVELS, *table.shape[1:])


@dataclass(frozen=True, eq=False)
class _Mended:
    dark: Raster
    cells: Raster
    bright: Raster
    kept: Raster | None
    stand_ins: Array
    response: Response
    is_guess: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dark.shape

    @property
    def dtype(self) -> np.dtype[np.uint16]:
        return np.dtype(np.uint16)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box, size = Box.of(index, self.shape), cell_size(self.shape)
        out = np.empty((*box.shape, self.shape[2]), np.uint16)
        if box.empty:
            return out
        area = Box(box.top // size, -(-box.bottom // size), box.left // size, -(-box.right // size))
        smooth = np.empty((*area.shape, 4), f32)
        _smooth(read_extended(self.cells, area.grown(_RADIUS))[..., :3] * f32(255), smooth)
        smooth[..., 3] = 1 if self.kept is None else self.kept[area.slices]
        dark, bright = read_codes(self.dark, box), read_codes(self.bright, box)
        scales = (
            f32(255 / np.iinfo(dark.dtype).max),
            f32(1 / (np.iinfo(bright.dtype).max * self.response.white)),
            f32(255 * self.response.black),
            f32(self.is_guess),
        )
        grid = (box.top % size, box.left % size, size)
        _mend(dark, bright, smooth, grid, self.stand_ins, scales, out)
        return out


@pixel_kernel
def _smooth(cells: Array, out: Array) -> None:
    """A bilateral filter. Invalid cells are NaN, and stay so."""
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            centre = cells[y + _RADIUS, x + _RADIUS]
            red = green = blue = total = f32(0)
            for i in range(y, y + 2 * _RADIUS + 1, _STRIDE):
                for j in range(x, x + 2 * _RADIUS + 1, _STRIDE):
                    r, g = cells[i, j, 0] - centre[0], cells[i, j, 1] - centre[1]
                    b = cells[i, j, 2] - centre[2]
                    weight = f32(1) - (r * r + g * g + b * b) / (_SAME_SURFACE * _SAME_SURFACE)
                    if weight > 0:
                        red, green, blue = red + weight * r, green + weight * g, blue + weight * b
                        total += weight
            out[y, x, 0], out[y, x, 1] = centre[0] + red / total, centre[1] + green / total
            out[y, x, 2] = centre[2] + blue / total


@pixel_kernel
def _mend(
    dark: Array,
    bright: Array,
    smooth: Array,
    grid: tuple[int, int, int],
    stand_ins: Array,
    scales: tuple[np.float32, np.float32, np.float32, np.float32],
    out: Array,
) -> None:
    """`smooth` holds each cell's colour, and how far `bright` may be used there."""
    (top, left, size), (to_bytes, per_white, black, guessed) = grid, scales
    columns = (np.arange(out.shape[1]) + left) // size
    for y in range(out.shape[0]):
        cells = smooth[(y + top) // size]
        for x in range(out.shape[1]):
            red, green = f32(dark[y, x, 0]) * to_bytes, f32(dark[y, x, 1]) * to_bytes
            blue, at = f32(dark[y, x, 2]) * to_bytes, columns[x]
            r, g, b = red - cells[at, 0], green - cells[at, 1], blue - cells[at, 2]
            if not np.isnan(g):
                grey, peak = _grey(r, g, b), max(red, green, blue) - black
                r, g, b, noisy = r - grey, g - grey, b - grey, f32(1) - _ramp(peak, _CLEAN)
                false = noisy * _within(r * r + g * g + b * b, _COLOUR_NOISE)
                grey *= noisy * _within(
                    grey * grey, _GREY_NOISE * (f32(2) - _ramp(peak, _BEATS_SOUND))
                )
                red, green = red - false * r - grey, green - false * g - grey
                blue -= false * b + grey

            if bright.shape[2] == 3 or bright[y, x, 3] > 0:
                first, second, third = bright[y, x, 0], bright[y, x, 1], bright[y, x, 2]
                r, g = stand_ins[first, 0] - black, stand_ins[second, 1] - black
                b = stand_ins[third, 2] - black
                clipped = _ramp(f32(max(first, second, third)) * per_white, _CLIPPING)
                white = _ramp(f32(min(first, second, third)) * per_white, _BLEACHING)
                r, b = with_hue_restored(r, g, b, clipped)
                # Brightness comes from the dark frame sooner than colour, which it keeps worse.
                level = _grey(red, green, blue) - black
                excess = max(level / (_grey(r, g, b) + _TINY) - f32(1), f32(0))
                gain = f32(1) + clipped * _ramp(level, _BEATS_CLIPPED) * excess
                sound = _ramp(level, _BEATS_SOUND) * (f32(1) - guessed * clipped)
                own = max(sound, white * _ramp(level, _BEATS_WHITE))
                share = (f32(1) - own) * cells[at, 3]
                red += share * (black + gain * r - red)
                green += share * (black + gain * g - green)
                blue += share * (black + gain * b - blue)
            out[y, x, 0], out[y, x, 1], out[y, x, 2] = _code(red), _code(green), _code(blue)
            if out.shape[2] == 4:
                out[y, x, 3] = _code(f32(dark[y, x, 3]) * to_bytes)


@inline
def _grey(red: np.float32, green: np.float32, blue: np.float32) -> np.float32:
    return f32(0.3) * red + f32(0.59) * green + f32(0.11) * blue  # JPEG's, which it keeps best.


@inline
def _ramp(value: np.float32, span: tuple[np.float32, np.float32]) -> np.float32:
    return unit((value - span[0]) / (span[1] - span[0]))


@inline
def _within(square: np.float32, noise: np.float32) -> np.float32:
    """1 for a difference well within the noise, and 0 for one well beyond it."""
    ratio = square / (noise * noise)
    return f32(1) / (f32(1) + ratio * ratio)


@inline
def _code(value: np.float32) -> np.int32:
    return np.int32(unit(value / f32(255)) * f32(_LEVELS - 1) + f32(0.5))
