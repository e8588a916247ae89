"""Machines with and without masked vector instructions take different code. Both are run here."""

import numba
import numpy as np
import pytest

from evenlight.tasks.solve import lanes
from evenlight.tasks.solve.lanes import LANES, load, positive_part, store, total, trailing, zeros


def rises(plane, out):
    """out[1] = twice the rise from two columns back, if any. Returns the row's sum."""
    earlier = sums = zeros(plane)
    for x in range(0, plane.shape[1], LANES):
        value = load(plane, 1, x)
        store(out, 1, x, 2 * positive_part(value - trailing(earlier, value, (0, 0, 0))[0]))
        store(out, 3, x - 1, load(plane, 1, x - 2))
        earlier = value
        sums += value
    return total(sums)


@pytest.mark.parametrize("masks_are_free", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_stop_at_the_ends_of_a_row(monkeypatch, masks_are_free, dtype):
    monkeypatch.setattr(lanes, "_MASKS_ARE_FREE", masks_are_free)
    compiled = numba.njit(rises)
    for width in range(1, 3 * LANES + 2):
        plane = np.random.default_rng(width).integers(1, 99, (3, width)).astype(dtype)
        out, row = np.zeros((5, width), dtype), np.pad(plane[1], (2, 0))
        assert compiled(plane, out) == row.sum()
        assert np.array_equal(out[1], 2 * np.maximum(row[2:] - row[:-2], 0))
        assert np.array_equal(out[3, :-1], row[1:-2])
        assert not out[::2].any()
