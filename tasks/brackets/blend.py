"""The running mean of the frames, pixel by pixel.

Pixels are taken in reading order, in runs of `RUN`. A run's state is one row of an array, made of
the planes named below, so that the arithmetic uses vector instructions and rounds alike for
every pixel, wherever its tile begins.
"""

import numpy as np

from ..base.jit import inline, kernel
from ..tiles.raster import Array
from .cubic import greater, lesser

RUN = 256

# Where each plane starts. TRUST falls to 0 where the light is only known to be at least this much.
# HIDDEN says how far the darkest frame was left out.
RED, GREEN, BLUE, WEIGHT, TRUST, ALPHA, HIDDEN = range(0, 7 * RUN, RUN)
STATE_LENGTH = HIDDEN + RUN

_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-30)
_NEARLY_CLIPPED = np.float32(0.25)  # A trust below which a channel may have begun to clip.
_FITS_FROM = np.float32(2 / 3)  # Of the light that is known to be there; less is another thing.
_FULL_DOUBT = np.float32(1 / 8)  # The loss of trust at which a code may be a clipped one.
_FULL_SHORTFALL = np.float32(1 / 8)  # Of a highlight's light, at which the reference takes over.
# This many times past clipping, cameras turn any colour white, and weak channels prove nothing.
_BLEACHING, _BLEACHED = np.float32(1.25), np.float32(2.5)
_LOST = np.float32(50)  # The square of the signal-to-noise ratio below which a pixel is doubtful.
_FADE_HASTE = np.float32(16)
_NOISE_ALLOWANCE = np.float32(8)  # The squared miss, in variances, that halves a followed pixel.


@kernel
def add_frame(
    codes: Array,
    curves: tuple[Array, Array, Array, Array],
    gain: np.float32,
    is_first: bool,
    is_followed: bool,
    mask: Array,
    followed: Array,
    state: Array,
) -> None:
    """Blend (pixels, channels) `codes` into the `state`, where the (runs, RUN) `mask` allows.

    `curves` are the light, weight, trust and clipping of each code, and `gain` takes the light to
    the reference's scale. A frame that `is_followed` was moved by optical flow; its mask is
    given again as `followed` with the unmoved frame, which must keep out of there.
    """
    new = np.zeros(STATE_LENGTH, np.float32)
    new[ALPHA:HIDDEN] = 1
    for run in range(len(state)):
        if is_followed and not mask[run].any():
            continue
        pixels = codes[run * RUN : (run + 1) * RUN]
        _decode(pixels, curves, new)
        if is_first:
            _begin(new, state[run])
        else:
            _blend(new, gain, is_followed, mask[run], followed[run], state[run])


@inline
def _decode(pixels: Array, curves: tuple[Array, Array, Array, Array], new: Array) -> None:
    table, weights, trust, clipped = curves
    u, channels, per_code = np.uint64, pixels.shape[1], _ONE / np.float32(len(table) - 1)
    codes, light = pixels.reshape(-1), table.reshape(-1)
    for n in range(len(pixels)):  # Unsigned, so that no index is checked for wrapping around.
        at = u(n * channels)
        r, g, b = u(codes[at]), u(codes[at + u(1)]), u(codes[at + u(2)])
        peak = u(max(r, g, b))
        red, green, blue = light[u(3) * r], light[u(3) * g + u(1)], light[u(3) * b + u(2)]
        own = trust[peak]
        if own < _NEARLY_CLIPPED:
            # A clipped channel is taken to be the brightest, so a full clip is neutral.
            brightest = greater(greater(red, green), blue)
            red += clipped[r] * (brightest - red)
            green += clipped[g] * (brightest - green)
            blue += clipped[b] * (brightest - blue)
        new[RED + n], new[GREEN + n], new[BLUE + n] = red, green, blue
        new[WEIGHT + n], new[TRUST + n] = weights[peak], own
    if channels == 4:
        for n in range(len(pixels)):
            new[ALPHA + n] = np.float32(codes[4 * n + 3]) * per_code


@inline
def _begin(new: Array, state: Array) -> None:
    """Even where it is invalid, the reference stands in until a valid frame comes."""
    for n in range(STATE_LENGTH):
        state[n] = new[n]
    for n in range(RUN):
        state[WEIGHT + n] *= state[TRUST + n] * state[ALPHA + n]
        state[TRUST + n] = _certainty(state[TRUST + n]) * state[ALPHA + n]


@inline
def _certainty(trust: np.float32) -> np.float32:
    """A code that has lost half its weight to the curve's shoulder is still mostly right."""
    return trust * (np.float32(2) - trust)


@inline
def _blend(
    new: Array, gain: np.float32, is_followed: bool, mask: Array, followed: Array, state: Array
) -> None:
    """Masks and trust scale a frame's share of the mean, not its weight.

    A long exposure outweighs the rest so heavily that even a sliver of its weight would decide
    the pixel: soft masks would act like hard ones, and nearly clipped codes would grey a flame.
    """
    is_darker, precision = gain > 1, _ONE / (gain * gain)
    for n in range(RUN):
        red, green, blue = new[RED + n] * gain, new[GREEN + n] * gain, new[BLUE + n] * gain
        old_red, old_green, old_blue = state[RED + n], state[GREEN + n], state[BLUE + n]
        alpha, total, known = new[ALPHA + n], state[WEIGHT + n], state[TRUST + n]
        trust, weight = new[TRUST + n] * alpha, new[WEIGHT + n] * precision
        so_far = greater(greater(old_red, old_green), old_blue)
        ratio = greater(greater(red, green), blue) / (so_far + _TINY)
        fits = _unit((ratio - _FITS_FROM) / (_ONE - _FITS_FROM))
        red, green, blue = red - old_red, green - old_green, blue - old_blue
        share, sure = weight / (total + weight), _certainty(new[TRUST + n]) * alpha
        used = fills = mask[n]  # How far the frame joins what is known, and supplies the rest.

        if is_followed:  # Flow is believed only as far as the noise could explain what is left.
            miss = (red * red + green * green + blue * blue) * total * share
            miss /= np.float32(3) * _NOISE_ALLOWANCE
            used, fills = used / (_ONE + miss * miss), fills * fits
        elif is_darker:  # Where all so far was clipped, even a frame that moved is better.
            fills += (_ONE - fills) * fits
            fills *= _unit((_ONE - followed[n]) / (_ONE - known + _TINY))
        floor = _ZERO
        if is_darker:
            # What is not yet known comes from here, even if a channel is clipped here too.
            used += (_ONE - known) * (fills - used)
            # Where a followed frame fades, the unmoved one is mixed in next, not the clipped light.
            takes = _unit(mask[n] * _FADE_HASTE) * fits if is_followed else fills
            share = greater(used * share * sure, takes * (_ONE - known))
        else:
            # Where all so far was lost in noise, even a clipped frame says how much light there is.
            floor = known * (alpha - sure) * used * _unit(_ONE - total * so_far * so_far / _LOST)
            fills = used = used * (_ONE - (_ONE - fits) * _unit((_ONE - trust) / _FULL_DOUBT))
            share *= used * sure
        if state[ALPHA + n] == 0 and not is_followed:
            share = used = fills = _ONE
        if alpha == 0:
            share = used = fills = _ZERO
        floor *= _ONE - share

        state[RED + n] = old_red + share * red + floor * greater(red, _ZERO)
        state[GREEN + n] = old_green + share * green + floor * greater(green, _ZERO)
        state[BLUE + n] = old_blue + share * blue + floor * greater(blue, _ZERO)
        state[WEIGHT + n] = total + used * trust * weight
        state[TRUST + n] = known + (_ONE - known) * fills * sure
        state[ALPHA + n] = greater(state[ALPHA + n], _ZERO if is_followed else alpha)
        state[HIDDEN + n] = _ONE - greater(fills, followed[n]) if is_darker else state[HIDDEN + n]


@kernel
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
                lift *= _unit((_BLEACHED - excess) / (_BLEACHED - _BLEACHING))
                red += lift * greater(light[r, 0] - red, _ZERO)
                green += lift * greater(light[g, 1] - green, _ZERO)
                blue += lift * greater(light[b, 2] - blue, _ZERO)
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


@inline
def _unit(value: np.float32) -> np.float32:
    return lesser(greater(value, _ZERO), _ONE)
