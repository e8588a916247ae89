"""The running mean of the frames, pixel by pixel.

Pixels are taken in reading order, in runs of `RUN`. A run's state is one row of an array, made of
the planes named below, so that the arithmetic uses vector instructions and rounds alike for
every pixel, wherever its tile begins.
"""

import numpy as np

from ...base.jit import inline, kernel
from ...tiles.raster import Array
from .arithmetic import greater, unit

RUN = 256

# Where each plane starts. TRUST falls to 0 where the light is only known to be at least this much.
# HIDDEN says how far a clipped pixel was masked in the darker frames, and so is only guessed.
RED, GREEN, BLUE, WEIGHT, TRUST, ALPHA, HIDDEN = range(0, 7 * RUN, RUN)
STATE_LENGTH = HIDDEN + RUN

_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-30)
_NEARLY_CLIPPED = np.float32(0.25)  # A trust below which a channel may have begun to clip.
_FAR_DARKER = np.float32(9)  # A frame with this gain is too noisy to add to a settled pixel.
_SETTLED = np.float32(0.999)
_FITS_FROM = np.float32(2 / 3)  # Of the light that is known to be there; less is another thing.
_MAYBE_CLIPPED = np.float32(1 / 8)  # The loss of trust at which a code may be a clipped one.
_LOST = np.float32(
    50
)  # The square of the signal-to-noise ratio below which a pixel is lost in noise.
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
        pixels = codes[run * RUN : (run + 1) * RUN]
        if not is_first and _adds_nothing(
            pixels, curves[2], gain, is_followed, mask[run], state[run]
        ):
            continue
        _decode(pixels, curves, new)
        if is_first:
            _begin(new, state[run])
        # Given constants, the compiler leaves the other cases' arithmetic out of the loop.
        elif is_followed:
            _blend(new, gain, True, bool(gain > 1), mask[run], followed[run], state[run])
        elif gain > 1:
            _blend(new, gain, False, True, mask[run], followed[run], state[run])
        else:
            _blend(new, gain, False, False, mask[run], followed[run], state[run])


@inline
def _adds_nothing(
    pixels: Array, trust: Array, gain: np.float32, is_followed: bool, mask: Array, state: Array
) -> bool:
    """Whether `_blend` would leave the whole run exactly as it is."""
    if mask[0] == 0 or is_followed:
        masked = True
        for n in range(RUN):
            masked &= mask[n] == 0
        if masked and (is_followed or gain <= 1):
            return is_followed or _all_settled(state)
    if gain > 1:
        return bool(gain > _FAR_DARKER) and _all_settled(state)
    for n in range(len(pixels)):
        if trust[max(pixels[n, 0], pixels[n, 1], pixels[n, 2])] > 0:
            return False
    clear = True
    for n in range(RUN):
        clear &= bool(_lostness(state, n) == 0)
    return clear and _all_settled(state)


@inline
def _all_settled(state: Array) -> bool:
    settled = True
    for n in range(RUN):
        settled &= _is_settled(state, n)
    return settled


@inline
def _is_settled(state: Array, n: int) -> bool:
    return bool((state[TRUST + n] > _SETTLED) & (state[ALPHA + n] == 1))


@inline
def _lostness(state: Array, n: int) -> np.float32:
    """From 0 to 1: how far the mean so far is lost in its noise."""
    so_far = greater(greater(state[RED + n], state[GREEN + n]), state[BLUE + n])
    return unit(_ONE - state[WEIGHT + n] * so_far * so_far / _LOST)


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
        state[HIDDEN + n] = _ONE - state[TRUST + n]


@inline
def _certainty(trust: np.float32) -> np.float32:
    """A code that has lost half its weight to the curve's shoulder is still mostly right."""
    return trust * (np.float32(2) - trust)


@inline
def _blend(
    new: Array,
    gain: np.float32,
    is_followed: bool,
    is_darker: bool,
    mask: Array,
    followed: Array,
    state: Array,
) -> None:
    """Masks and trust scale a frame's share of the mean, not its weight.

    A long exposure outweighs the rest so heavily that even a sliver of its weight would decide
    the pixel: soft masks would act like hard ones, and nearly clipped codes would grey a flame.
    """
    precision = _ONE / (gain * gain)
    for n in range(RUN):
        red, green, blue = new[RED + n] * gain, new[GREEN + n] * gain, new[BLUE + n] * gain
        old_red, old_green, old_blue = state[RED + n], state[GREEN + n], state[BLUE + n]
        alpha, total, known = new[ALPHA + n], state[WEIGHT + n], state[TRUST + n]
        trust, weight = new[TRUST + n] * alpha, new[WEIGHT + n] * precision
        so_far = greater(greater(old_red, old_green), old_blue)
        ratio = greater(greater(red, green), blue) / (so_far + _TINY)
        fits = unit((ratio - _FITS_FROM) / (_ONE - _FITS_FROM))
        red, green, blue = red - old_red, green - old_green, blue - old_blue
        share, sure = weight / (total + weight), _certainty(new[TRUST + n]) * alpha
        used = fills = mask[n]  # How far the frame joins what is known, and supplies the rest.

        if is_followed:  # Flow is believed only as far as the noise could explain what is left.
            miss = (red * red + green * green + blue * blue) * total * share
            miss /= np.float32(3) * _NOISE_ALLOWANCE
            used, fills = used / (_ONE + miss * miss), fills * fits
        elif is_darker:  # Where all so far was clipped, even a frame that moved is better.
            fills += (_ONE - fills) * fits
            fills *= unit((_ONE - followed[n]) / (_ONE - known + _TINY))
        floor = _ZERO
        if is_darker:
            # What is not yet known comes from here, even if a channel is clipped here too.
            used += (_ONE - known) * (fills - used)
            # Where a followed frame fades, the unmoved one is mixed in next, not the clipped light.
            takes = unit(mask[n] * _FADE_HASTE) * fits if is_followed else fills
            share = greater(used * share * sure, takes * (_ONE - known))
        else:
            # Where all so far was lost in noise, even a clipped frame says how much light there is.
            floor = known * (alpha - sure) * used * _lostness(state, n)
            fills = used = used * (_ONE - (_ONE - fits) * unit((_ONE - trust) / _MAYBE_CLIPPED))
            share *= used * sure
        if state[ALPHA + n] == 0 and not is_followed:
            share = used = fills = _ONE
        is_needless = (gain > _FAR_DARKER) & _is_settled(state, n)
        if (alpha == 0) | is_needless:
            share = used = fills = _ZERO
        floor *= _ONE - share

        state[RED + n] = old_red + share * red + floor * greater(red, _ZERO)
        state[GREEN + n] = old_green + share * green + floor * greater(green, _ZERO)
        state[BLUE + n] = old_blue + share * blue + floor * greater(blue, _ZERO)
        state[WEIGHT + n] = total + used * trust * weight
        state[TRUST + n] = known + (_ONE - known) * fills * sure
        state[ALPHA + n] = greater(state[ALPHA + n], _ZERO if is_followed else alpha)
        if is_darker and not is_followed:
            # The blurred rim of a passer-by may fit a clipped sky, and yet be darker than it.
            masked = state[HIDDEN + n] * (_ONE - greater(mask[n] * alpha, followed[n]))
            unfilled = (_ONE - state[TRUST + n]) * (_ONE - greater(fills, followed[n]))
            state[HIDDEN + n] = state[HIDDEN + n] if is_needless else greater(masked, unfilled)
