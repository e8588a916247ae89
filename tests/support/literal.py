"""The papers' equations, assembled window by window and solved directly. No product code."""

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import spsolve


def windows(shape, side, wrap=False):
    """The flat pixel indices of every window, one row each. The middle one is the centre."""
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    if wrap:
        index = np.pad(index, [(0, 0), (0, side - 1)], "wrap")
    return np.lib.stride_tricks.sliding_window_view(index, (side, side)).reshape(-1, side * side)


def _summed(pixels, blocks, parts, size):
    rows = np.broadcast_to(pixels[:, :, None], blocks.shape).ravel()
    columns = np.broadcast_to(pixels[:, None, :], blocks.shape).ravel()
    matrix = scipy.sparse.csc_array((blocks.ravel(), (rows, columns)), shape=(size, size))
    return matrix, np.bincount(pixels.ravel(), parts.ravel(), size)


def shan_system(luminance, guidance, epsilon=0.1, side=3, wrap=False):
    """S and B of Shan's eq. 18."""
    pixels, m = windows(luminance.shape, side, wrap), side * side
    values = luminance.astype(float).ravel()[pixels]
    c = guidance.astype(float).ravel()[pixels[:, m // 2], None]
    centred = values - values.mean(axis=1, keepdims=True)
    delta = values.var(axis=1, keepdims=True) + epsilon / c**2 / m
    products = centred[:, :, None] * centred[:, None, :]
    blocks = np.eye(m) - (products + delta[..., None]) / (m * delta[..., None])
    return _summed(pixels, blocks, epsilon / (m * delta * c) * centred, luminance.size)


def general_system(x, slope, slope_weight, weight=1, offset=0, offset_weight=0, side=3, wrap=False):
    """U and V of Gu's eqs. 12 and 13, with a weight on each window."""
    pixels, m = windows(x.shape, side, wrap), side * side

    def at_centre(term):
        return np.broadcast_to(term, x.shape).astype(float).ravel()[pixels[:, m // 2]]

    design = np.stack([x.astype(float).ravel()[pixels], np.ones(pixels.shape)], axis=1)
    prior = np.stack([at_centre(slope_weight), at_centre(offset_weight)], axis=1)
    wanted = np.stack([at_centre(slope), at_centre(offset)], axis=1)
    fit = design.mT @ np.linalg.inv(design @ design.mT + prior[..., None] * np.eye(2))
    w = at_centre(weight)[:, None, None]
    blocks, parts = w * (np.eye(m) - fit @ design), w * (fit @ (prior * wanted)[..., None])
    return _summed(pixels, blocks, parts, x.size)


def poisson_system(east, south, wrap=False):
    """The normal equations of the differences' least squares."""
    height, width = east.shape[0], south.shape[1]
    eye = scipy.sparse.eye_array

    def difference(n, closed):
        steps = eye(n - 1 + closed, n, k=1) - eye(n - 1 + closed, n)
        return steps + eye(n, n, k=1 - n) if closed else steps

    gradient = scipy.sparse.vstack(
        [
            scipy.sparse.kron(eye(height), difference(width, wrap)),
            scipy.sparse.kron(difference(height, False), eye(width)),
        ]
    )
    return (gradient.T @ gradient).tocsc(), gradient.T @ np.r_[east.ravel(), south.ravel()]


def direct(system, shape, floating=True):
    matrix, rhs = system
    if not floating:
        return spsolve(matrix, rhs).reshape(shape)
    solution = np.r_[0, spsolve(matrix[1:, 1:], rhs[1:])]
    return (solution - solution.mean()).reshape(shape)


def window_values(plane, side=3):
    padded = np.pad(plane.astype(float), side // 2, "symmetric")
    return np.lib.stride_tricks.sliding_window_view(padded, (side, side))


def shan_guidance(x, beta1=0.6, beta2=0.2, beta3=0.1, kappa=0.05, side=3):
    """Eq. 6."""
    mean = window_values(x, side).mean(axis=(2, 3))
    blurred = gaussian_filter(x.astype(float), 1, truncate=3)
    deviation = window_values(blurred, side).std(axis=(2, 3))
    return 1 / (mean**beta1 * deviation**beta2 * x**beta3 + kappa)


def agreement(truth, other):
    """PSNR in dB with the mean difference removed; the peak is the truth's 0.5-99.5% range."""
    peak = np.ptp(np.percentile(truth, [0.5, 99.5]))
    return 20 * np.log10(peak / max(np.std(truth - np.asarray(other, float)), 1e-30))
