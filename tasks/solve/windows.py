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

from ..jit import kernel
from ..tiles.grid import Box
from ..tiles.raster import Array
from .contrast_modes import ModePreconditioner

# Past this ratio of a window's variance to l, float32 loses the softest modes of S.
_FLOAT32_CONTRAST = 3e5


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
            window,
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
    side: int,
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
    """
    real = x.dtype.type
    count, half, m = x.shape[1] - side + 1, side // 2, real(side * side)
    sum_d, sum_dd = np.empty(count, x.dtype), np.empty(count, x.dtype)
    sum_e, sum_de = np.empty(count, x.dtype), np.empty(count, x.dtype)
    fit_centre, fit_slope = np.empty(count, x.dtype), np.empty(count, x.dtype)
    soft = 0
    for top in range(x.shape[0] - side + 1):
        y = top + half
        x0, u0 = x[y, half:], u[y, half:]
        for i in range(count):
            sum_d[i] = sum_dd[i] = sum_e[i] = sum_de[i] = 0
        for j in range(side * side):
            xj, uj = x[top + j // side, j % side :], u[top + j // side, j % side :]
            for i in range(count):
                d, e = xj[i] - x0[i], uj[i] - u0[i]
                sum_d[i] += d
                sum_dd[i] += d * d
                sum_e[i] += e
                sum_de[i] += d * e
        slope, slope_weight = terms[0][y, half:], terms[1][y % len(terms[1]), half:]
        weight, offset = terms[2][y % len(terms[2]), half:], terms[3][y % len(terms[3]), half:]
        offset_weight = terms[4][y % len(terms[4]), half:]
        gain, lever = coefficients[0][top], coefficients[1][top]
        share, softness = coefficients[2][top % len(coefficients[2])], coefficients[3][y, half:]
        mass = coefficients[4][y % len(coefficients[4]), half:]
        for i in range(count):  # Split in three, as the compiler vectorises only so many arrays.
            shift = sum_d[i] / m
            sum_dd[i] = max(sum_dd[i] - sum_d[i] * shift, real(0))
            sum_de[i] += slope_weight[i] * slope[i] - sum_e[i] * shift
            sum_d[i] = shift
            soft += sum_dd[i] > real(_FLOAT32_CONTRAST) * slope_weight[i]
        for i in range(count):
            mean, pull = x0[i] + sum_d[i], offset_weight[i] / (m + offset_weight[i])
            excess = u0[i] + sum_e[i] / m - offset[i]
            gain[i] = inverse = real(1) / (sum_dd[i] + slope_weight[i] + m * pull * mean * mean)
            p = (sum_de[i] + m * pull * mean * excess) * inverse
            fit_centre[i] = sum_e[i] / m - pull * (excess - p * mean) - p * sum_d[i]
            fit_slope[i] = p
            lever[i], sum_e[i] = pull * mean - sum_d[i], pull
        for i in range(count):
            gain[i] *= weight[i]
            share[i] = weight[i] * (real(1) - sum_e[i]) / m
            softness[i] = gain[i] * sum_dd[i] * slope_weight[i]
            mass[i] = gain[i] * m * sum_e[i] * (sum_dd[i] + slope_weight[i])
        for j in range(side * side):
            row, left = top + j // side, j % side
            xj, uj = x[row, left:], u[row, left:]
            misfit, total = residual[row, left:], diagonal[row, left:]
            for i in range(count):
                fitted = fit_centre[i] + fit_slope[i] * (xj[i] - x0[i])
                misfit[i] += weight[i] * (fitted - (uj[i] - u0[i]))
                total[i] += weight[i]
    return soft > 0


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
    side, real = len(side_tuple), x.dtype.type
    (height, width), half = x.shape, side // 2
    column_v, column_c = np.empty(width, x.dtype), np.empty(width, x.dtype)
    centres, slopes = np.zeros(width + side, x.dtype), np.zeros(width + side, x.dtype)
    # The last `side` rows of windows: their summed fits, and the x that these are relative to.
    ring_centre, ring_slope = np.zeros((side, width), x.dtype), np.zeros((side, width), x.dtype)
    ring_x = np.zeros((side, width + side), x.dtype)
    energy = 0.0
    for y in range(height):
        summed_centre, summed_slope = ring_centre[y % side], ring_slope[y % side]
        if y + side <= height:
            x0, rows_x, rows_v = ring_x[y % side], x[y : y + side], v[y : y + side]
            for i in range(width):
                total = moment = real(0)
                for j in range(side):
                    total += rows_v[j, i]
                    if j != half:
                        moment += (rows_x[j, i] - rows_x[half, i]) * rows_v[j, i]
                column_v[i], column_c[i], x0[i + half] = total, moment, rows_x[half, i]
            gains, levers, shares = gain[y], lever[y], share[y % len(share)]
            for i in range(width - side + 1):
                total = moment = real(0)
                for j in range(side):
                    total += column_v[i + j]
                    moment += column_c[i + j]
                    if j != half:
                        moment += (x0[i + half + j] - x0[i + 2 * half]) * column_v[i + j]
                p = gains[i] * (moment + levers[i] * total)
                slopes[i + side - 1], centres[i + side - 1] = p, shares[i] * total + levers[i] * p
            for i in range(width):
                total = moment = real(0)
                for j in range(side):
                    total += centres[i + j]
                    moment += slopes[i + j]
                    if j != half:
                        total += slopes[i + j] * (x0[i + half] - x0[i + j])
                summed_centre[i], summed_slope[i] = total, moment
        else:
            for i in range(width):
                summed_centre[i] = summed_slope[i] = 0
        row_x, row_v, row_diagonal, row_out = x[y], v[y], diagonal[y], out[y]
        row_energy = real(0)
        for i in range(width):
            total = row_diagonal[i] * row_v[i]
            for j in range(side):
                total -= ring_centre[j, i] + ring_slope[j, i] * (row_x[i] - ring_x[j, i + half])
            row_out[i] = total
            row_energy += total * row_v[i]
        energy += row_energy
    return energy
