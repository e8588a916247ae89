"""Preconditioned conjugate gradients, stopped by an estimate of the error itself.

The residual is a poor guide here: the slowest errors (a bright pane of glass at the wrong level)
leave almost none. The size of the latest steps, and the rate at which they shrink, are better.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.jit import kernel
from ..tiles.raster import Array
from .system import Matrix, Preconditioner

MAX_ITERATIONS = 400
FEWEST_ITERATIONS = 4  # The first steps are small where only slow errors are left.
_ROUNDING = 50  # In units of the working precision: less residual than this is noise.


class Solved(NamedTuple):
    solution: Array
    error: float  # Estimated RMS error, constants aside.
    iterations: int

    @property
    def stalled(self) -> bool:
        return self.iterations >= MAX_ITERATIONS


def conjugate_gradients(
    matrix: Matrix,
    precondition: Preconditioner,
    rhs: Array,
    allowed_error: Callable[[Array], float],
    fewest: int = FEWEST_ITERATIONS,
) -> Solved:
    """Solve from zero until the error is within `allowed_error(solution)`. `rhs` is used up."""
    solution, residual = np.zeros_like(rhs), rhs
    direction, work = np.empty_like(rhs), np.empty_like(rhs)
    number = rhs.dtype.type
    energy = precondition(residual, direction)
    noise = energy * (_ROUNDING * np.finfo(rhs.dtype).eps) ** 2
    steps: list[float] = []
    error = 0.0
    while energy > noise and len(steps) < MAX_ITERATIONS:
        curvature = matrix.apply(direction, work)
        if not curvature > 0:  # Only rounding is left to solve.
            break
        length = energy / curvature
        total, squares = _advance(
            solution.ravel(), residual.ravel(), direction.ravel(), work.ravel(), number(length)
        )
        steps.append(length * math.sqrt(max(squares / rhs.size - (total / rhs.size) ** 2, 0)))
        error = _remaining(steps)
        if len(steps) >= fewest and error <= allowed_error(solution):
            break
        previous, energy = energy, precondition(residual, work)
        _turn(direction.ravel(), work.ravel(), number(energy / previous))
    return Solved(solution, error if energy > noise else 0.0, len(steps))


def with_takeover(
    matrix: Matrix,
    precondition: Preconditioner,
    sturdier: Callable[[], Preconditioner] | None,
    rhs: Array,
    allowed_error: Callable[[Array], float],
    fewest: int = FEWEST_ITERATIONS,
) -> Solved:
    """`conjugate_gradients`, which goes on with the `sturdier` preconditioner if it stalls."""
    first = conjugate_gradients(matrix, precondition, rhs, allowed_error, fewest)
    if not (sturdier and first.stalled and math.isfinite(first.error)):
        return first
    allowed = allowed_error(first.solution)
    rest = conjugate_gradients(matrix, sturdier(), rhs, lambda _: allowed, fewest)
    return Solved(first.solution + rest.solution, rest.error, first.iterations + rest.iterations)


def _remaining(steps: list[float]) -> float:
    """The sum of the steps to come, if they keep shrinking as they have over the later half."""
    latest = _mean(steps[-2 - len(steps) // 16 :])
    if len(steps) < 4:
        return 3 * latest
    middle = len(steps) // 2
    earlier = _mean(steps[middle - 2 : middle])
    rate = (latest / earlier) ** (1 / (len(steps) - middle)) if earlier > 0 else 0
    rate = min(max(rate, 0.5), 1 - 1 / len(steps))
    return latest * rate / (1 - rate)


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)


@kernel
def _advance(
    solution: Array, residual: Array, direction: Array, image: Array, length: float
) -> tuple[float, float]:
    total = squares = solution.dtype.type(0)
    for i in range(len(solution)):
        step = direction[i]
        solution[i] += length * step
        residual[i] -= length * image[i]
        total += step
        squares += step * step
    return total, squares


@kernel
def _turn(direction: Array, preconditioned: Array, keep: float) -> None:
    for i in range(len(direction)):
        direction[i] = preconditioned[i] + keep * direction[i]
