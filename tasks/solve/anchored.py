"""Any system, with single pixels drawn towards given values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..tiles.grid import Box
from ..tiles.raster import Array
from .system import LocalSystem, Preconditioner, System


@dataclass(frozen=True)
class Anchored:
    """Adds weight * (u - target)^2 at each pixel. `anchors` gives both for a box."""

    system: System
    anchors: Callable[[Box], tuple[Array, Array]]
    faint: bool = True  # Some weights would vanish beside the diagonal in float32.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.system.shape

    @property
    def wrap(self) -> bool:
        return self.system.wrap

    @property
    def reach(self) -> int:
        return self.system.reach

    def local(self, box: Box, solution: Array, dtype: type[np.floating[Any]]) -> LocalSystem:
        inner = self.system.local(box, solution, np.float64 if self.faint else dtype)
        weight, target = self.anchors(box)
        return _Local(inner, weight, target - solution)


class _Local:
    """A tile's system, with `weight` drawing each pixel over the distance `shortfall`."""

    floating = False

    def __init__(self, inner: LocalSystem, weight: Array, shortfall: Array) -> None:
        self._inner, self._weight = inner, np.ascontiguousarray(weight, inner.residual.dtype)
        self.fewest_iterations = inner.fewest_iterations
        self.residual, self.diagonal = inner.residual, inner.diagonal
        self.residual += weight * shortfall
        self.diagonal += weight

    def apply(self, vector: Array, out: Array) -> float:
        return self._inner.apply(vector, out)

    def preconditioner(self, hold: Array | None) -> Preconditioner:
        return self._inner.preconditioner(self._weight if hold is None else self._weight + hold)
