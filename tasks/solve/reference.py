"""pyamg's smoothed aggregation on an assembled matrix: slow, but it assumes nothing of the system.

It is the reference for our own multigrid, and takes over where that stalls.
"""

from typing import Any

import numpy as np
import pyamg
import scipy.sparse

from ..tiles.raster import Array
from .probing import stencil_of
from .system import Matrix

_SHIFT = 1e-6  # Keeps a singular matrix definite after rounding to float32.


def assembled(
    system: Matrix, like: Array, reach: int, precision: type[np.floating[Any]] = np.float32
) -> Any:
    """The sparse matrix of a system whose vectors are `like` this one, in reading order."""
    shape = like.shape

    def apply(vector: Array) -> Array:
        out = np.empty_like(like)
        system.apply(vector.astype(like.dtype), out)
        return out

    stencil = stencil_of(apply, shape, reach, False, precision)
    steps = np.arange(-reach, reach + 1, dtype=np.int32)
    offsets = (steps[:, None] * shape[1] + steps).ravel()
    # Entries that point past an edge are zero, so any column will do for them.
    columns = (np.arange(like.size, dtype=np.int32)[:, None] + offsets).ravel() % like.size
    entries = stencil.transpose(2, 3, 0, 1).astype(float, order="C").ravel()
    starts = np.arange(0, len(entries) + 1, len(offsets), dtype=np.int32)
    matrix = scipy.sparse.csr_array((entries, columns, starts), shape=(like.size,) * 2)
    matrix.eliminate_zeros()
    return matrix


class AlgebraicMultigrid:
    """A preconditioner. With `direct`, the first level is the last, and is factorised."""

    def __init__(
        self, matrix: Any, floating: bool, shift: float = _SHIFT, direct: bool = False
    ) -> None:
        self._floating = floating
        definite = (matrix + matrix.T) / 2 + scipy.sparse.diags_array(shift * matrix.diagonal())
        definite = definite.tocsr()  # pyamg takes no 64-bit indices, which SciPy may have chosen.
        definite.indices, definite.indptr = (
            each.astype(np.int32) for each in (definite.indices, definite.indptr)
        )
        levels = {"max_levels": 1, "coarse_solver": "splu"} if direct else {}
        # Local weighting needs no spectral radius, which pyamg would estimate from random numbers.
        self._cycle = pyamg.smoothed_aggregation_solver(
            definite,
            strength=("symmetric", {"theta": 0.02}),
            smooth=("jacobi", {"weighting": "local"}),
            **levels,
        ).aspreconditioner()

    def __call__(self, residual: Array, out: Array) -> float:
        rhs = residual.ravel().astype(float)
        correction = self._cycle @ (rhs - self._floating * rhs.mean())
        out[...] = (correction - self._floating * correction.mean()).reshape(out.shape)
        return float(np.vdot(residual, out))
