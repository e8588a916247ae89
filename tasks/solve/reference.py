"""pyamg's smoothed aggregation on a tile's assembled matrix: slow, but assumes nothing of it."""

import numpy as np
import pyamg
import scipy.sparse

from ..tiles.raster import Array
from .probing import stencil_of
from .system import LocalSystem

_SHIFT = 1e-6  # Keeps a singular matrix definite after rounding.


class AlgebraicMultigrid:
    def __init__(self, local: LocalSystem, reach: int, floating: bool) -> None:
        self._floating = floating
        shape, dtype = local.residual.shape, local.residual.dtype

        def apply(vector: Array) -> Array:
            out = np.empty(shape, dtype)
            local.apply(vector.astype(dtype), out)
            return out

        stencil = stencil_of(apply, shape, reach, floating=False)
        stencil[reach, reach] *= 1 + _SHIFT
        i, j, y, x = np.nonzero(stencil)
        rows = (y * shape[1] + x).astype(np.int32)
        columns = (rows + (i - reach) * shape[1] + j - reach).astype(np.int32)
        matrix = scipy.sparse.csr_array(
            (stencil[i, j, y, x].astype(float), (rows, columns)), shape=(local.residual.size,) * 2
        )
        # Local weighting needs no spectral radius, which pyamg would estimate from random numbers.
        self._cycle = pyamg.smoothed_aggregation_solver(
            (matrix + matrix.T) / 2,
            strength=("symmetric", {"theta": 0.02}),
            smooth=("jacobi", {"weighting": "local"}),
        ).aspreconditioner()

    def __call__(self, residual: Array, out: Array) -> float:
        rhs = residual.ravel().astype(float)
        correction = self._cycle @ (rhs - self._floating * rhs.mean())
        out[...] = (correction - self._floating * correction.mean()).reshape(out.shape)
        return float(np.vdot(residual, out))
