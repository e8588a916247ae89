"""Isotonic regression with ratios: the nearest y in [0, 1] with y[high] >= ratio * y[low].

Few constraints bind, and those that do fall apart into clusters that share no variable. Each
cluster is solved alone, by accelerated projected gradients on its multipliers (Beck and Teboulle,
2009, restarted as O'Donoghue and Candes, 2015, suggest), and clusters grow as more constraints are
found broken. Two sweeps then make the result feasible, and the duality gap bounds its error.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...base.errors import EvenlightError
from ...base.jit import kernel
from ...base.progress import report
from ...tiles.raster import Array

u32 = np.uint32

_ROUNDS, _USUAL_ROUNDS = 200, 15
_STEPS = 4000  # For one cluster in one round.


class Order(NamedTuple):
    """Constraints without a cycle, listed so that those into a variable precede those out of it."""

    low: Array
    high: Array
    ratio: Array


def nearest_ordered(target: Array, order: Order, tolerance: float = 5e-5) -> Array:
    """The result breaks no constraint, and its RMS distance to the optimum is below `tolerance`."""
    low, high, ratio = order
    multipliers = np.zeros(len(low))
    ceiling, allowed = _ceiling(len(target), *order), 1e-3
    for done in range(_ROUNDS):
        pull = np.bincount(high, multipliers, len(target)).astype(np.float64)
        pull -= np.bincount(low, multipliers * ratio, len(target))
        relaxed = np.clip(target + pull, 0, 1)
        slack = relaxed[high] - ratio * relaxed[low]
        feasible = _raised(np.minimum(relaxed, ceiling), *order)
        gap = ((feasible - relaxed) * ((feasible + relaxed) / 2 - target)).sum()
        gap += (multipliers * slack).sum()
        if 2 * gap <= tolerance**2 * len(target):
            report("solving", done, done)
            return feasible
        report("solving", done, max(done + 1, _USUAL_ROUNDS))
        if slack.min() > -10 * allowed:
            allowed /= 8
        # The sweep shows how far a broken constraint reaches, which saves rounds of finding out.
        tight = feasible[high] <= ratio * feasible[low] * (1 + min(30 * allowed, 3e-3))
        working = (multipliers > 0) | (slack < 0) | tight
        _improve(target, order, multipliers, np.flatnonzero(working), allowed)
    raise EvenlightError("the convex program did not converge; use another operator")


def _improve(target: Array, order: Order, multipliers: Array, chosen: Array, slack: float) -> None:
    """Solve for the chosen constraints alone, in place."""
    low, high = order.low[chosen], order.high[chosen]
    graph = coo_array((np.ones(len(chosen), bool), (low, high)), (len(target),) * 2)
    clusters = connected_components(graph, directed=False)[1]
    by_cluster = np.lexsort((low, clusters[low]))
    chosen, low, high = chosen[by_cluster], low[by_cluster], high[by_cluster]
    ratio = order.ratio[chosen]
    load = np.bincount(high, minlength=len(target)) + np.bincount(low, ratio, len(target))
    members = np.flatnonzero(load)
    members = members[np.argsort(clusters[members], kind="stable")]
    renumbered = np.zeros(len(target), u32)
    renumbered[members] = np.arange(len(members))
    found = multipliers[chosen]
    _descend(
        target[members],
        renumbered[low],
        renumbered[high],
        ratio,
        1 / (load[high] + ratio * load[low]),  # Gershgorin's bound makes these steps safe.
        np.flatnonzero(np.diff(clusters[members], prepend=-1, append=-1)),
        np.flatnonzero(np.diff(clusters[low], prepend=-1, append=-1)),
        slack,
        found,
    )
    multipliers[chosen] = found


@kernel
def _descend(
    target: Array,
    low: Array,
    high: Array,
    ratio: Array,
    step: Array,
    variable_starts: Array,
    constraint_starts: Array,
    slack: float,
    multipliers: Array,
) -> None:
    ahead, values = multipliers.copy(), target.copy()
    for cluster in range(len(variable_starts) - 1):
        variables = range(u32(variable_starts[cluster]), u32(variable_starts[cluster + 1]))
        constraints = range(u32(constraint_starts[cluster]), u32(constraint_starts[cluster + 1]))
        run = 0
        for _ in range(_STEPS):
            for i in variables:
                values[i] = target[i]
            for e in constraints:
                values[high[e]] += ahead[e]
                values[low[e]] -= ratio[e] * ahead[e]
            for i in variables:
                values[i] = min(max(values[i], 0.0), 1.0)
            momentum, uphill, unsettled = run / (run + 3), 0.0, 0
            for e in constraints:
                broken = ratio[e] * values[low[e]] - values[high[e]]
                moved = max(ahead[e] + step[e] * broken, 0.0)
                unsettled += abs(moved - ahead[e]) > slack * step[e]
                uphill += (ahead[e] - moved) * (moved - multipliers[e])
                ahead[e] = moved + momentum * (moved - multipliers[e])
                multipliers[e] = moved
            if not unsettled:
                break
            run = 0 if uphill > 0 else run + 1


@kernel
def _ceiling(size: int, low: Array, high: Array, ratio: Array) -> Array:
    """The largest feasible value of each variable."""
    values = np.ones(size)
    for e in range(len(low) - 1, -1, -1):
        values[low[e]] = min(values[low[e]], values[high[e]] / ratio[e])
    return values


@kernel
def _raised(values: Array, low: Array, high: Array, ratio: Array) -> Array:
    """Raise values, in place, just enough to meet the constraints."""
    for e in range(len(low)):
        values[high[e]] = max(values[high[e]], ratio[e] * values[low[e]])
    return values
