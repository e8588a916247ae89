"""A DNG's opcode lists: the corrections for the sensor and the lens that its pixels still need."""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...storage.failures import Unusable
from ...tiles.grid import Box
from ...tiles.raster import Array
from ..containers.boxes import Fields

_WARP, _FISHEYE, _VIGNETTE, _BAD_VALUE, _BAD_LIST, _TRIM = range(1, 7)
_TABLE, _POLYNOMIAL, _GAIN_MAP = 7, 8, 9
_ROW_DELTAS, _COLUMN_DELTAS, _ROW_SCALES, _COLUMN_SCALES, _WIDER_WARP = range(10, 15)
_MAX_OPCODES = 256
_MAX_TERMS = 9
_MAX_MENDED = 1 << 24
_STRIP_ROWS = 128


class Opcode(NamedTuple):
    number: int
    parameters: bytes

    @property
    def is_known(self) -> bool:
        return self.number in _OPERATIONS or self.number == _TRIM


def parse_opcodes(data: bytes) -> list[Opcode]:
    fields, opcodes = Fields(data or bytes(4)), list[Opcode]()
    if (count := fields.number(4)) > _MAX_OPCODES:
        raise Unusable(f"has more opcodes than the limit of {_MAX_OPCODES}")
    previous = None
    for _ in range(count):
        number, length = fields.unpack("I8xI")
        opcode = Opcode(number, fields.take(length))
        # The newer warp is followed by an older one, for readers that know only that.
        if not (previous == _WIDER_WARP and number in (_WARP, _FISHEYE)):
            opcodes.append(opcode)
        previous = number
    return opcodes


def lens_corrections(stages: list[list[Opcode]]) -> frozenset[str]:
    """Which faults of the lens the opcodes correct."""
    made = set()
    for number, parameters in (opcode for stage in stages for opcode in stage):
        if number in (_VIGNETTE, _GAIN_MAP):
            made.add("vignetting")
        elif number in (_WARP, _FISHEYE, _WIDER_WARP):
            made.add("distortion")
            if int.from_bytes(parameters[:4]) > 1:  # Each colour has a warp of its own.
                made.add("fringes")
    return frozenset(made)


def trimmed(shape: tuple[int, ...], opcodes: list[Opcode]) -> Box:
    """What the opcodes leave of an image."""
    box = Box.whole(shape)
    for opcode in opcodes:
        if opcode.number == _TRIM:
            box = box.overlap(_rectangle(Fields(opcode.parameters)).shifted(box.top, box.left))
    if box.empty:
        raise Unusable("its crop is damaged")
    return box


def apply_opcodes(image: Array, opcodes: list[Opcode], unit: float, ceiling: float) -> Array:
    """Correct (H, W, planes) float32, in place where possible.

    `unit` is the value of a table's last entry, and results are cut at `ceiling`.
    """
    for opcode in opcodes:
        if opcode.number == _TRIM:
            image = image[trimmed(image.shape, [opcode]).slices]
        elif opcode.is_known:
            operation = _OPERATIONS[opcode.number]
            with np.errstate(all="ignore"):
                operation = partial(operation, unit) if opcode.number == _TABLE else operation
                operation(image, Fields(opcode.parameters))
    return np.fmin(np.fmax(image, 0, out=image), ceiling, out=image) if opcodes else image


def _rectangle(fields: Fields) -> Box:
    top, left, bottom, right = fields.unpack("4i")
    return Box(top, bottom, left, right)


def _floats(fields: Fields, count: int, size: int = 8) -> Array:
    return np.frombuffer(fields.take(count * size), f">f{size}").astype(float)


def _area(image: Array, fields: Fields) -> tuple[Array, Array, Array]:
    """A view of the samples that an opcode names, and their rows and columns in the image."""
    box = _rectangle(fields)
    plane, planes, down, across = fields.unpack("4I")
    box = Box.whole(image.shape) if box.empty else box
    if min(box) < 0 or not (down and across):
        raise Unusable("its opcodes are damaged")
    rows, columns = slice(box.top, box.bottom, down), slice(box.left, box.right, across)
    view = image[rows, columns, plane : plane + planes]
    return view, np.arange(image.shape[0])[rows], np.arange(image.shape[1])[columns]


def _strips(rows: int) -> Iterator[slice]:
    return (slice(top, min(top + _STRIP_ROWS, rows)) for top in range(0, rows, _STRIP_ROWS))


def _table(unit: float, image: Array, fields: Fields) -> None:
    view, _, _ = _area(image, fields)
    table = np.frombuffer(fields.take(2 * fields.number(4)), ">u2") * np.float32(unit / 65535)
    for strip in _strips(len(view)):
        view[strip] = table.take(np.rint(view[strip] * (65535 / unit)).astype(int), mode="clip")


def _polynomial(image: Array, fields: Fields) -> None:
    view, _, _ = _area(image, fields)
    terms = _floats(fields, min(fields.number(4) + 1, _MAX_TERMS))
    for strip in _strips(len(view)):
        view[strip] = np.polyval(terms[::-1], view[strip])


def _by_line(axis: int, combine: np.ufunc, image: Array, fields: Fields) -> None:
    view, _, _ = _area(image, fields)
    values = _floats(fields, fields.number(4), 4)[: view.shape[axis]]
    combine(view, np.expand_dims(values, (1 - axis, 2)), out=view, casting="same_kind")


def _gain_map(image: Array, fields: Fields) -> None:
    """Lens shading: a grid of gains, laid over the image in shares of its size."""
    view, *lines = _area(image, fields)
    points = fields.unpack("2I")
    spacing, origin, planes = _floats(fields, 2), _floats(fields, 2), fields.number(4)
    gains = _floats(fields, points[0] * points[1] * planes, 4).astype(np.float32)
    gains = gains.reshape(*points, planes).take(range(view.shape[2]), axis=2, mode="clip")
    rows, columns = (
        np.nan_to_num(((lines[axis] + 0.5) / image.shape[axis] - origin[axis]) / spacing[axis])
        for axis in range(2)
    )
    rows, columns = rows.clip(0, points[0] - 1), columns.clip(0, points[1] - 1)
    for strip in _strips(len(view)):
        view[strip] *= _between(_between(gains, rows[strip], axis=0), columns, axis=1)


def _between(values: Array, places: Array, axis: int) -> Array:
    """(rows, columns, planes) at fractional indices of one of the first two axes."""
    before = places.astype(int)
    share = np.expand_dims((places - before).astype(np.float32), (1 - axis, 2))
    first, second = (values.take(before + step, axis, mode="clip") for step in range(2))
    return np.asarray(first + (second - first) * share)


def _around(shape: tuple[int, ...], fields: Fields) -> tuple[Array, Array, Array, float]:
    """The optical centre (x, y), each column's and row's offset from it, and their unit.

    The unit is the distance to the farthest pixel.
    """
    last = np.array([shape[1] - 1, shape[0] - 1])
    centre = _floats(fields, 2) * last
    reach = float(np.hypot(*np.maximum(np.abs(centre), np.abs(last - centre)))) or 1
    x, y = ((np.arange(last[axis] + 1) - centre[axis]) / reach for axis in range(2))
    return centre, x.astype(np.float32), y.astype(np.float32)[:, None], reach


def _vignette(image: Array, fields: Fields) -> None:
    terms = [*_floats(fields, 5)[::-1], 1]
    _, x, y, _ = _around(image.shape, fields)
    for strip in _strips(len(image)):
        image[strip] *= np.polyval(terms, x**2 + y[strip] ** 2)[..., None]


def _warp(number: int, image: Array, fields: Fields) -> None:
    """Distortion and lateral colour: for each pixel of the result, where the lens put it."""
    import cv2

    width = {_WARP: 6, _FISHEYE: 4, _WIDER_WARP: 19}[number]
    sets = _floats(fields, fields.number(4) * width).reshape(-1, width)
    centre, x, all_y, reach = _around(image.shape, fields)
    is_reciprocal = number == _WIDER_WARP and fields.number(4)
    for plane in range(image.shape[2]):
        terms, source = sets[min(plane, len(sets) - 1)], image[..., plane].copy()
        for strip in _strips(len(image)):
            y = all_y[strip]
            squared = x**2 + y**2
            scale, (first, second) = _radial(number, terms, squared)
            scale = 1 / scale if is_reciprocal else scale
            across = scale * x + first * 2 * x * y + second * (squared + 2 * x**2)
            down = scale * y + second * 2 * x * y + first * (squared + 2 * y**2)
            places = [
                np.nan_to_num(middle + reach * offset).clip(0, side - 1).astype(np.float32)
                for middle, offset, side in zip(
                    centre, (across, down), source.shape[::-1], strict=True
                )
            ]
            # Beside a lamp a cubic's ringing would pass zero, so a linear result is its floor.
            sharp, soft = (
                cv2.remap(source, places[0], places[1], how, borderMode=cv2.BORDER_REPLICATE)
                for how in (cv2.INTER_CUBIC, cv2.INTER_LINEAR)
            )
            image[strip, :, plane] = np.maximum(sharp, soft / 2)


def _radial(number: int, terms: Array, squared: Array) -> tuple[Array, Any]:
    """How much farther from the centre each pixel lay, and the two tangential terms."""
    if number == _WARP:
        return np.polyval(terms[3::-1], squared), terms[4:]
    radius = np.maximum(np.sqrt(squared), 1e-9)
    if number == _FISHEYE:
        angle = np.arctan(radius)
        return angle * np.polyval(terms[::-1], angle**2) / radius, (0, 0)
    return np.polyval(terms[14::-1], radius.clip(*terms[17:])), terms[15:17]


def _bad_value(image: Array, fields: Fields) -> None:
    _mend(image[..., 0], image[..., 0] == fields.number(4))


def _bad_list(image: Array, fields: Fields) -> None:
    _, points, rectangles = fields.unpack("3I")
    bad = np.zeros(image.shape[:2], bool)
    for row, column in struct.iter_unpack(">2I", fields.take(8 * points)):
        bad[row : row + 1, column : column + 1] = True
    for _ in range(rectangles):
        bad[_rectangle(fields).slices] = True
    _mend(image[..., 0], bad)


def _mend(mosaic: Array, bad: Array) -> None:
    """Give each bad photosite the mean of its sound neighbours of the same Bayer colour."""
    rows, columns = (found[:_MAX_MENDED] for found in np.nonzero(bad))
    total, count = np.zeros((2, len(rows)), np.float32)
    for down, across in np.ndindex(3, 3):
        y, x = rows + 2 * (down - 1), columns + 2 * (across - 1)
        inside = (y >= 0) & (y < len(mosaic)) & (x >= 0) & (x < mosaic.shape[1])
        y, x = np.where(inside, y, rows), np.where(inside, x, columns)
        total += np.where(bad[y, x], 0, mosaic[y, x])
        count += ~bad[y, x]
    mosaic[rows, columns] = np.where(count > 0, total / count, mosaic[rows, columns])


_OPERATIONS: dict[int, Callable[..., None]] = {
    **{number: partial(_warp, number) for number in (_WARP, _FISHEYE, _WIDER_WARP)},
    _VIGNETTE: _vignette,
    _BAD_VALUE: _bad_value,
    _BAD_LIST: _bad_list,
    _TABLE: _table,
    _POLYNOMIAL: _polynomial,
    _GAIN_MAP: _gain_map,
    _ROW_DELTAS: partial(_by_line, 0, np.add),
    _COLUMN_DELTAS: partial(_by_line, 1, np.add),
    _ROW_SCALES: partial(_by_line, 0, np.multiply),
    _COLUMN_SCALES: partial(_by_line, 1, np.multiply),
}
