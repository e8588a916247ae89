"""TMQI's local structural score, summed over the 11x11 windows of a block."""

import math
from typing import Any

import numpy as np

from ..base.fastmath import exp2
from ..base.jit import inline, kernel
from ..tiles.raster import Array

f32 = np.float32

WINDOW = 11
_GAUSSIAN = np.exp(-((np.arange(WINDOW) - 5.0) ** 2) / (2 * 1.5**2))
_TAPS = (_GAUSSIAN / _GAUSSIAN.sum()).astype(f32)


def visibility_threshold(scale: int) -> f32:
    """The deviation that is just visible, from Mannos and Sakrison's contrast sensitivity."""
    frequency = 0.114 * 16 / 2**scale
    return f32(128 / (1.4 * 260 * (0.0192 + frequency) * math.exp(-(frequency**1.1))))


@inline
def _visible(deviation: Any, threshold: Any) -> Any:
    """The normal CDF around the threshold (Abramowitz and Stegun 26.2.17, good to 1e-7)."""
    z = f32(3) * (deviation / threshold - f32(1))
    t = f32(1) / (f32(1) + f32(0.2316419) * abs(z))
    high = f32(1.781477937) + t * (f32(-1.821255978) + t * f32(1.330274429))
    series = t * (f32(0.319381530) + t * (f32(-0.356563782) + t * high))
    tail = f32(0.39894228) * exp2(f32(-0.72134752) * min(z * z, f32(64))) * series
    return f32(1) - tail if z > 0 else tail


@inline
def _score(hdr_variance: Any, ldr_variance: Any, covariance: Any, threshold: Any) -> Any:
    hdr, ldr = np.sqrt(max(hdr_variance, f32(0))), np.sqrt(max(ldr_variance, f32(0)))
    a, b = _visible(hdr, threshold), _visible(ldr, threshold)
    strength = (f32(2) * a * b + f32(0.01)) / (a * a + b * b + f32(0.01))
    return strength * (covariance + f32(10)) / (hdr * ldr + f32(10))


@inline
def _add_tap(sums: Any, x: Any, weight: Any, p: Any, q: Any) -> None:
    sums[0][x] += weight * p
    sums[1][x] += weight * q
    sums[2][x] += weight * p * p
    sums[3][x] += weight * q * q
    sums[4][x] += weight * p * q


@kernel
def window_scores(hdr: Array, ldr: Array, threshold: f32) -> tuple[float, int]:
    """The sum and number of the scores of all windows that lie inside and hold no NaN.

    Moments are taken about each window's centre. Raw moments of values near 2^32 would leave
    rounding noise above the threshold, even in float64.
    """
    width = max(hdr.shape[1] - WINDOW + 1, 0)
    # For the last rows, then for whole windows: two means, two squares and the product.
    moments = np.zeros((WINDOW + 1, 5, width), f32)
    full = moments[WINDOW]
    window = full[0], full[1], full[2], full[3], full[4]
    total, count = 0.0, 0
    for y in range(hdr.shape[0]):
        row = moments[y % WINDOW]
        row.fill(0)
        sums = row[0], row[1], row[2], row[3], row[4]
        p0, q0 = hdr[y, 5:], ldr[y, 5:]
        for k in range(WINDOW):
            p, q, weight = hdr[y, k:], ldr[y, k:], _TAPS[k]
            for x in range(width):
                _add_tap(sums, x, weight, p[x] - p0[x], q[x] - q0[x])
        for x in range(width):
            sums[2][x] -= sums[0][x] * sums[0][x]
            sums[3][x] -= sums[1][x] * sums[1][x]
            sums[4][x] -= sums[0][x] * sums[1][x]
        top = y - WINDOW + 1
        if top < 0:
            continue
        full.fill(0)
        p0, q0 = hdr[top + 5, 5:], ldr[top + 5, 5:]
        for k in range(WINDOW):
            row, weight = moments[(top + k) % WINDOW], _TAPS[k]
            p, q, p_mean, q_mean = hdr[top + k, 5:], ldr[top + k, 5:], row[0], row[1]
            for x in range(width):
                _add_tap(window, x, weight, (p[x] - p0[x]) + p_mean[x], (q[x] - q0[x]) + q_mean[x])
            for moment in range(2, 5):
                for x in range(width):
                    full[moment, x] += weight * row[moment, x]
        part = f32(0)
        for x in range(width):
            h, d, product = full[0, x], full[1, x], full[4, x]
            score = _score(full[2, x] - h * h, full[3, x] - d * d, product - h * d, threshold)
            part += f32(0) if np.isnan(product) else score
            count += not np.isnan(product)
        total += float(part)
    return total, count


@kernel
def single_score(hdr_variance: f32, ldr_variance: f32, covariance: f32, threshold: f32) -> float:
    return float(_score(hdr_variance, ldr_variance, covariance, threshold))
