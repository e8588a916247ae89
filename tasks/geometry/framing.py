"""Which point of the source each pixel of the finished picture shows.

Points are (x, y) in pixels, from the top left corner of the picture: the first pixel's centre is
(0.5, 0.5).
"""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from ..base.errors import InputError
from ..tiles.raster import Array
from .options import crop_rectangle
from .radial import Distortion

# The source's proportions are kept unless that costs more of the picture than this.
_LOSS_FOR_PROPORTIONS = 0.125


@dataclass(frozen=True)
class Framing:
    """source -> lens -> levelling -> rotation -> crop. It is small, and holds no pixels."""

    source_shape: tuple[int, int]
    shape: tuple[int, int]
    matrix: Array  # From the finished picture to the source with its lens corrected.
    distortion: Distortion | None = None
    levelling: Array | None = field(default=None, repr=False)  # What makes its verticals vertical.
    corrections: frozenset[str] = frozenset()  # Those made for the lens, vignetting included.

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Framing":
        return cls((shape[0], shape[1]), (shape[0], shape[1]), np.eye(3))

    def reframed(self, rotate: float = 0.0, crop: str | None = None) -> "Framing":
        """The same lens and verticals, with another rotation and crop."""
        quarters = round(rotate / 90)
        tilt, (height, width) = math.radians(rotate - 90 * quarters), self.source_shape
        forward = np.eye(3)
        if tilt or self.levelling is not None:
            forward = rotation(tilt) @ (forward if self.levelling is None else self.levelling)
            free = self.levelling is not None
            x, y, width, height = _largest_rectangle(forward, self.source_shape, free)
            forward = shift(-x, -y) @ forward
        for _ in range(quarters % 4):
            forward = np.array([[0, -1, height], [1, 0, 0], [0, 0, 1]]) @ forward
            height, width = width, height
        if crop is not None:
            x, y, width, height = _cropped(crop, width, height)
            forward = shift(-x, -y) @ forward
        return replace(self, shape=(height, width), matrix=np.linalg.inv(forward))

    @property
    def keeps_pixels(self) -> bool:
        """Whether it only crops and turns by quarters, so that nothing is resampled."""
        return self.distortion is None and np.array_equal(self.matrix, np.rint(self.matrix))

    @property
    def changes_nothing(self) -> bool:
        unmoved = self.distortion is None and np.array_equal(self.matrix, np.eye(3))
        return unmoved and self.shape == self.source_shape

    def to_source(self, points: Array) -> Array:
        points = project(self.matrix, points)
        return self.distortion.distorted(points, self.source_shape) if self.distortion else points

    def from_source(self, points: Array) -> Array:
        if self.distortion:
            points = self.distortion.corrected(np.asarray(points), self.source_shape)
        return project(np.linalg.inv(self.matrix), points)

    def for_copy(self, shape: tuple[int, ...]) -> "Framing":
        """The same view of a reduced copy of the source. It is reduced alike."""
        if shape[:2] == self.source_shape:
            return self
        down, across = shape[0] / self.source_shape[0], shape[1] / self.source_shape[1]
        scale = np.diag([across, down, 1])
        if abs(self.matrix[0, 1]) > abs(self.matrix[0, 0]):  # On its side.
            down, across = across, down
        rows, columns = max(round(self.shape[0] * down), 1), max(round(self.shape[1] * across), 1)
        matrix = scale @ self.matrix @ np.diag([self.shape[1] / columns, self.shape[0] / rows, 1])
        return replace(
            self, source_shape=(shape[0], shape[1]), shape=(rows, columns), matrix=matrix
        )


def reduced_shape(shape: tuple[int, ...], size: int | None) -> tuple[int, int]:
    """The shape whose longer side is `size`. Nothing is enlarged."""
    scale = min(size / max(shape[:2]), 1) if size else 1
    return max(round(shape[0] * scale), 1), max(round(shape[1] * scale), 1)


def project(matrix: Array, points: Array) -> Array:
    moved = np.asarray(points) @ matrix[:, :2].T + matrix[:, 2]
    return np.asarray(moved[..., :2] / moved[..., 2:])


def shift(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], float)


def rotation(radians: float) -> Array:
    """Clockwise, since y runs down."""
    cos, sin = math.cos(radians), math.sin(radians)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def corners(shape: tuple[int, ...]) -> Array:
    """Clockwise from the top left."""
    return np.array([(0, 0), (shape[1], 0), (shape[1], shape[0]), (0, shape[0])], float)


def _cropped(crop: str, width: int, height: int) -> tuple[int, int, int, int]:
    x, y, across, down = crop_rectangle(crop, width, height)
    slack = 0.5 + 2e-4 * max(width, height) * ("%" in crop)  # Percentages come rounded.
    if x + across > width + slack or y + down > height + slack or x >= width or y >= height:
        raise InputError(f"the crop {crop} passes the edge of the picture, {width} x {height}")
    across, down = (min(max(round(a), 1), side) for a, side in ((across, width), (down, height)))
    return min(round(x), width - across), min(round(y), height - down), across, down


def _largest_rectangle(
    forward: Array, shape: tuple[int, int], free: bool
) -> tuple[float, float, int, int]:
    """The x, y, width and height of a rectangle of whole pixels in what `forward` makes of the
    source. If its proportions are `free`, it is the one that shows the most."""
    outline, aspect = project(forward, corners(shape)), shape[1] / shape[0]

    def shown(found: tuple[float, float, float, float]) -> float:
        x, y, width, height = found
        points = (corners((1, 1)) - 0.5) * (width, height) + (x, y)
        a, b, c, d = project(np.linalg.inv(forward), points)
        return float(abs(np.linalg.det([c - a, d - b])))

    best = proportional = _inscribed(outline, aspect)
    if free:
        best = max((_inscribed(outline, aspect * k) for k in np.geomspace(0.5, 2, 41)), key=shown)
    keeps_enough = shown(proportional) >= (1 - _LOSS_FOR_PROPORTIONS) * shown(best)
    x, y, width, height = proportional if keeps_enough else best
    columns, rows = max(int(width + 1e-6), 1), max(int(height + 1e-6), 1)
    return x - columns / 2, y - rows / 2, columns, rows


def _inscribed(outline: Array, aspect: float) -> tuple[float, float, float, float]:
    """The centre, width and height of the largest rectangle of these proportions.

    Each side bounds the centre and the height linearly, so at the optimum three sides are touched.
    """
    sides = np.roll(outline, -1, axis=0) - outline
    outward = sides[:, ::-1] * (1, -1) / np.linalg.norm(sides, axis=1, keepdims=True)
    rules = np.column_stack([outward, np.abs(outward) @ (aspect / 2, 1 / 2)])
    limits, slack = (outward * outline).sum(axis=1), 1e-9 * np.ptp(outline)
    touching = np.array(
        [
            np.linalg.lstsq(rules[three], limits[three], rcond=None)[0]
            for three in map(list, combinations(range(4), 3))
        ]
    )
    inside = touching[(touching @ rules.T <= limits + slack).all(axis=1)]
    # Where it can slide between parallel sides, it stands in the middle.
    x, y, height = inside[inside[:, 2] >= inside[:, 2].max() - slack].mean(axis=0)
    return float(x), float(y), float(height * aspect), float(height)
