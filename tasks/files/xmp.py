"""XMP packets: carrying the source's over, and adding our record to it."""

import json
import logging
import re
from collections.abc import Mapping
from typing import Any

from ..version import VERSION

log = logging.getLogger(__name__)

EVENLIGHT = "urn:evenlight:xmp:1/"  # The number is the version of the record's layout.
GPANO = "http://ns.google.com/photos/1.0/panorama/"
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"

# These describe the source's pixels or its attachments, and would be false of the output.
_STALE_SCHEMAS = (
    "urn:evenlight:",
    "http://ns.adobe.com/camera-raw-settings/",
    "http://ns.adobe.com/hdr-gain-map/",
    "http://ns.adobe.com/xmp/note/",
    "http://ns.apple.com/HDRGainMap/",
    "http://ns.google.com/photos/1.0/camera/",
    "http://ns.google.com/photos/1.0/container/",
    "http://ns.google.com/photos/1.0/depthmap/",
    "http://ns.google.com/photos/1.0/image/",
)
_STALE_PROPERTIES = {
    "http://ns.adobe.com/tiff/1.0/": "Orientation ImageWidth ImageLength BitsPerSample "
    "Compression PhotometricInterpretation SamplesPerPixel",
    "http://ns.adobe.com/exif/1.0/": "PixelXDimension PixelYDimension ColorSpace",
    "http://ns.adobe.com/photoshop/1.0/": "ICCProfile ColorMode",
    "http://ns.adobe.com/xap/1.0/": "Thumbnails",
    "http://purl.org/dc/elements/1.1/": "format",
}


def is_equirectangular(packet: bytes) -> bool:
    """Whether GPano tags describe a view that closes on itself. Partial sweeps do not."""
    if _value(packet, "ProjectionType").lower() != "equirectangular":
        return False
    part = _value(packet, "CroppedAreaImageWidthPixels")
    whole = _value(packet, "FullPanoWidthPixels")
    return not (part.isdecimal() and whole.isdecimal()) or int(part) >= int(whole) - 1


def _value(packet: bytes, name: str) -> str:
    found = re.search(rb":%s\s{0,9}(?:=\s{0,9}[\"']|>)\s{0,99}(\w{1,20})" % name.encode(), packet)
    return found[1].decode() if found else ""


def record(recipe: Mapping[str, Any] | None) -> str:
    """What made the file."""
    properties = {"Version": VERSION}
    if recipe is not None:
        properties["Recipe"] = json.dumps(recipe, sort_keys=True)
    return description("evenlight", EVENLIGHT, properties)


def panorama(height: int, width: int) -> str:
    """GPano tags for a full circle, centred on the horizon."""
    full_height = max(width // 2, height)
    properties = {
        "ProjectionType": "equirectangular",
        "UsePanoramaViewer": "True",
        "FullPanoWidthPixels": width,
        "FullPanoHeightPixels": full_height,
        "CroppedAreaImageWidthPixels": width,
        "CroppedAreaImageHeightPixels": height,
        "CroppedAreaLeftPixels": 0,
        "CroppedAreaTopPixels": (full_height - height) // 2,
    }
    return description("GPano", GPANO, properties)


def position(latitude: float, longitude: float) -> str:
    def written(degrees: float, letters: str) -> str:
        whole, part = divmod(abs(degrees), 1)
        return f"{whole:.0f},{60 * part:.8f}{letters[degrees < 0]}"

    properties = {"GPSLatitude": written(latitude, "NS"), "GPSLongitude": written(longitude, "EW")}
    return description("exif", "http://ns.adobe.com/exif/1.0/", properties)


def description(prefix: str, schema: str, properties: Mapping[str, object], body: str = "") -> str:
    escapes = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})
    attributes = "".join(
        f' {prefix}:{name}="{str(value).translate(escapes)}"' for name, value in properties.items()
    )
    opening = f'<rdf:Description rdf:about="" xmlns:{prefix}="{schema}"{attributes}>'
    return f"{opening}{body}</rdf:Description>"


def packet(descriptions: str, source: bytes = b"", limit: int = 1 << 24) -> bytes:
    """Our descriptions and what still holds of the source's, in at most `limit` bytes."""

    def wrapped(body: str) -> bytes:
        return (
            '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
            f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}">{body}'
            '</rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
        ).encode()

    room = limit - len(wrapped(descriptions))
    return wrapped(descriptions + (_carried(source, room) if source else ""))


def _carried(source: bytes, room: int) -> str:
    from xml.dom import minidom
    from xml.parsers.expat import ExpatError

    try:
        if b"<!DOCTYPE" in source:  # XMP has none, and its entities can expand without end.
            raise ValueError
        text = source[source.index(b"<") : source.rindex(b">") + 1].decode(errors="replace")
        blocks: list[Any] = [
            node
            for root in minidom.parseString(text).getElementsByTagNameNS(_RDF, "RDF")[:1]
            for node in root.childNodes
            if isinstance(node, minidom.Element)
        ]
        kept = {block: nodes for block in blocks if (nodes := _prune(block))}
        blocks = list(kept)
        properties = sorted((node for nodes in kept.values() for node in nodes), key=_length)
        excess = sum(len(block.toxml().encode()) for block in blocks) - room
        while excess > 0 and properties:
            largest = properties.pop()
            log.warning("XMP property %s is too large for the output; left out", largest.nodeName)
            excess -= _length(largest)
            _remove(largest)
        return "".join(block.toxml() for block in blocks) if excess <= 0 else ""
    except (ExpatError, ValueError, LookupError, RecursionError):
        log.warning("the source's XMP is damaged; left out")
        return ""


def _prune(block: Any) -> list[Any]:
    """Make a description stand alone, drop its stale properties, and return the others."""
    for outer in (block.parentNode, block.parentNode.parentNode):
        for name, value in outer.attributes.items() if outer.attributes else ():
            if name.startswith("xmlns") and not block.hasAttribute(name):
                block.setAttribute(name, value)
    if block.hasAttributeNS(_RDF, "about"):  # All descriptions in a packet must agree on it.
        block.getAttributeNodeNS(_RDF, "about").value = ""
    kept = []
    for node in [*block.attributes.values(), *block.childNodes]:
        schema = node.namespaceURI or ""
        if node.nodeName.startswith("xmlns") or schema == _RDF:
            continue
        stale = node.localName in _STALE_PROPERTIES.get(schema, "").split()
        if stale or not schema or schema.startswith(_STALE_SCHEMAS):
            _remove(node)
        else:
            kept.append(node)
    # Some readers take the mere mention of a schema for the presence of a gain map.
    for name, value in block.attributes.items():
        if name.startswith("xmlns:") and value.startswith(_STALE_SCHEMAS):
            inside = block.getElementsByTagName("*")
            if not any(f"{name[6:]}:" in node.cloneNode(False).toxml() for node in inside):
                block.removeAttribute(name)
    return kept


def _length(node: Any) -> int:
    return len((node.value if node.nodeType == node.ATTRIBUTE_NODE else node.toxml()).encode())


def _remove(node: Any) -> None:
    if node.nodeType == node.ATTRIBUTE_NODE:
        node.ownerElement.removeAttributeNode(node)
    else:
        node.parentNode.removeChild(node)
