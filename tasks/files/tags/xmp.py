"""XMP packets: carrying the source's over, and adding our record to it."""

import html
import json
import logging
import re
from collections.abc import Mapping
from typing import Any

from ...version import VERSION
from . import xmp_tree as tree

log = logging.getLogger(__name__)

EVENLIGHT = "urn:evenlight:xmp:1/"  # The number is the version of the record's layout.
GPANO = "http://ns.google.com/photos/1.0/panorama/"
AUX = "http://ns.adobe.com/exif/1.0/aux/"
NOTE = "http://ns.adobe.com/xmp/note/"

# These describe the source's pixels or its attachments, and would be false of the output.
_STALE_SCHEMAS = (
    "urn:evenlight:",
    "http://ns.adobe.com/camera-raw-settings/",
    "http://ns.adobe.com/hdr-gain-map/",
    NOTE,
    "http://darktable.sf.net/",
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
    if value(packet, "ProjectionType").lower() != "equirectangular":
        return False
    part = value(packet, "CroppedAreaImageWidthPixels")
    whole = value(packet, "FullPanoWidthPixels")
    return not (part.isdecimal() and whole.isdecimal()) or int(part) >= int(whole) - 1


def value(packet: bytes, name: str) -> str:
    """A simple property of any schema, found without the cost of parsing the packet."""
    pattern = rb""":%s\s{0,9}(?:=\s{0,9}(?:"([^"]{0,999})"|'([^']{0,999})')|>([^<]{0,999})<)"""
    found = re.search(pattern % name.encode(), packet)
    text = found[found.lastindex or 1].decode(errors="replace") if found else ""
    return html.unescape(text).strip()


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
        f' {prefix}:{name}="{str(said).translate(escapes)}"' for name, said in properties.items()
    )
    opening = f'<rdf:Description rdf:about="" xmlns:{prefix}="{schema}"{attributes}>'
    return f"{opening}{body}</rdf:Description>"


def packet(descriptions: str, source: bytes = b"", limit: int = 1 << 24) -> bytes:
    """Our descriptions and what still holds of the source's, in at most `limit` bytes."""

    def wrapped(body: str) -> bytes:
        return (
            '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
            f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{tree.RDF}">{body}'
            '</rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
        ).encode()

    room = limit - len(wrapped(descriptions))
    return wrapped(descriptions + (_carried(source, room) if source else ""))


def merged(first: bytes, second: bytes) -> bytes:
    """One packet from two, in which the second has the last word.

    Raises ValueError if the second is damaged.
    """
    later = tree.descriptions(second)
    restated = {_name(node) for block in later for node in tree.properties(block)}
    try:
        earlier = tree.descriptions(first)
    except ValueError:
        earlier = []
    for node in (node for block in earlier for node in tree.properties(block)):
        if _name(node) in restated:
            tree.remove(node)
    return packet(tree.text_of([*earlier, *later]))


def divided(source: bytes, room: int) -> tuple[bytes, bytes]:
    """What still holds of a packet, as two: at most `room` bytes of it, and its largest parts."""
    blocks = _pruned(source)
    moved = []
    for node in _too_large(blocks, room):
        is_attribute = node.nodeType == node.ATTRIBUTE_NODE
        alone = (node.ownerElement if is_attribute else node.parentNode).cloneNode(False)
        for other in tree.properties(alone):
            if other.nodeName != node.nodeName:
                tree.remove(other)
        if not is_attribute:
            alone.appendChild(node.cloneNode(True))
        moved.append(alone)
        tree.remove(node)
    return packet(tree.text_of(blocks)), packet(tree.text_of(moved)) if moved else b""


def _name(node: Any) -> tuple[str | None, str | None]:
    return node.namespaceURI, node.localName


def _carried(source: bytes, room: int) -> str:
    blocks = _pruned(source)
    for node in _too_large(blocks, room):
        log.warning("XMP property %s is too large for the output; left out", node.nodeName)
        tree.remove(node)
    text = tree.text_of(blocks)
    return text if len(text.encode()) <= room else ""


def _too_large(blocks: list[Any], room: int) -> list[Any]:
    """The fewest properties without which the rest fit."""
    excess = len(tree.text_of(blocks).encode()) - room
    nodes = sorted((node for block in blocks for node in tree.properties(block)), key=tree.length)
    largest = []
    while excess > 0 and nodes:
        largest.append(nodes.pop())
        excess -= tree.length(largest[-1])
    return largest


def _pruned(source: bytes) -> list[Any]:
    """A packet's descriptions without their stale properties."""
    try:
        blocks = tree.descriptions(source)
    except ValueError:
        log.warning("the source's XMP is damaged; left out")
        return []
    for block in blocks:
        for node in tree.properties(block):
            schema = node.namespaceURI or ""
            stale = node.localName in _STALE_PROPERTIES.get(schema, "").split()
            if stale or not schema or schema.startswith(_STALE_SCHEMAS):
                tree.remove(node)
        # Some readers take the mere mention of a schema for the presence of a gain map.
        for name, declared in block.attributes.items():
            if name.startswith("xmlns:") and declared.startswith(_STALE_SCHEMAS):
                inside = block.getElementsByTagName("*")
                if not any(f"{name[6:]}:" in node.cloneNode(False).toxml() for node in inside):
                    block.removeAttribute(name)
    return blocks
