"""Faces and other regions in XMP. They are stated on the stored pixels, and so turn with them.

Microsoft's rectangles are stated on the upright picture, and stay as they are.
"""

from contextlib import suppress
from typing import Any

from . import xmp
from .xmp_tree import descriptions, remove, text_of

_MWG = "http://www.metadataworkinggroup.com/schemas/regions/"
_AREA = "http://ns.adobe.com/xmp/sType/Area#"
_DIMENSIONS = "http://ns.adobe.com/xap/1.0/sType/Dimensions#"
_IPTC = "http://iptc.org/std/Iptc4xmpExt/2008-02-29/"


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
