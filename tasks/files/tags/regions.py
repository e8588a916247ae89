"""Faces and other regions in XMP. They are stated on the stored pixels, and so turn with them.

Microsoft's rectangles are stated on the upright picture, and stay as they are.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from math import prod
from typing import Any, NamedTuple

from ...tiles.grid import Box
from . import xmp
from .xmp_tree import descriptions, remove, text_of

_MWG = "http://www.metadataworkinggroup.com/schemas/regions/"
_AREA = "http://ns.adobe.com/xmp/sType/Area#"
_DIMENSIONS = "http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_IPTC = "http://iptc.org/std/Iptc4xmpExt/2008-02-29/"
_MICROSOFT = "http://ns.microsoft.com/photo/1.2/t/Region#"
_MARKS = (_MWG.encode(), b"RegionBoundary", _MICROSOFT.encode())


def face_boxes(packet: bytes, shape: tuple[int, ...]) -> list[Box]:
    """The faces that a photo manager or a phone marked, on an upright image of this shape.

    Regions that are stated in pixels, as few are, need the image's own shape.
    """
    try:
        blocks = descriptions(packet) if any(mark in packet for mark in _MARKS) else []
    except ValueError:
        return []
    boxes: list[Box] = []
    for region in _regions(blocks, shape):
        left, top, right, bottom = region.edges
        box = Box(round(top), round(bottom), round(left), round(right)).overlap(Box.whole(shape))
        if region.is_face and not box.empty and not any(_is_same(box, each) for each in boxes):
            boxes.append(box)
    return boxes


def _is_same(first: Box, second: Box) -> bool:
    """Photo managers state each face in several schemas."""
    common, area = first.overlap(second), max(prod(first.shape), prod(second.shape))
    return not common.empty and prod(common.shape) > area / 2


class _Region(NamedTuple):
    node: Any  # Its entry in the list of regions.
    edges: tuple[float, ...]  # Left, top, right and bottom, in pixels.
    is_face: bool


def _regions(blocks: list[Any], shape: tuple[int, ...]) -> Iterator[_Region]:
    kinds = ((_MWG, "Area", _mwg), (_IPTC, "RegionBoundary", _iptc), (_MICROSOFT, "Rectangle", _mp))
    for block, (schema, name, read) in product(blocks, kinds):
        for node in _within(block, schema, name):
            with suppress(ValueError, KeyError):
                region = read(node, shape)
                if all(abs(edge) < 1e9 for edge in region.edges):
                    yield region


def _entry(node: Any) -> Any:
    """The list item that holds a node. Raises ValueError if there is none."""
    node = node.ownerElement if node.nodeType == node.ATTRIBUTE_NODE else node.parentNode
    while node is not None and node.localName != "li":
        node = node.parentNode
    if node is None:
        raise ValueError
    return node


def _mwg(area: Any, shape: tuple[int, ...]) -> _Region:
    fields, entry = _fields(area, _AREA), _entry(area)
    down, across = (1, 1) if _text(fields.get("unit")) == "pixel" else shape[:2]
    x, y = float(_text(fields["x"])) * across, float(_text(fields["y"])) * down
    diameter = float(_text(fields.get("d")) or 0) * min(down, across)
    width = float(_text(fields.get("w")) or 0) * across or diameter
    height = float(_text(fields.get("h")) or 0) * down or diameter
    is_face = _text(_fields(entry, _MWG).get("Type")) in ("Face", "")
    return _Region(entry, (x - width / 2, y - height / 2, x + width / 2, y + height / 2), is_face)


def _iptc(boundary: Any, shape: tuple[int, ...]) -> _Region:
    fields, entry = _fields(boundary, _IPTC), _entry(boundary)
    down, across = (1, 1) if _text(fields.get("rbUnit")) == "pixel" else shape[:2]
    points = [_fields(each, _IPTC) for each in boundary.getElementsByTagNameNS("*", "li")]
    xs = [float(_text(point["rbX"])) * across for point in points or [fields]]
    ys = [float(_text(point["rbY"])) * down for point in points or [fields]]
    width, height, radius = (float(_text(fields.get(n)) or 0) for n in ("rbW", "rbH", "rbRx"))
    radius *= across
    right, bottom = max(xs) + width * across + radius, max(ys) + height * down + radius
    said = entry.toxml()
    is_face = "PersonInImage" in said or "imageregiontype/human" in said
    return _Region(entry, (min(xs) - radius, min(ys) - radius, right, bottom), is_face)


def _mp(rectangle: Any, shape: tuple[int, ...]) -> _Region:
    x, y, width, height = map(float, _text(rectangle).split(","))
    edges = (x * shape[1], y * shape[0], (x + width) * shape[1], (y + height) * shape[0])
    return _Region(_entry(rectangle), edges, True)


def turned_regions(packet: bytes, turn: int, width: int, height: int) -> bytes:
    """The packet for the upright picture, which is `width` by `height`."""
    if turn == 1 or not (_MWG.encode() in packet or b"RegionBoundary" in packet):
        return packet
    try:
        blocks = descriptions(packet)
    except ValueError:
        return packet  # Writers report the damage.
    for block in blocks:
        for node in _within(block, _MWG, "Area"):
            _turn_area(node, turn, (width, height))
        for node in _within(block, _MWG, "AppliedToDimensions") if turn > 4 else ():
            _swap(_fields(node, _DIMENSIONS), "w", "h")
        for region in _within(block, _MWG, "RegionList"):
            for node in _within(region, _MWG, "Rotation"):  # Of the head, on the stored pixels.
                remove(node)
        for node in _within(block, _IPTC, "RegionBoundary"):
            _turn_boundary(node, turn, (width, height))
    return xmp.packet(text_of(blocks))


def _turn_area(area: Any, turn: int, size: tuple[int, int]) -> None:
    """Its x and y are its centre."""
    fields = _fields(area, _AREA)
    extent = size if _text(fields.get("unit")) == "pixel" else (1, 1)
    if turn > 4:
        _swap(fields, "w", "h")
    _move(fields, ("x", "y"), turn, extent, (0, 0))


def _turn_boundary(boundary: Any, turn: int, size: tuple[int, int]) -> None:
    """Its x and y are a rectangle's corner, a circle's centre, or each vertex of a polygon."""
    fields = _fields(boundary, _IPTC)
    in_pixels = _text(fields.get("rbUnit")) == "pixel"
    extent = size if in_pixels else (1, 1)
    with suppress(ValueError):
        if turn > 4:
            _swap(fields, "rbW", "rbH")
            if "rbRx" in fields and not in_pixels:  # A radius is a share of the width.
                _set(fields["rbRx"], float(_text(fields["rbRx"])) * size[1] / size[0])
        sides = [float(_text(fields.get(name)) or 0) for name in ("rbW", "rbH")]
        for point in boundary.getElementsByTagNameNS("*", "li") or [boundary]:
            _move(_fields(point, _IPTC), ("rbX", "rbY"), turn, extent, (sides[0], sides[1]))


def _move(
    fields: dict[str, Any],
    names: tuple[str, str],
    turn: int,
    extent: tuple[float, float],
    sides: tuple[float, float],
) -> None:
    if turn > 4:
        _swap(fields, *names)
    mirrored = (turn in (2, 3, 6, 7), turn in (3, 4, 7, 8))
    for name, flips, whole, side in zip(names, mirrored, extent, sides, strict=True):
        if flips and name in fields:
            with suppress(ValueError):
                _set(fields[name], whole - side - float(_text(fields[name])))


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


def _set(node: Any, value: float | str) -> None:
    text = value if isinstance(value, str) else f"{value:.6f}".rstrip("0").rstrip(".")
    if node.nodeType == node.ATTRIBUTE_NODE:
        node.value = text
    else:
        node.firstChild.nodeValue = text


def _swap(fields: dict[str, Any], first: str, second: str) -> None:
    if first in fields and second in fields:
        texts = _text(fields[first]), _text(fields[second])
        _set(fields[first], texts[1])
        _set(fields[second], texts[0])
