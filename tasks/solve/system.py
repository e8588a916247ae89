"""What the solver needs to know about a symmetric system S u = b on the pixel grid."""

from typing import Any, Protocol

import numpy as np

from ..tiles.grid import Box
from ..tiles.raster import Array

MOST_ENTRIES = 10_000_000  # That pyamg is given unasked: 400,000 pixels, for the usual window.


def entries(shape: tuple[int, ...], reach: int) -> int:
    """In the assembled matrix of so many pixels."""
    return shape[0] * shape[1] * (2 * reach + 1) ** 2


class Matrix(Protocol):
    def apply(self, vector: Array, out: Array) -> float:
        """Write S v, and return v . S v."""
        ...


class Preconditioner(Protocol):
    def __call__(self, residual: Array, out: Array, /) -> float:
        """Write z, an approximation of S^-1 r, and return r . z."""
        ...


class LocalSystem(Matrix, Protocol):
    """The system of one rectangle, taken as a whole image."""

    residual: Array  # b - S u, for the u that it was built with. Its type is the working precision.
    diagonal: Array  # The term of S that multiplies each pixel by itself; adding to it is allowed.
    floating: bool  # Adding a constant to u costs nothing.
    fewest_iterations: int  # Before the size of the steps says anything of the error.

    def preconditioner(self, hold: Array | None) -> Preconditioner:
        """For S, where `hold` has been added to the diagonal."""
        ...


class System(Protocol):
    """A picklable description of the system of a whole image."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def wrap(self) -> bool:
        """Whether it is periodic in x. If so, boxes may pass the left and right edges."""
        ...

    @property
    def reach(self) -> int:
        """How far apart two coupled pixels can be."""
        ...

    def local(self, box: Box, solution: Array, dtype: type[np.floating[Any]]) -> LocalSystem: ...
