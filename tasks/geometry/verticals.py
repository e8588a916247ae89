"""Finding where a picture's verticals meet, and the turn of the camera that makes them parallel."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ..files.colour.colorspace import REC709_WEIGHTS
from ..tiles.raster import Array
from .framing import corners, project, shift

SIDE = 1536  # Of the copy in which lines are sought.

_USUAL_FOCAL_LENGTH = 26.0  # In 35 mm terms. It decides only how tall the result is drawn.
_FILM_DIAGONAL = math.hypot(36, 24)
_SHORTEST = 0.02  # Of an edge, as a share of the diagonal.
_MOST_SLANT = math.radians(35)
_PAIRED = 40  # The longest edges, whose crossings are the candidates.
_TOLERANCE = math.radians(1.0)  # How far a vertical may point from the crossing.
# What makes verticals reliable.
_LEAST_EDGES = 4
_LEAST_LENGTH = 0.5  # In all, in diagonals.
_LEAST_SHARE = 0.5  # Of the votes of all edges that are roughly upright.
_LEAST_SPREAD = 0.06  # Their deviation from left to right, in diagonals.
# Beyond these, the photographer meant it.
_MOST_PITCH, _MOST_ROLL, _MOST_TAPER = math.radians(30), math.radians(12), 2.2


class LeftAlone(Exception):
    """The message says why a picture is not straightened."""


@dataclass(frozen=True)
class Levelling:
    matrix: Array  # From the picture's pixels to a plane where its verticals are vertical.
    pitch: float  # Degrees by which the camera was aimed up.
    roll: float  # Degrees by which the picture is turned clockwise.


def find_levelling(light: Array, shape: tuple[int, ...], focal_length: float | None) -> Levelling:
    """From a small copy in linear light of a picture of `shape`. Raises `LeftAlone`."""
    diagonal, centre = math.hypot(*shape[:2]), np.array([shape[1], shape[0]]) / 2
    ends = (_edges(light) * 2 * centre / light.shape[1::-1] - centre) / diagonal
    focal = (focal_length or _USUAL_FOCAL_LENGTH) / _FILM_DIAGONAL
    point = _vanishing_point(ends)
    down = point * (1, 1, focal) / np.linalg.norm(point * (1, 1, focal))
    pitch, roll = -math.asin(down[2]), math.atan2(down[0], down[1])
    # Roll first, so that what lay ahead of the camera stays in the middle.
    turn = cv2.Rodrigues(np.array([pitch, 0, 0]))[0] @ cv2.Rodrigues(np.array([0, 0, roll]))[0]
    camera = np.diag([focal * diagonal, focal * diagonal, 1])
    matrix = camera @ turn @ np.linalg.inv(camera) @ shift(*-centre)
    depths = corners(shape) @ matrix[2, :2] + matrix[2, 2]
    if abs(pitch) > _MOST_PITCH or depths.max() > _MOST_TAPER * depths.min():
        way = "up" if pitch > 0 else "down"
        raise LeftAlone(f"it is aimed steeply {way} ({abs(math.degrees(pitch)):.0f} degrees)")
    if abs(roll) > _MOST_ROLL:
        raise LeftAlone(f"it is tilted steeply ({abs(math.degrees(roll)):.0f} degrees)")
    # Pixels in the middle keep their area.
    here, across, below = project(matrix, centre + np.array([(0, 0), (1, 0), (0, 1)]))
    scale = np.linalg.det([across - here, below - here]) ** -0.5
    return Levelling(np.diag([scale, scale, 1]) @ matrix, math.degrees(pitch), math.degrees(roll))


def _edges(light: Array) -> Array:
    """(n, 2, 2): both ends of each long straight edge that is roughly upright."""
    if min(light.shape[:2]) < 32:
        return np.empty((0, 2, 2))
    found = cv2.createLineSegmentDetector().detect(_evenly_lit(light))[0]
    ends = np.empty((0, 2, 2)) if found is None else found.reshape(-1, 2, 2).astype(float) + 0.5
    run, rise = np.abs(ends[:, 1] - ends[:, 0]).T
    keep = np.hypot(run, rise) > _SHORTEST * math.hypot(*light.shape[:2])
    keep &= np.arctan2(run, rise) < _MOST_SLANT
    # A scan's or a frame's border says nothing of the scene.
    keep &= (ends[..., 0].max(axis=1) > 4) & (ends[..., 0].min(axis=1) < light.shape[1] - 4)
    return np.asarray(ends[keep])


def _evenly_lit(light: Array) -> Array:
    """8-bit stops, with most of the lighting taken out, so that edges count in shade and sun."""
    luminance = np.nan_to_num(light[..., :3] @ REC709_WEIGHTS, posinf=0).clip(0)
    lit = luminance[::4, ::4][luminance[::4, ::4] > 0]
    stops = np.log2(luminance + (np.median(lit) / 16 if len(lit) else 1)).astype(np.float32)
    side = max(light.shape[:2]) // 16
    lighting = cv2.blur(cv2.blur(stops, (side, side)), (side, side))
    return np.asarray(128 + 127 * np.tanh(0.7 * (stops - lighting)), np.uint8)


def _vanishing_point(ends: Array) -> Array:
    """Homogeneous, with y positive. `ends` are in diagonals, from the picture's centre."""
    unreliable = LeftAlone("it has no reliable verticals")
    if len(ends) < _LEAST_EDGES:
        raise unreliable
    middles, spans = ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    lengths = np.linalg.norm(spans, axis=1)
    votes = lengths**2  # One door frame says more than all the grain of a cupboard.
    normals = spans[:, ::-1] * (1, -1) / lengths[:, None]
    lines = np.column_stack([normals, -(normals * middles).sum(axis=1)])

    def distances(points: Array) -> Array:
        towards = points[..., None, :2] - points[..., None, 2:] * middles
        return np.asarray(np.linalg.norm(towards, axis=-1) + 1e-12)

    def agreement(points: Array) -> Array:
        """From 1 for an edge that aims at a point to 0 for one that misses it."""
        angles = points @ lines.T / distances(points)
        return np.asarray(np.maximum(1 - (angles / (2 * _TOLERANCE)) ** 2, 0) ** 2)

    longest = lines[np.argsort(-lengths)[:_PAIRED]]
    first, second = np.triu_indices(len(longest), 1)
    crossings = np.cross(longest[first], longest[second])
    # Lines that run away from the camera meet in the picture, or near it.
    crossings = crossings[np.abs(crossings[:, 1]) > 0.35 * np.abs(crossings[:, 2]) + 1e-9]
    if not len(crossings):
        raise unreliable
    point = crossings[np.argmax(agreement(crossings) @ votes)]
    for _ in range(10):
        weights = np.sqrt(agreement(point) * lengths) / distances(point)
        point = np.linalg.svd(lines * weights[:, None], full_matrices=False)[2][-1]

    agrees = agreement(point) > 0.5
    if (
        agrees.sum() < _LEAST_EDGES
        or lengths[agrees].sum() < _LEAST_LENGTH
        or votes[agrees].sum() < _LEAST_SHARE * votes.sum()
        or np.cov(middles[agrees, 0], aweights=lengths[agrees], ddof=0) < _LEAST_SPREAD**2
    ):
        raise unreliable
    return np.asarray(point if point[1] > 0 else -point)
