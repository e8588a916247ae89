"""Fitting a response curve, after Debevec and Malik (1997).

With g the log of the light that a code stands for, each observation says that g(high) - g(low) is
the step in log exposure between its two frames. Here g is a multiple of sRGB's, plus a smooth
departure, plus a smaller one for each channel.
"""

import numpy as np

from ...files.colour.colorspace import srgb_decode
from ...tiles.raster import Array
from .response import Response, above_black, table_codes
from .transfer import Transfer

_KNOTS = 24
_COEFFICIENTS = 1 + 4 * _KNOTS
_MID_GREY = 0.46  # This code stands for the same light in every channel and every bracket.
_STIFFNESS = 30.0  # Against bending away from the sRGB curve.
_CHANNEL_TIE = 30.0  # Against one channel's curve leaving the others.
_STEP_ERROR = 0.02  # Of a sound tag, from rounding and the shutter.
_WIDE_SPAN = (0.2, 0.75)  # Codes. Over a narrow span, the fit could cheat on its scale.
# Cameras are steeper than sRGB in the shadows and flatter in the highlights, but between these
# codes they have about its contrast.
_AS_SRGB = (0.5, 0.8)
_LIKELY_POWERS = (0.6, 1.15)


def fit_response(
    transfer: Transfer, black: Array, white: float, steps: Array, held: Array | None
) -> tuple[Response, Array]:
    """The response, and the steps between frames that go with it.

    Pixels fix both only up to a common factor. The steps marked `held` settle it, staying near
    their given values; with None, the curve gets the contrast of sRGB instead.
    """
    pairs = len(steps)
    low, high = (above_black(codes, black[transfer.channel], white) for codes in transfer[2:4])
    data = np.hstack(
        [
            _features(high, transfer.channel) - _features(low, transfer.channel),
            -np.eye(pairs)[transfer.pair],
            -np.eye(3 * pairs)[3 * transfer.pair + transfer.channel],
        ]
    )
    prior, wanted = _prior(steps, held)
    # An error of one code matters most in the shadows, and on the shoulder of the curve.
    sigma = np.hypot(transfer.error * (2 / (low + 0.002) + 0.5 / (1.02 - high)), 0.02)
    weights, drift = 1 / sigma**2, np.full(3 * pairs, 0.05)
    for _ in range(6):
        normal = (data.T * weights) @ data + prior.T @ prior
        # The last unknowns take up a white balance that changed, which is rare but can be large.
        normal[-3 * pairs :, -3 * pairs :] += np.diag(1 / (0.002**2 + drift**2 / 8))
        solution = np.linalg.solve(normal, prior.T @ wanted)
        weights, drift = 1 / (sigma**2 + (data @ solution) ** 2 / 2), solution[-3 * pairs :]
    # The last digits depend on how many threads BLAS has, and the picture must not.
    solution = solution.round(6)
    drift = solution[-3 * pairs :]
    found = solution[_COEFFICIENTS : _COEFFICIENTS + pairs] + drift.reshape(-1, 3).mean(axis=1)
    return _response(solution[:_COEFFICIENTS], black, white), found


def with_usual_contrast(response: Response) -> tuple[Response, float]:
    """The response raised to the power that makes it most like a camera's, and that power."""
    ends = response.black + np.array(_AS_SRGB) * (response.white - response.black)
    wanted, own = (
        np.log(b / a) for a, b in (srgb_decode(np.array(_AS_SRGB)), response.decode(ends, 1))
    )
    power = float(np.clip(wanted / max(own, 1e-3), *_LIKELY_POWERS))
    grey = srgb_decode(np.array([_MID_GREY]))
    return Response(response.codes, grey * (response.light / grey) ** power), power


def _features(levels: Array, channels: Array) -> Array:
    """Columns whose weighted sum is g. Knots crowd at both ends, where real curves bend."""
    position = np.log((levels + 0.03) / (1.06 - levels))
    first, last = np.log(0.03 / 1.06), np.log(1.03 / 0.06)
    position = (position - first) / (last - first) * (_KNOTS - 1)
    basis = np.maximum(1 - abs(position[:, None] - np.arange(_KNOTS)), 0)
    own = [basis * (channels == channel)[:, None] for channel in range(3)]
    return np.column_stack([np.log(srgb_decode(levels) + 1e-9), basis, *own])


def _prior(steps: Array, held: Array | None) -> tuple[Array, Array]:
    """Equations on the unknowns that hold where the data are silent."""
    unknowns = np.eye(_COEFFICIENTS + 4 * len(steps))
    shared, *own = unknowns[1:_COEFFICIENTS].reshape(4, _KNOTS, -1)
    step_rows, drift_rows = np.split(unknowns[_COEFFICIENTS:], [len(steps)])
    equations: list[tuple[Array, Array | float]] = [
        (unknowns[:1] * 3, 3.0),
        (shared[:1], 0.0),
        (np.diff(shared, 2, axis=0) * _STIFFNESS, 0.0),
        (np.diff(shared, axis=0) * 3, 0.0),
        (drift_rows.reshape(len(steps), 3, -1).sum(axis=1) * 1e3, 0.0),
    ]
    for departure in own:
        equations.append((departure[:1], 0.0))
        equations.append((np.diff(departure, axis=0) * _CHANNEL_TIE, 0.0))
        equations.append((np.diff(departure, 2, axis=0) * 4 * _STIFFNESS, 0.0))
    pull = np.where(False if held is None else held, 1 / _STEP_ERROR, np.full(len(steps), 0.01))
    equations.append((step_rows * pull[:, None], steps * pull))
    # Scaling everything down would shrink every error, so the scale is fixed outright.
    if held is None:
        low, high = (_features(np.full(3, end), np.arange(3)).mean(axis=0) for end in _WIDE_SPAN)
        scale, value = (high - low) @ unknowns[:_COEFFICIENTS], high[0] - low[0]
    else:
        scale, value = step_rows[held].sum(axis=0), steps[held].sum()
    equations.append((scale[None] * 1e4, value * 1e4))
    wanted = [np.broadcast_to(value, len(rows)) for rows, value in equations]
    return np.concatenate([rows for rows, _ in equations]), np.concatenate(wanted)


def _response(coefficients: Array, black: Array, white: float) -> Response:
    codes = table_codes(white)
    light = np.empty((len(codes), 3))
    for channel in range(3):
        levels = above_black(codes, black[channel], white)
        g = _features(np.r_[_MID_GREY, levels], np.full(len(codes) + 1, channel)) @ coefficients
        rising = np.exp(np.minimum(g[1:] - g[0], 10)) * srgb_decode(np.array([_MID_GREY]))
        # Dips are levelled outwards from the middle, which the data know best.
        middle = np.searchsorted(levels, _MID_GREY)
        rising[middle:] = np.maximum.accumulate(rising[middle:])
        rising[middle::-1] = np.minimum.accumulate(rising[middle::-1])
        light[:, channel] = rising * (levels > 0) + 1e-6 * levels
    return Response(codes, light)
