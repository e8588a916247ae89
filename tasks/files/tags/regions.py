"""Faces and other regions in XMP, in the schemas of the MWG, IPTC and Microsoft.

The first two state them on the stored pixels, and Microsoft on the upright picture.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array
from . import xmp
from .xmp_tree import descriptions, remove, text_of

_MWG = "http://www.metadataworkinggroup.com/schemas/regions/"
_AREA = "http://ns.adobe.com/xmp/sType/Area#"
_DIMENSIONS = "http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_IPTC = "http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
_MICROSOFT = "http://ns.microsoft.com/photo/1.2/t/Region#"
_MARKS = (_MWG.encode(), b"RegionBoundary", _MICROSOFT.encode())

# Points are (N, 2) arrays of x and y, in pixels from the top left corner of the picture.
Move = Callable[[Array], Array]


def face_boxes(packet: bytes, shape: tuple[int, ...]) -> list[Box]:
    """The faces that a photo manager or a phone marked, on an upright image of this shape.

    Regions that are stated in pixels, as few are, need the image's own shape.
    """
    boxes: list[Box] = []
    for region, corners in _regions(_blocks(packet), _size(shape), _KINDS):
        (left, top), (right, bottom) = (
            np.rint([corners.min(0), corners.max(0)]).astype(int).tolist()
        )
        box = Box(top, bottom, left, right).overlap(Box.whole(shape))
        if region.is_face and not box.empty and not any(_is_same(box, each) for each in boxes):
            boxes.append(box)
    return boxes


def turned_regions(packet: bytes, turn: int, width: int, height: int) -> bytes:
    """The packet for the upright picture, which is `width` by `height`."""
    if turn == 1:
        return packet

    def upright(points: Array) -> Array:
        points = points[:, ::-1] if turn > 4 else points
        is_mirrored = (turn in (2, 3, 6, 7), turn in (3, 4, 7, 8))
        return np.where(is_mirrored, (width, height) - points, points)

    stored = (width, height) if turn > 4 else (height, width)
    return _moved(_KINDS[:2], packet, stored, (height, width), upright)


def moved_regions(
    packet: bytes, before: tuple[int, ...], after: tuple[int, ...], move: Move
) -> bytes:
    """The packet for a picture of a new shape. Regions whose centres have left it are dropped."""
    return _moved(_KINDS, packet, before, after, move)


def _moved(
    kinds: "tuple[type[_Region], ...]",
    packet: bytes,
    before: tuple[int, ...],
    after: tuple[int, ...],
    move: Move,
) -> bytes:
    blocks, size = _blocks(packet), _size(after)
    if not blocks:
        return packet
    for region, points in list(_regions(blocks, _size(before), kinds)):
        points = move(points) if region.is_polygon else _moved_box(points, move)
        if ((points.mean(0) >= 0) & (points.mean(0) <= size)).all():
            region.place(points.clip(0, size), size)
        elif region.entry.parentNode:
            remove(region.entry)
    for block in blocks:
        for node in _within(block, _MWG, "AppliedToDimensions"):
            _set(_fields(node, _DIMENSIONS), w=size[0], h=size[1])
        for node in _within(block, _MWG, "Rotation"):  # Of the head, on the old pixels.
            remove(node)
    return xmp.packet(text_of(blocks))


def _moved_box(corners: Array, move: Move) -> Array:
    """The box around the moved ellipse that fills this one, so that tilting does not enlarge it."""
    centre, half = corners.mean(0), np.ptp(corners, axis=0) / 2
    moved = move(np.array([centre, *(centre + np.diag(half))]))
    half = np.hypot(*(moved[1:] - moved[0]))
    return np.array([moved[0] - half, moved[0] + half])


class _Region:
    """One entry of a list of regions. Its points are two opposite corners, or a polygon's all."""

    schema, name = "", ""
    is_polygon, is_face = False, True

    def __init__(self, node: Any) -> None:
        self.node = node
        self.entry = node.ownerElement if node.nodeType == node.ATTRIBUTE_NODE else node
        while self.entry.localName != "li":
            if (parent := self.entry.parentNode) is None:
                raise ValueError
            self.entry = parent

    def points(self, size: Array) -> Array:
        raise NotImplementedError

    def place(self, points: Array, size: Array) -> None:
        raise NotImplementedError


class _MwgRegion(_Region):
    """A centre, with a width and height or a diameter."""

    schema, name = _MWG, "Area"

    def __init__(self, node: Any) -> None:
        super().__init__(node)
        self.fields = _fields(node, _AREA)
        self.is_face = _text(_fields(self.entry, _MWG).get("Type")) in ("Face", "")

    def points(self, size: Array) -> Array:
        unit, get = _unit(self.fields.get("unit"), size), partial(_numbers, self.fields)
        centre, sides = get("x", "y") * unit, get("w", "h") * unit + get("d") * unit.min()
        return np.array([centre - sides / 2, centre + sides / 2])

    def place(self, points: Array, size: Array) -> None:
        unit, sides = _unit(self.fields.get("unit"), size), np.ptp(points, axis=0)
        (x, y), (w, h) = points.mean(0) / unit, sides / unit
        _set(self.fields, x=x, y=y, w=w, h=h, d=sides.min() / unit.min())


class _IptcRegion(_Region):
    """A rectangle from its corner, a circle from its centre, or a polygon."""

    schema, name = _IPTC, "RegionBoundary"

    def __init__(self, node: Any) -> None:
        super().__init__(node)
        self.fields, said = _fields(node, _IPTC), self.entry.toxml()
        self.vertices = [_fields(each, _IPTC) for each in node.getElementsByTagNameNS("*", "li")]
        self.is_polygon = bool(self.vertices)
        self.is_face = "PersonInImage" in said or "imageregiontype/human" in said

    def points(self, size: Array) -> Array:
        unit, get = _unit(self.fields.get("rbUnit"), size), partial(_numbers, self.fields)
        if self.is_polygon:
            return np.array([_numbers(each, "rbX", "rbY") * unit for each in self.vertices])
        start, radius = get("rbX", "rbY") * unit, get("rbRx") * unit[0]
        return np.array([start - radius, start + get("rbW", "rbH") * unit + radius])

    def place(self, points: Array, size: Array) -> None:
        unit = _unit(self.fields.get("rbUnit"), size)
        if self.is_polygon:
            for vertex, (x, y) in zip(self.vertices, points / unit, strict=True):
                _set(vertex, rbX=x, rbY=y)
            return
        x, y = (points.mean(0) if "rbRx" in self.fields else points[0]) / unit
        w, h = np.ptp(points, axis=0) / unit
        _set(self.fields, rbX=x, rbY=y, rbW=w, rbH=h, rbRx=w / 2)


class _MicrosoftRegion(_Region):
    """The text "left, top, width, height"."""

    schema, name = _MICROSOFT, "Rectangle"

    def points(self, size: Array) -> Array:
        x, y, width, height = map(float, _text(self.node).split(","))
        return np.asarray(size * [[x, y], [x + width, y + height]])

    def place(self, points: Array, size: Array) -> None:
        numbers = (*points[0] / size, *np.ptp(points, axis=0) / size)
        _write(self.node, ", ".join(map(_decimal, numbers)))


_KINDS = (_MwgRegion, _IptcRegion, _MicrosoftRegion)


def _blocks(packet: bytes) -> list[Any]:
    """None if the packet has no regions or is damaged, which writers report."""
    with suppress(ValueError):
        return descriptions(packet) if any(mark in packet for mark in _MARKS) else []
    return []


def _regions(
    blocks: list[Any], size: Array, kinds: tuple[type[_Region], ...]
) -> Iterator[tuple[_Region, Array]]:
    for block, kind in product(blocks, kinds):
        for node in _within(block, kind.schema, kind.name):
            with suppress(ValueError, AttributeError), np.errstate(all="ignore"):
                region = kind(node)
                if (abs(points := region.points(size)) < 1e9).all():
                    yield region, points


def _is_same(first: Box, second: Box) -> bool:
    """Photo managers state each face in several schemas."""
    common, area = first.overlap(second), max(prod(first.shape), prod(second.shape))
    return not common.empty and prod(common.shape) > area / 2


def _size(shape: tuple[int, ...]) -> Array:
    return np.array([shape[1], shape[0]], float)


def _unit(name: Any, size: Array) -> Array:
    return np.ones(2) if _text(name) == "pixel" else size


def _within(element: Any, schema: str, name: str | None = None) -> list[Any]:
    """The elements of a schema below this one, and then its attributes there."""
    elements = element.getElementsByTagName("*")
    attributes = [node for each in (element, *elements) for node in each.attributes.values()]
    found = [node for node in (*elements, *attributes) if node.namespaceURI == schema]
    return [node for node in found if name in (None, node.localName)]


def _fields(structure: Any, schema: str) -> dict[str, Any]:
    if structure.nodeType != structure.ELEMENT_NODE:
        return {}
    return {node.localName: node for node in _within(structure, schema) if _text(node)}


def _text(node: Any) -> str:
    return (node and node.firstChild and (node.firstChild.nodeValue or "").strip()) or ""


def _numbers(fields: dict[str, Any], *names: str) -> Array:
    return np.array([float(_text(fields.get(name)) or 0) for name in names])


def _set(fields: dict[str, Any], **numbers: float) -> None:
    """Only those fields that the structure has."""
    for name in fields.keys() & numbers.keys():
        _write(fields[name], _decimal(numbers[name]))


def _decimal(number: float) -> str:
    return f"{number:.6f}".rstrip("0").rstrip(".")


def _write(node: Any, text: str) -> None:
    if node.nodeType == node.ATTRIBUTE_NODE:
        node.value = text
    else:
        node.firstChild.nodeValue = text
