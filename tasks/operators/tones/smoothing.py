"""Smoothing of small planes that stops at edges: by the windowed solve, or by a quick filter."""

from typing import Any

import numpy as np

from ...base.jit import kernel
from ...solve.anchored import Anchored
from ...solve.tiled import solve
from ...solve.windows import Terms, WindowSystem
from ...tiles.grid import Box
from ...tiles.raster import Array, read_extended
from ...tiles.workspace import Workspace

f32 = np.float32

_PASSES = (16 / 21, 4 / 21, 1 / 21)  # Each shorter pass removes the streaks of the one before.


def anchored_solve(
    name: str,
    terms: Terms,
    pull: Array,
    anchor: Array,
    wrap: bool,
    tolerance: float,
    solver: str = "multigrid",
) -> Array:
    """Shan's energy, with each pixel drawn towards its `anchor` by `pull`."""

    def read(plane: Any, box: Box) -> Any:
        return read_extended(plane, box, wrap) if np.ndim(plane) else plane

    windows = WindowSystem(
        anchor.shape, lambda box: Terms(*(read(t, box) for t in terms)), wrap=wrap
    )
    system = Anchored(windows, lambda box: (read(pull, box), read(anchor, box)), faint=False)
    tile = max(anchor.shape)
    return solve(name, system, Workspace(1), tolerance=tolerance, tile=tile, solver=solver)[:, :]


class Smoother:
    """Weighted least squares along rows and columns in turn (Min and others, 2014).

    Neighbours whose `guide` differs by `edge` are tied e times more weakly than equal ones. The
    cost does not depend on the reach.
    """

    def __init__(self, guide: Array, edge: float, wrap: bool) -> None:
        self._margin = guide.shape[1] // 4 if wrap else 0
        guide = self._extended(np.atleast_3d(guide))
        self._down, self._across = (
            np.exp(np.abs(np.diff(each, axis=0)).sum(axis=2) / f32(-edge), dtype=f32, order="C")
            for each in (guide, guide.swapaxes(0, 1))
        )

    def __call__(self, plane: Array, reach: float) -> Array:
        """`reach` is the distance in pixels over which a value fades where the guide is flat."""
        plane = np.array(self._extended(plane), f32, order="C")
        for share in _PASSES:
            for ties in self._down, self._across:
                _smooth_columns(plane, ties, f32(share * reach**2))
                plane = np.ascontiguousarray(plane.T)
        return plane[:, self._margin : plane.shape[1] - self._margin]

    def mean(self, plane: Array, weight: Array, reach: float) -> Array:
        """The weighted mean around each pixel. Weights must be positive."""
        return np.asarray(self(plane * weight, reach) / self(weight, reach))

    def _extended(self, plane: Array) -> Array:
        margin = self._margin
        return np.hstack([plane[:, -margin:], plane, plane[:, :margin]]) if margin else plane


@kernel
def _smooth_columns(plane: Array, ties: Array, stiffness: f32) -> None:
    """Thomas's algorithm for every column at once, in a form without subtraction."""
    height, width = plane.shape
    passed, held = np.empty((height, width), f32), np.ones(width, f32)
    for y in range(height - 1):
        for x in range(width):
            tie = stiffness * ties[y, x]
            share = f32(1) / (held[x] + tie)
            passed[y, x] = tie * share
            plane[y + 1, x] += passed[y, x] * plane[y, x]
            plane[y, x] *= share
            held[x] = f32(1) + passed[y, x] * held[x]
    for x in range(width):
        plane[height - 1, x] /= held[x]
    for y in range(height - 2, -1, -1):
        for x in range(width):
            plane[y, x] += passed[y, x] * plane[y + 1, x]
