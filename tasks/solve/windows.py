"""The window system, without a matrix. Each window that lies wholly inside the image adds

    w [ sum_j (u_j - p x_j - q)^2 + l (p - p*)^2 + t (q - q*)^2 ]

to the energy, with p and q at their best (Shan, Jia and Brown 2010, eqs. 3 and 17-18; Gu et al.
2012, eq. 6). Applying S is fitting p and q in every window and summing the misfits back. Values are
always taken relative to the window's centre, which is what makes float32 enough.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.jit import kernel
from ..tiles.grid import Box
from ..tiles.raster import Array
from .cg import FEWEST_ITERATIONS
from .contrast_modes import ModePreconditioner
from .lanes import LANES, load, positive_part, store, total, trailing, zeros

# Past this ratio of a window's variance to l, float32 loses the softest modes of S.
_FLOAT32_CONTRAST = 3e5


def stiffness_of(window: int) -> float:
    """The windows' energy at each pixel, per unit of squared gradient, where x is flat."""
    return window**2 * (window**2 - 1) / 12


class Terms(NamedTuple):
    """Each pixel's x, and the terms of the window centred on it."""

    x: Array
    slope: Array  # p*
    slope_weight: Array | float  # l
    weight: Array | float = 1.0  # w
    offset: Array | float = 0.0  # q*
    offset_weight: Array | float = 0.0  # t


@dataclass(frozen=True)
class WindowSystem:
    shape: tuple[int, ...]
    terms: Callable[[Box], Terms]
    window: int = 3
    wrap: bool = False

    @property
    def reach(self) -> int:
        return self.window - 1

    def local(self, box: Box, solution: Array, dtype: type[np.floating[Any]]) -> "LocalWindows":
        terms = self.terms(box)
        local = LocalWindows(terms, self.window, solution, dtype)
        if dtype is np.float32 and local.too_soft:
            return LocalWindows(terms, self.window, solution, np.float64)
        return local


class LocalWindows:
    fewest_iterations = FEWEST_ITERATIONS

    def __init__(
        self, terms: Terms, window: int, solution: Array, dtype: type[np.floating[Any]]
    ) -> None:
        height, width = shape = terms.x.shape
        # A constant term becomes a single row, which the kernels reuse.
        self._x, *others = (
            np.full((1, width), term, dtype)
            if np.ndim(term) == 0
            else np.require(term, dtype, ["C", "W"])
            for term in terms
        )
        self.floating = not others[-1].any()
        uniform = self.floating and np.ndim(terms.weight) == 0
        self._side = (0,) * window  # A tuple's length is a constant to the compiler.
        self._gain, self._lever = np.empty(shape, dtype), np.empty(shape, dtype)
        self._share = np.empty((1 if uniform else height, width), dtype)
        self._softness = np.zeros(shape, dtype)
        self._mass = np.zeros((1 if self.floating else height, width), dtype)
        self.residual, self.diagonal = np.zeros(shape, dtype), np.zeros(shape, dtype)
        self.too_soft = _set_up(
            self._side,
            np.require(solution, dtype, ["C", "W"]),
            self._x,
            (others[0], others[1], others[2], others[3], others[4]),
            (self._gain, self._lever, self._share, self._softness, self._mass),
            self.residual,
            self.diagonal,
        )

    def apply(self, vector: Array, out: Array) -> float:
        return _apply(
            self._side, self._x, self._gain, self._lever, self._share, self.diagonal, vector, out
        )

    def preconditioner(self, hold: Array | None) -> ModePreconditioner:
        mass = None if self.floating else self._mass
        return ModePreconditioner(
            self._x, self.diagonal, self._softness, mass, hold, len(self._side)
        )


@kernel
def _set_up(
    side_tuple: tuple[int, ...],
    u: Array,
    x: Array,
    terms: tuple[Array, Array, Array, Array, Array],
    coefficients: tuple[Array, Array, Array, Array, Array],
    residual: Array,
    diagonal: Array,
) -> bool:
    """Work out each window's coefficients, and add its part of b - S u and of the diagonal.

    A window's fit to v is p = gain (C + lever V) and, at its centre, share V + lever p, where V is
    the sum of v, and C that of (x - centre's x) v. The weight w is folded into gain and share.
    These three are kept at the window's top right pixel, and the lanes stand there too.
    """
    side, (height, width) = len(side_tuple), x.shape
    half, reach, m = side // 2, side - 1, side * side
    slopes, slope_weights, weights, offsets, offset_weights = terms
    gains, levers, shares, softnesses, masses = coefficients
    inside = np.ones((1, width - reach), x.dtype)
    soft = zero = zeros(x)
    for top in range(height - reach):
        y = top + half
        last_d = last_e = last_dd = last_de = last_x = last_u = zero
        last_w = last_p = last_fit = last_x0 = last_u0 = zero
        for i in range(0, width + reach, LANES):
            # Sums of d = x - centre's x and e = u - centre's u: down each column, then across.
            here_x, here_u = load(x, y, i), load(u, y, i)
            d = e = dd = de = zero
            for j in range(side):
                dx, du = load(x, top + j, i) - here_x, load(u, top + j, i) - here_u
                d, e, dd, de = d + dx, e + du, dd + dx * dx, de + dx * du
            xs, us = trailing(last_x, here_x, side_tuple), trailing(last_u, here_u, side_tuple)
            ds, es = trailing(last_d, d, side_tuple), trailing(last_e, e, side_tuple)
            dds, des = trailing(last_dd, dd, side_tuple), trailing(last_de, de, side_tuple)
            last_d, last_e, last_dd, last_de, last_x, last_u = d, e, dd, de, here_x, here_u
            x0, u0 = xs[half], us[half]
            d = e = dd = de = zero
            for j in range(side):
                dx, du = xs[j] - x0, us[j] - u0
                column_d, column_e = ds[j] + side * dx, es[j] + side * du
                d, e = d + column_d, e + column_e
                dd, de = dd + dds[j] + dx * (ds[j] + column_d), de + des[j] + dx * column_e
                de += du * ds[j]

            valid, centre = load(inside, 0, i - reach), i - half
            w = valid * load(weights, min(y, len(weights) - 1), centre)
            slope_weight = load(slope_weights, min(y, len(slope_weights) - 1), centre) + (1 - valid)
            offset_weight = load(offset_weights, min(y, len(offset_weights) - 1), centre)
            shift, pull = d / m, offset_weight / (m + offset_weight)
            spread, mean = positive_part(dd - d * shift), x0 + shift
            excess = u0 + e / m - load(offsets, min(y, len(offsets) - 1), centre)
            inverse = valid / (spread + slope_weight + m * pull * mean * mean)
            covariance = de - e * shift + slope_weight * load(slopes, y, centre)
            p = (covariance + m * pull * mean * excess) * inverse
            fit = e / m - pull * (excess - p * mean) - p * shift
            gain = w * inverse
            store(gains, top, i, gain)
            store(levers, top, i, pull * mean - shift)
            store(shares, min(top, len(shares) - 1), i, w * (1 - pull) / m)
            store(softnesses, y, centre, gain * spread * slope_weight)
            mass = gain * m * pull * (spread + slope_weight)
            store(masses, min(y, len(masses) - 1), centre, mass)
            soft += positive_part(valid * spread - _FLOAT32_CONTRAST * slope_weight)

            # The misfits, summed across for the column `reach` to the left, then down it.
            ws, ps = trailing(last_w, w, side_tuple), trailing(last_p, p, side_tuple)
            x0s, u0s = trailing(last_x0, x0, side_tuple), trailing(last_u0, u0, side_tuple)
            fits = trailing(last_fit, fit, side_tuple)
            last_w, last_p, last_fit, last_x0, last_u0 = w, p, fit, x0, u0
            w = p = fit = zero
            for j in range(side):
                w, p = w + ws[j], p + ws[j] * ps[j]
                fit += ws[j] * (fits[j] + ps[j] * (xs[0] - x0s[j]) - (us[0] - u0s[j]))
            left = i - reach
            for row in range(top, top + side):
                misfit = fit + p * (load(x, row, left) - xs[0]) - w * (load(u, row, left) - us[0])
                store(residual, row, left, load(residual, row, left) + misfit)
                store(diagonal, row, left, load(diagonal, row, left) + w)
    return bool(total(soft) > 0)


@kernel
def _apply(
    side_tuple: tuple[int, ...],
    x: Array,
    gain: Array,
    lever: Array,
    share: Array,
    diagonal: Array,
    v: Array,
    out: Array,
) -> float:
    """Box sums down then across to fit each window, and across then down to sum the fits back."""
    side, (height, width) = len(side_tuple), x.shape
    half, reach = side // 2, side - 1
    fitted = np.zeros((side, (width // LANES + 2) * LANES), x.dtype)  # A ring of unfinished rows.
    zero, energy = zeros(x), 0.0
    for y in range(height):
        last_v = last_c = last_x = last_p = last_fit = last_x0 = row_energy = zero
        for i in range(0, width + reach, LANES):
            left, finished = i - reach, load(fitted, y % side, i)
            if y + reach < height:
                here_x, sum_v, sum_c = load(x, y + half, i), zero, zero
                for j in range(side):
                    value = load(v, y + j, i)
                    sum_v += value
                    if j != half:
                        sum_c += (load(x, y + j, i) - here_x) * value
                vs, cs = trailing(last_v, sum_v, side_tuple), trailing(last_c, sum_c, side_tuple)
                xs = trailing(last_x, here_x, side_tuple)
                last_v, last_c, last_x = sum_v, sum_c, here_x
                sum_v = sum_c = zero
                for j in range(side):
                    sum_v, sum_c = sum_v + vs[j], sum_c + cs[j]
                    if j != half:
                        sum_c += (xs[j] - xs[half]) * vs[j]
                arm = load(lever, y, i)
                p = load(gain, y, i) * (sum_c + arm * sum_v)
                fit = load(share, min(y, len(share) - 1), i) * sum_v + arm * p
                ps, fits = trailing(last_p, p, side_tuple), trailing(last_fit, fit, side_tuple)
                x0s = trailing(last_x0, xs[half], side_tuple)
                last_p, last_fit, last_x0 = p, fit, xs[half]
                p = fit = zero
                for j in range(side):
                    p, fit = p + ps[j], fit + fits[j]
                    if j != half:
                        fit += ps[j] * (xs[0] - x0s[j])
                finished += fit + p * (load(x, y, left) - xs[0])
                for j in range(1, side):
                    part = fit if j == half else fit + p * (load(x, y + j, left) - xs[0])
                    if j < reach:
                        part += load(fitted, (y + j) % side, i)
                    store(fitted, (y + j) % side, i, part)
            value = load(v, y, left)
            result = load(diagonal, y, left) * value - finished
            store(out, y, left, result)
            row_energy += result * value
        energy += total(row_energy)
    return energy
