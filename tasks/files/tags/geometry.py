"""Metadata through a change of geometry: a crop, a turn, a new size or a warp."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from ...tiles.raster import Array
from ..containers import ifd
from . import xmp
from .metadata import Metadata, resolution, resolution_tags
from .regions import Move, moved_regions

log = logging.getLogger(__name__)

_FOCAL_PLANE = (41486, 41487, 41488)  # Pixels to an inch of the sensor.
_TOLERANCE = 0.01  # Pixels.
_NEWTON_STEPS = 8


def moved(
    metadata: Metadata, before: tuple[int, ...], after: tuple[int, ...], to_source: Move
) -> Metadata:
    """The metadata of an image of shape `after` that was resampled from one of shape `before`.

    `to_source` takes (N, 2) x and y in the new image to their places in the old one, with (0, 0)
    at the outer corner of the first pixel. Faces, a GeoTIFF's transform, a scan's resolution,
    GPano tags and a stitcher's offset follow. What cannot follow is dropped, with a warning.
    """
    matrix, is_affine = _fitted(to_source, after)
    is_level = is_affine and not matrix[0, 1] and not matrix[1, 0] and matrix.diagonal().min() > 0
    is_cut = is_level and (matrix.diagonal() == 1).all()
    if is_cut and before[:2] == after[:2] and not matrix[:2, 2].any():
        return metadata
    packet = moved_regions(metadata.xmp, before, after, partial(_inverse, to_source, matrix))
    if metadata.equirectangular or xmp.value(packet, "ProjectionType"):
        packet = _moved_view(packet, before, after, matrix if is_level else None)
    place = metadata.georeference
    if place and not (place := place.moved(matrix, after) if is_affine else None):
        log.warning("the map coordinates cannot follow this change of geometry; left out")
    offset = None
    if is_cut and metadata.offset:
        offset = metadata.offset[0] + round(matrix[0, 2]), metadata.offset[1] + round(matrix[1, 2])
    return replace(
        metadata,
        xmp=packet,
        tags=metadata.tags if is_cut else _rescaled_tags(metadata, matrix),
        equirectangular=xmp.is_equirectangular(packet),
        georeference=place,
        offset=offset,
        canvas=metadata.canvas if is_cut else None,
    )


def _fitted(to_source: Move, shape: tuple[int, ...]) -> tuple[Array, bool]:
    """The nearest affine map as a 3 x 3 matrix, and whether that is the map itself."""
    grid = np.meshgrid(np.linspace(0, shape[1], 6), np.linspace(0, shape[0], 6), [1])
    points = np.stack(grid, axis=-1).reshape(-1, 3)
    places = to_source(points[:, :2].copy())
    known = np.isfinite(places).all(axis=1)
    fit = np.linalg.lstsq(points[known], places[known], rcond=None)[0]
    is_whole = abs(fit - fit.round()) * points.max(axis=0)[:, None] < 1e-4
    fit = np.where(is_whole, fit.round(), fit)  # So that a crop stays exactly one.
    is_affine = bool((abs(points @ fit - places) < _TOLERANCE).all())
    return np.vstack([fit.T, [0, 0, 1]]), is_affine


def _inverse(to_source: Move, matrix: Array, places: Array) -> Array:
    """Newton's method, from the affine guess. Points that it does not find become NaN."""
    points = np.linalg.solve(matrix[:2, :2], (places - matrix[:2, 2]).T).T
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            here = to_source(points)
            (a, c), (b, d) = ((to_source(points + step) - here).T for step in np.eye(2))
            x, y = (places - here).T
            points = points + (np.array([d * x - b * y, a * y - c * x]) / (a * d - b * c)).T
        return np.where((abs(to_source(points) - places) < 1).all(1, keepdims=True), points, np.nan)


def _moved_view(
    packet: bytes, before: tuple[int, ...], after: tuple[int, ...], matrix: Array | None
) -> bytes:
    """GPano tags can follow a crop and a new size, but no turn or warp."""
    if matrix is None:
        log.warning("the picture is no longer a 360 view; its GPano tags are left out")
        return xmp.without(packet, lambda name: name.startswith("GPano:"))
    view = xmp.full_circle(*before[:2])
    for name in view:
        if (stated := xmp.value(packet, name.removeprefix("GPano:"))).isdecimal() and len(
            stated
        ) < 10:
            view[name] = int(stated)
        elif stated and isinstance(view[name], str):
            view[name] = stated
    for axis, (side, start) in enumerate((("Width", "Left"), ("Height", "Top"))):
        part, whole = f"GPano:CroppedAreaImage{side}Pixels", f"GPano:FullPano{side}Pixels"
        first, step = f"GPano:CroppedArea{start}Pixels", matrix[axis, axis]
        ratio = before[1 - axis] / max(int(view[part]), 1)  # Programs resize, and leave the tags.
        view[part], view[whole] = after[1 - axis], round(int(view[whole]) * ratio / step)
        view[first] = round((int(view[first]) * ratio + matrix[axis, 2]) / step)
    return xmp.merged(packet, xmp.packet(xmp.stating(view)))


def _rescaled_tags(metadata: Metadata, matrix: Array) -> ifd.Directory:
    """A scan keeps its size on paper. A camera's resolution is nominal, and stays."""
    exif = ifd.child(metadata.tags, ifd.EXIF)
    tags = {**metadata.tags, ifd.EXIF: {t: v for t, v in exif.items() if t not in _FOCAL_PLANE}}
    dots = resolution(tags)
    if dots is None or metadata.exposure_time:
        return tags
    inches = np.linalg.norm(matrix[:2, :2] / np.array(dots)[:, None], axis=0)  # Of a new pixel.
    return tags | resolution_tags(*1 / inches)
