"""The simplest camera motion that explains a set of matched points."""

from typing import NamedTuple

import numpy as np

from ...tiles.raster import Array


def _basis(*generators: dict[int, float]) -> Array:
    """Rows: directions in which a model may change the first eight entries of a homography."""
    return np.array([[entries.get(k, 0.0) for k in range(8)] for entries in generators])


_MODELS = (
    np.zeros((0, 8)),  # Still.
    _basis({2: 1}, {5: 1}),  # Shift.
    _basis({2: 1}, {5: 1}, {0: 1, 4: 1}, {1: -1, 3: 1}),  # Shift, zoom and roll.
    np.eye(8),  # Perspective.
)


def project(homography: Array, points: Array) -> Array:
    """Where (n, 2) points, as x and y, are taken."""
    moved = points @ homography[:, :2].T + homography[:, 2]
    return np.asarray(moved[:, :2] / np.maximum(moved[:, 2:], 1e-9))


def largest_shift(homography: Array, shape: tuple[int, ...]) -> float:
    corners = np.array([(x, y) for x in (0, shape[1] - 1) for y in (0, shape[0] - 1)], float)
    return float(np.linalg.norm(project(homography, corners) - corners, axis=1).max())


def is_plausible(homography: Array, shape: tuple[int, ...]) -> bool:
    """Whether hands could have done this: the frame keeps its shape and most of its view."""
    tilt = abs(homography[2, :2]) @ (shape[1], shape[0]) / abs(homography[2, 2])
    return bool(tilt < 0.3 and largest_shift(homography, shape) < 0.4 * max(shape[:2]))


class Matches(NamedTuple):
    """Points, where they were found, and how precisely: an edge says nothing along its length."""

    points: Array
    found: Array
    precision: Array  # (n, 2, 2): takes a miss in pixels to one in standard deviations.


def fit_motion(matches: Matches, shape: tuple[int, ...]) -> Array:
    """A homography that explains the matches, ignoring things that moved on their own.

    A model with more freedom is chosen only if it fits clearly better, so that a tripod set
    stays still and a few matches are never stretched into perspective.
    """
    half = max(shape[:2]) / 2
    to_unit = np.array([[1, 0, -shape[1] / 2], [0, 1, -shape[0] / 2], [0, 0, half]]) / half
    (x, y), (u, v) = project(to_unit, matches.points).T, project(to_unit, matches.found).T
    one, zero = np.ones_like(x), np.zeros_like(x)
    across = np.stack([x, y, one, zero, zero, zero, -u * x, -u * y, u - x], axis=1)
    down = np.stack([zero, zero, zero, x, y, one, -v * x, -v * y, v - y], axis=1)
    equations = half * matches.precision @ np.stack([across, down], axis=1)
    rows, shifts = equations[..., :8], equations[..., 8]

    models = [model for model in _MODELS if 1.5 * len(model) <= len(x)]
    fits = [_consensus(rows @ model.T, shifts) @ model for model in models]
    errors = [np.hypot(*(rows @ fit - shifts).T) for fit in fits]
    sigma = max(min(np.sort(error)[len(x) // 2] for error in errors), 1)
    price = 3 + len(x) / 30
    costs = [
        np.minimum((error / sigma) ** 2, 9).sum() + price * len(model)
        for error, model in zip(errors, models, strict=True)
    ]
    change = np.append(fits[int(np.argmin(costs))], 0).reshape(3, 3)
    return np.asarray(np.eye(3) + np.linalg.inv(to_unit) @ change @ to_unit)


def _consensus(rows: Array, shifts: Array) -> Array:
    """The best of many minimal fits, by least median, polished by reweighted least squares."""
    count, _, freedom = rows.shape
    if not freedom:
        return np.zeros(0)
    picks = np.random.default_rng(0).integers(count, size=(24 * freedom, freedom // 2))
    systems = rows[picks].reshape(-1, freedom, freedom)
    # A pick may hold one point twice; a little damping keeps its system solvable.
    normal = systems.mT @ systems + 1e-10 * (rows**2).max() * np.eye(freedom)
    trials = np.linalg.solve(normal, systems.mT @ shifts[picks].reshape(-1, freedom, 1))[..., 0]
    misses = np.hypot(*(rows.transpose(1, 0, 2) @ trials.T - shifts.T[..., None]))
    solution = trials[np.argmin(np.sort(misses, axis=0)[count // 2])]
    for _ in range(5):
        error = np.hypot(*(rows @ solution - shifts).T)
        limit = 4 * max(np.sort(error)[count // 2], 1)
        weight = np.maximum(1 - (error / limit) ** 2, 0)[:, None]
        weighted = (rows * weight[..., None]).reshape(-1, freedom)
        solution = np.linalg.lstsq(weighted, (shifts * weight).ravel())[0]
    return np.asarray(solution)
