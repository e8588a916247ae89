"""The bilateral filter as its equation is written, one pixel at a time."""

import numpy as np


def literal_bilateral(logs, sigma_pixels, sigma_range, regions=None, sigma_within=None, wrap=False):
    logs = logs.astype(float)
    width = logs.shape[1]
    opaque = ~np.isnan(logs)
    rows, columns = np.nonzero(opaque)
    values, result = logs[opaque], np.full(logs.shape, np.nan)
    for y, x in zip(rows, columns, strict=True):
        across = np.abs(columns - x)
        if wrap:
            across = np.minimum(across, width - across)
        sigma = sigma_range
        if regions is not None:
            sigma = np.where(regions[opaque] == regions[y, x], sigma_within, sigma_range)
        space = ((rows - y) ** 2 + across**2) / sigma_pixels**2
        weights = np.exp(-0.5 * (space + ((values - logs[y, x]) / sigma) ** 2))
        result[y, x] = weights @ values / weights.sum()
    return result
