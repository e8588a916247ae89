"""Filling highlights that no frame shows: clipped in one, and hidden or cut off in the darker.

Left alone, they would be flat grey shapes in a bright sky: the outline of a passer-by, or a strip
along the edge where a shaken frame ends.
"""

import math

import cv2
import numpy as np

from ...base.jit import kernel
from ...tiles.grid import Box
from ...tiles.raster import Array
from .blend import BLUE, GREEN, HIDDEN, RED, RUN

_SIDE = 96
_SIGMAS = (8.0, 4.0, 2.0, 0.8)  # In pixels of the map.
_CONFIDENCE = 3  # The channel of the map that follows the light.


def highlight_map(places: Array, light: Array, measured: Array, shape: tuple[int, ...]) -> Array:
    """A small map of nearby highlights' light, and confidence in it; empty if there are none.

    The reference is blown at `places`, which count a raster of `shape` in reading order. Where
    a darker frame `measured` it, `light` holds the result.
    """
    height, width = (math.ceil(side * _SIDE / max(shape[:2])) for side in shape[:2])
    rows, columns = np.divmod(places, shape[1])
    bins = rows * height // shape[0] * width + columns * width // shape[1]
    # The rim of whatever hides the sky is part sky, and would pass for a dimmer one.
    hidden = np.bincount(bins, 0.8 - measured, height * width).reshape(height, width) > 0
    clear = measured & (cv2.dilate(hidden.view(np.uint8), np.ones((3, 3))).ravel()[bins] == 0)
    if clear.sum() < 16:
        return np.empty((0, 0, 4), np.float32)
    bins, logs = bins[clear], np.log(light[clear] + 1e-9)
    values = [*logs.T, logs[:, 1] ** 2, np.ones(len(logs))]
    sums: Array = np.column_stack([np.bincount(bins, column, height * width) for column in values])
    sums = sums.reshape(height, width, 5) / np.quantile(sums[sums[:, 4] > 0, 4], 0.9)

    blurred = [np.asarray(cv2.GaussianBlur(sums, (0, 0), sigma)) for sigma in _SIGMAS]
    mean = blurred[0][..., :4] / (blurred[0][..., 4:] + 1e-30)
    for nearer in blurred[1:]:  # Each finer scale takes over where it has something to say.
        mean = (nearer[..., :4] + 0.02 * mean) / (nearer[..., 4:] + 0.02)
    # An even sky is continued as it is; among lamps and windows the guess stays low.
    spread = np.sqrt(np.maximum(mean[..., 3:] - mean[..., 1:2] ** 2, 0))
    confidence = np.clip(blurred[0][..., 4] / 0.03 - 0.3, 0, 1)
    return np.dstack([np.exp(mean[..., :3] - spread), confidence]).astype(np.float32)


def fill_highlights(
    state: Array, box: Box, shape: tuple[int, ...], highlights: Array, codes: Array, light: Array
) -> None:
    """Raise the hidden white pixels of a merge's `state` to the light around them.

    The reference's `codes`, whose `light` is given, keep what faint detail they have.
    """
    scales = (highlights.shape[0] / shape[0], highlights.shape[1] / shape[1])
    _fill(state, box.top, box.left, *box.shape, scales, highlights, codes, light)


@kernel
def _fill(
    state: Array,
    first_row: int,
    first_column: int,
    height: int,
    width: int,
    scales: tuple[float, float],
    highlights: Array,
    codes: Array,
    light: Array,
) -> None:
    near = np.empty(4)
    for run in range(len(state)):
        planes, needy = state[run], 0
        for n in range(RUN):
            needy += planes[HIDDEN + n] > 0
        for n in range(min(RUN, height * width - run * RUN) if needy else 0):
            need = planes[HIDDEN + n]
            if need <= 0:
                continue
            y, x = divmod(run * RUN + n, width)
            row = min(max((first_row + y + 0.5) * scales[0] - 0.5, 0), highlights.shape[0] - 1)
            column = (first_column + x + 0.5) * scales[1] - 0.5
            column = min(max(column, 0), highlights.shape[1] - 1)
            top, left = int(row), int(column)
            down, across = row - top, column - left
            bottom, right = top + (down > 0), left + (across > 0)
            for k in range(4):
                above = highlights[top, left, k] * (1 - across) + highlights[top, right, k] * across
                below = highlights[bottom, left, k] * (1 - across)
                below += highlights[bottom, right, k] * across
                near[k] = above + down * (below - above)
            red, green, blue = planes[RED + n], planes[GREEN + n], planes[BLUE + n]
            # A coloured lamp that clips one channel is not part of the sky beside it.
            whiteness = min(red, green, blue) / (max(red, green, blue) + 1e-20)
            share = need * near[_CONFIDENCE] * min(max(4 * whiteness - 1, 0), 1)
            for k, plane in enumerate((RED, GREEN, BLUE)):
                wanted = near[k] * light[codes[run * RUN + n, k], k] / light[-1, k]
                planes[plane + n] += share * max(wanted - planes[plane + n], 0)
