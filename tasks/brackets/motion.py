"""The simplest camera motion that explains a set of matched points."""

import numpy as np

from ..tiles.raster import Array


def _basis(*generators: dict[int, float]) -> Array:
    """Rows: directions in which a model may change the first eight entries of a homography."""
    return np.array([[entries.get(k, 0.0) for k in range(8)] for entries in generators])


_MODELS = (
    np.zeros((0, 8)),  # Still.
    _basis({2: 1}, {5: 1}),  # Shift.
    _basis({2: 1}, {5: 1}, {0: 1, 4: 1}, {1: -1, 3: 1}),  # Shift, zoom and roll.
    np.eye(8),  # Perspective.
)
_FINEST_ERROR = 0.05  # Pixels. No match is trusted to be better than this.


def project(homography: Array, points: Array) -> Array:
    """Where (n, 2) points, as x and y, are taken."""
    moved = points @ homography[:, :2].T + homography[:, 2]
    return np.asarray(moved[:, :2] / moved[:, 2:])


def largest_shift(homography: Array, shape: tuple[int, ...]) -> float:
    corners = np.array([(x, y) for x in (0, shape[1] - 1) for y in (0, shape[0] - 1)], float)
    return float(np.linalg.norm(project(homography, corners) - corners, axis=1).max())


def is_plausible(homography: Array, shape: tuple[int, ...]) -> bool:
    """Whether hands could have done this: the frame keeps its shape and most of its view."""
    tilt = abs(homography[2, :2]) @ (shape[1], shape[0]) / abs(homography[2, 2])
    return bool(tilt < 0.3 and largest_shift(homography, shape) < 0.4 * max(shape[:2]))


def fit_motion(points: Array, matches: Array, shape: tuple[int, ...]) -> Array:
    """A homography from `points` to `matches`, ignoring things that moved on their own.

    A model with more freedom is chosen only if it fits clearly better, so that a tripod set
    stays still and a few matches are never stretched into perspective.
    """
    half = max(shape[:2]) / 2
    to_unit = np.array([[1, 0, -shape[1] / 2], [0, 1, -shape[0] / 2], [0, 0, half]]) / half
    points, matches = project(to_unit, points), project(to_unit, matches)
    models = [model for model in _MODELS if 1.5 * len(model) <= len(points)]
    fits = [_consensus(model, points, matches, _FINEST_ERROR / half) for model in models]
    errors = [np.linalg.norm(project(fit, points) - matches, axis=1) * half for fit in fits]
    sigma = max(min(np.quantile(error, 0.4) for error in errors), _FINEST_ERROR)
    price = 3 + len(points) / 20
    costs = [
        np.minimum((error / sigma) ** 2, 9).sum() + price * len(model)
        for error, model in zip(errors, models, strict=True)
    ]
    return np.asarray(np.linalg.inv(to_unit) @ fits[int(np.argmin(costs))] @ to_unit)


def _consensus(model: Array, points: Array, matches: Array, finest: float) -> Array:
    """The best of many minimal fits, by least quantile, polished by reweighted least squares."""
    if not len(model):
        return np.eye(3)
    (x, y), (u, v) = points.T, matches.T
    one, zero = np.ones_like(x), np.zeros_like(x)
    across = np.stack([x, y, one, zero, zero, zero, -u * x, -u * y], axis=1)
    down = np.stack([zero, zero, zero, x, y, one, -v * x, -v * y], axis=1)
    rows, shifts = np.stack([across, down], axis=1) @ model.T, matches - points

    picks = np.random.default_rng(0).integers(len(points), size=(24 * len(model), len(model) // 2))
    systems = rows[picks].reshape(-1, len(model), len(model))
    trials = np.linalg.solve(
        systems + 1e-9 * np.eye(len(model)), shifts[picks].reshape(-1, len(model), 1)
    )
    misses = np.hypot(*(rows.transpose(1, 0, 2) @ trials[..., 0].T - shifts.T[..., None]))
    solution = trials[np.argmin(np.sort(misses, axis=0)[len(points) // 2]), :, 0]
    for _ in range(5):
        error = np.hypot(*(rows @ solution - shifts).T)
        limit = 4 * max(np.sort(error)[len(points) // 2], finest)
        weight = np.maximum(1 - (error / limit) ** 2, 0)[:, None]
        weighted = (rows * weight[..., None]).reshape(-1, len(model))
        solution = np.linalg.lstsq(weighted, (shifts * weight).ravel())[0]
    return np.asarray(np.eye(3) + np.append(solution @ model, 0).reshape(3, 3))
