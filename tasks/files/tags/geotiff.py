"""GeoTIFF's tags, which say where on the earth each pixel lies."""

from dataclasses import dataclass

import numpy as np

from ...tiles.raster import Array
from ..containers import ifd
from ..containers.ifd import DOUBLE, Directory, Field

NO_DATA = 42113  # GDAL's value for pixels that hold nothing, as text.

_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _CAMERA_MODEL = 33550, 33922, 34264, 34735, 50844
_SYSTEM = (_KEYS, 34736, 34737)  # With the keys' numbers and texts.
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_MODEL_OFFSETS, _MODEL_SCALES = [3, 2], [8, 7]  # Of x and y, among a camera model's 92 numbers.


@dataclass(frozen=True)
class Georeference:
    tags: Directory
    shape: tuple[int, ...]  # The height and width of the image that they hold for.

    @classmethod
    def among(cls, tags: Directory, shape: tuple[int, ...]) -> "Georeference | None":
        wanted = (_SCALE, _TIE_POINTS, _MATRIX, _CAMERA_MODEL, *_SYSTEM)
        found = {tag: tags[tag] for tag in wanted if tag in tags}
        return cls(found, shape[:2]) if found else None

    def moved(self, to_source: Array, shape: tuple[int, ...]) -> "Georeference | None":
        """For a new image, whose x, y and 1 a 3 x 3 matrix takes to the old one's.

        None if the tags cannot state that.
        """
        tags = {tag: self.tags[tag] for tag in _SYSTEM if tag in self.tags}
        from_centres = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
        between_centres = np.linalg.solve(from_centres, to_source @ from_centres)
        change = between_centres if self._counts_from_centres else to_source
        if (old := self._transform) is not None:
            tags |= _transform_tags(old @ change)
        elif len(points := self._numbers(_TIE_POINTS)) and len(points) % 6 == 0:
            points = points.reshape(-1, 6)
            forward = np.linalg.inv(change)
            points[:, :2] = points[:, :2] @ forward[:2, :2].T + forward[:2, 2]
            tags[_TIE_POINTS] = Field.of(DOUBLE, points)
        if len(model := self._numbers(_CAMERA_MODEL)) == 92:  # A satellite's rational polynomials.
            if to_source[0, 1] or to_source[1, 0]:
                return None
            steps = between_centres.diagonal()[:2]
            model[_MODEL_OFFSETS] = (model[_MODEL_OFFSETS] - between_centres[:2, 2]) / steps
            model[_MODEL_SCALES] /= steps
            tags[_CAMERA_MODEL] = Field.of(DOUBLE, model)
        return Georeference(tags, shape[:2])

    def _numbers(self, tag: int) -> Array:
        return np.nan_to_num(ifd.field(self.tags, tag).array).clip(-1e100, 1e100)

    @property
    def _counts_from_centres(self) -> bool:
        keys = self._numbers(_KEYS)
        entries = keys[4 : len(keys) // 4 * 4].reshape(-1, 4)
        return any(key == _RASTER_TYPE and kind == _PIXEL_IS_POINT for key, _, _, kind in entries)

    @property
    def _transform(self) -> Array | None:
        """The 2 x 3 matrix from a pixel's x, y and 1 to the map, if one is stated."""
        scale, tie, matrix = map(self._numbers, (_SCALE, _TIE_POINTS, _MATRIX))
        if len(scale) >= 2 and len(tie) >= 6 and scale[:2].all():
            across, down = scale[0], -scale[1]
            return np.array(
                [[across, 0, tie[3] - tie[0] * across], [0, down, tie[4] - tie[1] * down]]
            )
        return matrix.reshape(4, 4)[:2, [0, 1, 3]] if len(matrix) == 16 else None


def _transform_tags(transform: Array) -> Directory:
    """North up as a scale and a tie point, which every reader knows, and else as a matrix."""
    (a, b, x), (c, d, y) = transform
    if b == c == 0 and a > 0 > d:
        return {
            _SCALE: Field.of(DOUBLE, [a, -d, 0]),
            _TIE_POINTS: Field.of(DOUBLE, [0, 0, 0, x, y, 0]),
        }
    return {_MATRIX: Field.of(DOUBLE, [[a, b, 0, x], [c, d, 0, y], [0] * 4, [0, 0, 0, 1]])}
