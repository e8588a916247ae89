"""The entries of a stencil operator, found by applying it to combs of unit impulses."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ..tiles.raster import Array


def stencil_of(
    operator: Callable[[Array], Array],
    shape: tuple[int, ...],
    radius: int,
    floating: bool,
    precision: type[np.floating[Any]] = np.float32,
) -> Array:
    """Entry [i, j, y, x] couples point (y, x) to point (y + i - radius, x + j - radius).

    Rows of a `floating` operator sum to zero, which saves one probe.
    """
    side = 2 * radius + 1
    answers = np.zeros((side, side, *shape), precision)
    for i, j in list(product(range(side), repeat=2))[int(floating) :]:
        comb = np.zeros(shape, np.float32)
        comb[i::side, j::side] = 1
        answers[i, j] = operator(comb)
    if floating:
        answers[0, 0] = -answers.sum(axis=(0, 1))
    steps = np.arange(-radius, radius + 1)
    rows, columns = np.arange(shape[0])[:, None], np.arange(shape[1])
    return answers[
        (rows + steps[:, None, None, None]) % side,
        (columns + steps[:, None, None]) % side,
        rows,
        columns,
    ]
