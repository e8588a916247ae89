"""From the running mean of `blend.py` to pixels."""

import numpy as np

from ...base.jit import inline, pixel_kernel
from ...tiles.raster import Array
from .arithmetic import greater, lesser, unit, with_hue_restored
from .blend import ALPHA, BLUE, GREEN, RED, RUN, TRUST

_ZERO, _ONE = np.float32(0), np.float32(1)
_FULL_SHORTFALL = np.float32(1 / 8)  # Of a highlight's light, at which the reference takes over.
# This many times past clipping, cameras turn any colour white, and weak channels prove nothing.
_BLEACHING, _BLEACHED = np.float32(1.25), np.float32(2.5)


@pixel_kernel
def finish(
    state: Array, codes: Array, light: Array, trust: Array, matrix: Array, out: Array
) -> None:
    """Fill (pixels, channels) `out` with the light times a colour `matrix`, and with alpha.

    A highlight that came out darker than the reference's `codes` prove it to be returns to the
    reference's colour, as a whole, since lifting one channel would tint it.
    """
    (rr, rg, rb), (gr, gg, gb), (br, bg, bb) = matrix[0], matrix[1], matrix[2]
    for run in range(len(state)):
        planes, span = state[run], slice(run * RUN, (run + 1) * RUN)
        pixels, result = codes[span], out[span]
        for n in range(len(pixels)):
            red, green, blue = planes[RED + n], planes[GREEN + n], planes[BLUE + n]
            r, g, b = pixels[n, 0], pixels[n, 1], pixels[n, 2]
            if trust[max(r, g, b)] < 1 and (pixels.shape[1] == 3 or pixels[n, 3] > 0):
                lift = greater(
                    _lift(red, light[r, 0], trust[r]), _lift(green, light[g, 1], trust[g])
                )
                lift = greater(lift, _lift(blue, light[b, 2], trust[b]))
                proven = greater(greater(light[r, 0], light[g, 1]), light[b, 2])
                excess = greater(greater(red, green), blue) / proven
                lift *= unit((_BLEACHED - excess) / (_BLEACHED - _BLEACHING))
                red += lift * greater(light[r, 0] - red, _ZERO)
                green += lift * greater(light[g, 1] - green, _ZERO)
                blue += lift * greater(light[b, 2] - blue, _ZERO)
            if planes[TRUST + n] < 1:
                red, blue = with_hue_restored(red, green, blue, _ONE - planes[TRUST + n])
            result[n, 0] = rr * red + rg * green + rb * blue
            result[n, 1] = gr * red + gg * green + gb * blue
            result[n, 2] = br * red + bg * green + bb * blue
            if result.shape[1] == 4:
                result[n, 3] = planes[ALPHA + n]


@inline
def _lift(merged: np.float32, proven: np.float32, trust: np.float32) -> np.float32:
    if merged >= proven:
        return _ZERO
    return (_ONE - trust) * lesser((_ONE - merged / proven) / _FULL_SHORTFALL, _ONE)
