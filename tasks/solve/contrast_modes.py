"""The additive multilevel preconditioner of the window system.

S has two families of soft modes. Smooth functions are the usual ones, and a multigrid cycle at
quarter resolution deals with them. The others are smooth multiples of the image itself, which every
window fits almost for free: they are why plain multigrid stalls on bright spots. So at 4 and at 16
pixels' spacing, each node's hat function times (x - local mean) is scaled by its own energy. What
is left is well conditioned, and needs only the diagonal.
"""

import numpy as np

from ..base.jit import inline, kernel
from ..tiles.raster import Array
from .lanes import LANES, load, store, zeros
from .multigrid import Multigrid

_DAMPING = 0.5  # Neighbouring modes overlap, and each would correct the same error.
_HAT_SQUARED = 0.6  # A sum weighted by hat^2, as a share of the one weighted by the hat.
_HAT_BENDING = 2.0  # The energy of a hat, per unit of the Laplacian's weight.
_FLAT = 1e-4  # Relative variance below which a mode is mostly rounding error.


class ModePreconditioner:
    """`softness` is each window's energy for v = x. `mass` and `hold` tie pixels to zero."""

    def __init__(
        self,
        x: Array,
        diagonal: Array,
        softness: Array,
        mass: Array | None,
        hold: Array | None,
        window: int,
    ) -> None:
        self._x, self._diagonal = x, diagonal
        weights = diagonal if hold is None else diagonal - hold
        cells = np.zeros((3, *(_nodes(side) + 1 for side in x.shape)))
        _cell_moments(weights, x, cells)
        conductance = cells[0] * ((window**2 - 1) / 12 / 16)
        tied = np.zeros([_nodes(side) for side in x.shape], x.dtype)
        for extra in (mass, hold):
            if extra is not None:
                tied += _restrict(extra, x)[0]
        self._multigrid = Multigrid(
            (conductance[:-1, 1:] + conductance[1:, 1:]) / 2,
            (conductance[1:, :-1] + conductance[1:, 1:]) / 2,
            tied,
        )
        soft = _restrict(softness, x)[0]
        self._near = _modes(cells, soft, tied, window, 4)
        soft, tied = _restrict(soft, soft)[0], _restrict(tied, tied)[0]
        self._far = _modes(_merge_cells(cells), soft, tied, window, 16)

    def __call__(self, residual: Array, out: Array) -> float:
        plain, scaled = _restrict(residual, self._x)
        offset = np.empty_like(plain)
        self._multigrid(plain, offset)
        slope = _add_modes(plain, scaled, self._near, self._far, offset)
        return _prolong(offset, slope, self._x, residual, self._diagonal, out)


def _modes(cells: Array, softness: Array, tied: Array, window: int, step: int) -> Array:
    """Of one level's modes hat * (x - mean): the means, and the inverses of their energies."""
    # A hat narrower than the window costs no more than the diagonal charges for it.
    bending = min(_HAT_BENDING * (window**2 - 1) / 12, step**2 / 2) / (4 * step**2)
    modes = np.empty((2, *softness.shape), softness.dtype)
    _estimate(cells, softness, tied, bending, modes)
    return modes


def _nodes(size: int) -> int:
    """Nodes stand on every fourth pixel, and one lies past the end."""
    return (size + 3) // 4 + 1


def _merge_cells(cells: Array) -> Array:
    """Sums over 4x4 cells, again with a border of zeros."""
    height, width = (_nodes(side - 1) + 1 for side in cells.shape[1:])
    padded = np.zeros((3, 4 * height, 4 * width))
    padded[:, 3 : cells.shape[1] + 3, 3 : cells.shape[2] + 3] = cells
    rows = padded.reshape(3, height, 4, -1).sum(axis=2)
    return np.asarray(rows[..., 0::4] + rows[..., 1::4] + rows[..., 2::4] + rows[..., 3::4])


def _restrict(fine: Array, factor: Array) -> tuple[Array, Array]:
    plain, scaled = np.empty((2, *map(_nodes, fine.shape)), fine.dtype)
    _restrict_pair(fine, factor, plain, scaled)
    return plain, scaled


@kernel
def _estimate(cells: Array, softness: Array, tied: Array, bending: float, modes: Array) -> None:
    sums = np.empty((3, softness.shape[1]))
    for y in range(len(softness)):
        for power in range(3):
            upper, lower = cells[power, y], cells[power, y + 1]
            for i in range(sums.shape[1]):
                sums[power, i] = upper[i] + upper[i + 1] + lower[i] + lower[i + 1]
        for i in range(sums.shape[1]):
            weight = sums[0, i] + 1e-100
            mean = sums[1, i] / weight
            variance = max(sums[2, i] / weight - mean * mean, 0.0) + _FLAT * mean * mean
            energy = _HAT_SQUARED * softness[y, i] + (bending * weight + tied[y, i]) * variance
            modes[0, y, i], modes[1, y, i] = mean, _DAMPING / energy if energy > 1e-30 else 0.0


@inline
def _correct(plain: Array, scaled: Array, modes: Array, offset: Array, slope: Array) -> None:
    """Add to the nodal a and b of the correction a + b x, from the restrictions of r and of x r."""
    for y in range(len(plain)):
        for i in range(plain.shape[1]):
            amount = (scaled[y, i] - modes[0, y, i] * plain[y, i]) * modes[1, y, i]
            offset[y, i] -= modes[0, y, i] * amount
            slope[y, i] += amount


@kernel
def _add_modes(plain: Array, scaled: Array, near: Array, far: Array, offset: Array) -> Array:
    """Add both levels' share of a to `offset`, and return b."""
    coarse = np.zeros((5, far.shape[1], far.shape[2]), plain.dtype)
    _restrict_pair(plain, plain, coarse[0], coarse[4])
    _restrict_pair(scaled, scaled, coarse[1], coarse[4])
    _correct(coarse[0], coarse[1], far, coarse[2], coarse[3])
    fine = np.zeros((3, plain.shape[0], plain.shape[1]), plain.dtype)
    for which in range(2):  # Where x and r are zero, this only interpolates.
        _prolong(coarse[2 + which], coarse[2 + which], fine[2], fine[2], fine[2], fine[which])
    _correct(plain, scaled, near, offset, fine[1])
    for y in range(len(plain)):
        for i in range(plain.shape[1]):
            offset[y, i] += fine[0, y, i]
    return fine[1]  # type: ignore[no-any-return]


@kernel
def _cell_moments(weights: Array, x: Array, cells: Array) -> None:
    """Sums of w, w x and w x^2 over 4x4 pixels, inside a border of zeros."""
    width = x.shape[1]
    sums = np.zeros((3, 4 * cells.shape[2]))
    for y in range(x.shape[0]):
        for i in range(width):
            weight, value = np.float64(weights[y, i]), np.float64(x[y, i])
            sums[0, i] += weight
            sums[1, i] += weight * value
            sums[2, i] += weight * value * value
        if y % 4 == 3 or y + 1 == x.shape[0]:
            for power in range(3):
                line, target = sums[power], cells[power, y // 4 + 1]
                for i in range(cells.shape[2] - 2):
                    target[i + 1] = (
                        line[4 * i] + line[4 * i + 1] + line[4 * i + 2] + line[4 * i + 3]
                    )
                for i in range(width):
                    line[i] = 0


@kernel
def _restrict_pair(fine: Array, factor: Array, plain: Array, scaled: Array) -> None:
    """Hat-weighted sums of `fine` and of `fine * factor`."""
    (height, width), real = fine.shape, fine.dtype.type
    lines = np.zeros((2, 4 * plain.shape[1] + 4), fine.dtype)
    carried = np.zeros((2, width + LANES), fine.dtype)
    for node in range(plain.shape[0]):
        for i in range(0, width, LANES):
            values = products = values_below = products_below = zeros(fine)
            for j in range(4):
                if 4 * node + j < height:
                    value = load(fine, 4 * node + j, i)
                    product = value * load(factor, 4 * node + j, i)
                    values, values_below = values + value, values_below + j / 4 * value
                    products, products_below = products + product, products_below + j / 4 * product
            store(lines, 0, i + 3, load(carried, 0, i) + (values - values_below))
            store(lines, 1, i + 3, load(carried, 1, i) + (products - products_below))
            store(carried, 0, i, values_below)
            store(carried, 1, i, products_below)
        for which in range(2):
            line, target = lines[which], scaled[node] if which else plain[node]
            for i in range(len(target)):
                target[i] = (
                    line[4 * i + 3]
                    + real(0.75) * (line[4 * i + 2] + line[4 * i + 4])
                    + real(0.5) * (line[4 * i + 1] + line[4 * i + 5])
                    + real(0.25) * (line[4 * i] + line[4 * i + 6])
                )


@kernel
def _prolong(
    offset: Array, slope: Array, x: Array, residual: Array, diagonal: Array, out: Array
) -> float:
    """out = a + b x + r / diagonal, with a and b interpolated. Returns r . out."""
    (height, width), real = x.shape, x.dtype.type
    lines = np.empty((2, 2, 4 * offset.shape[1]), x.dtype)
    energy = 0.0
    for node in range(offset.shape[0]):
        above, below = lines[(node + 1) % 2], lines[node % 2]
        for which in range(2):
            source, line = slope[node] if which else offset[node], below[which]
            for i in range(len(source) - 1):
                start, step = source[i], real(0.25) * (source[i + 1] - source[i])
                line[4 * i], line[4 * i + 1] = start, start + step
                line[4 * i + 2], line[4 * i + 3] = start + real(2) * step, start + real(3) * step
        for y in range(max(4 * node - 4, 0), min(4 * node, height)):
            lower, row_energy = real(0.25) * real(y % 4), real(0)
            row_x, row_r, row_diagonal, row_out = x[y], residual[y], diagonal[y], out[y]
            for i in range(width):
                a = above[0, i] + lower * (below[0, i] - above[0, i])
                b = above[1, i] + lower * (below[1, i] - above[1, i])
                z = a + b * row_x[i] + row_r[i] / (row_diagonal[i] + real(1e-30))
                row_out[i] = z
                row_energy += z * row_r[i]
            energy += row_energy
    return energy
