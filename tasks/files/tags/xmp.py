"""XMP packets: carrying the source's over, and adding our record to it."""

import html
import json
import logging
import re
from collections.abc import Callable, Mapping
from typing import Any

from ...version import VERSION
from . import xmp_tree as tree

log = logging.getLogger(__name__)

EVENLIGHT = "urn:evenlight:xmp:1/"  # The number is the version of the record's layout.
GPANO = "http://ns.google.com/photos/1.0/panorama/"
NOTE = "http://ns.adobe.com/xmp/note/"
DATE_CREATED = "photoshop:DateCreated"

# Properties are named here by their schemas' usual prefixes, whatever a packet calls them.
_SCHEMAS = {
    "aux": "http://ns.adobe.com/exif/1.0/aux/",
    "dc": "http://purl.org/dc/elements/1.1/",
    "digiKam": "http://www.digikam.org/ns/1.0/",
    "exif": "http://ns.adobe.com/exif/1.0/",
    "exifEX": "http://cipa.jp/exif/1.0/",
    "GPano": GPANO,
    "Iptc4xmpCore": "http://iptc.org/std/Iptc4xmpCore/1.0/xmlns/",
    "lr": "http://ns.adobe.com/lightroom/1.0/",
    "photoshop": "http://ns.adobe.com/photoshop/1.0/",
    "tiff": "http://ns.adobe.com/tiff/1.0/",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "xmpMM": "http://ns.adobe.com/xap/1.0/mm/",
}
_PREFIXES = {schema: prefix for prefix, schema in _SCHEMAS.items()}
_LISTS = {
    **dict.fromkeys(("dc:title", "dc:description", "dc:rights"), "Alt"),  # One for each language.
    **dict.fromkeys(("dc:creator", "digiKam:TagsList"), "Seq"),
    **dict.fromkeys(("dc:subject", "lr:hierarchicalSubject"), "Bag"),
    "photoshop:SupplementalCategories": "Bag",
}
_ESCAPES = {
    **dict.fromkeys((*range(32), *range(0xD800, 0xE000), 0xFFFE, 0xFFFF), "\ufffd"),  # Not in XML.
    **{ord(each): f"&#{ord(each)};" for each in "\t\n\r"},
    **str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}),
}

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
    *("tiff:Orientation", "tiff:ImageWidth", "tiff:ImageLength", "tiff:BitsPerSample"),
    *("tiff:Compression", "tiff:PhotometricInterpretation", "tiff:SamplesPerPixel"),
    *("tiff:XResolution", "tiff:YResolution", "tiff:ResolutionUnit"),
    *("exif:PixelXDimension", "exif:PixelYDimension", "exif:ColorSpace"),
    *("photoshop:ICCProfile", "photoshop:ColorMode", "xmp:Thumbnails", "dc:format"),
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
    found = re.search(pattern % name.encode(), packet) if name.encode() in packet else None
    text = found[found.lastindex or 1].decode(errors="replace") if found else ""
    return html.unescape(text).strip()


def record(recipe: Mapping[str, Any] | None) -> str:
    """What made the file."""
    said = {"Version": VERSION}
    if recipe is not None:
        said["Recipe"] = json.dumps(recipe, sort_keys=True)
    return description("evenlight", EVENLIGHT, said)


def full_circle(height: int, width: int) -> dict[str, int | str]:
    """GPano tags for a full circle, centred on the horizon."""
    full_height = max(width // 2, height)
    return {
        "GPano:ProjectionType": "equirectangular",
        "GPano:UsePanoramaViewer": "True",
        "GPano:FullPanoWidthPixels": width,
        "GPano:FullPanoHeightPixels": full_height,
        "GPano:CroppedAreaImageWidthPixels": width,
        "GPano:CroppedAreaImageHeightPixels": height,
        "GPano:CroppedAreaLeftPixels": 0,
        "GPano:CroppedAreaTopPixels": (full_height - height) // 2,
    }


def coordinates(latitude: float, longitude: float) -> dict[str, str]:
    def written(degrees: float, letters: str) -> str:
        whole, part = divmod(abs(degrees), 1)
        return f"{whole:.0f},{60 * part:.8f}{letters[degrees < 0]}"

    return {
        "exif:GPSLatitude": written(latitude, "NS"),
        "exif:GPSLongitude": written(longitude, "EW"),
    }


def description(prefix: str, schema: str, properties: Mapping[str, object], body: str = "") -> str:
    attributes = "".join(
        f' {prefix}:{name}="{str(said).translate(_ESCAPES)}"' for name, said in properties.items()
    )
    opening = f'<rdf:Description rdf:about="" xmlns:{prefix}="{schema}"{attributes}>'
    return f"{opening}{body}</rdf:Description>"


def stating(said: Mapping[str, object]) -> str:
    """Descriptions of properties such as "dc:rights". A value may be a list of them."""
    simple: dict[str, dict[str, object]] = {name.partition(":")[0]: {} for name in said}
    bodies = dict.fromkeys(simple, "")
    for name, stated in said.items():
        prefix, _, local = name.partition(":")
        values = stated if isinstance(stated, list) else [stated]
        if kind := _LISTS.get(name):
            opening = '<rdf:li xml:lang="x-default">' if kind == "Alt" else "<rdf:li>"
            texts = [str(each).translate(_ESCAPES) for each in values]
            texts = ["&#10;".join(texts)] if kind == "Alt" else texts
            items = "".join(f"{opening}{text}</rdf:li>" for text in texts)
            bodies[prefix] += f"<{name}><rdf:{kind}>{items}</rdf:{kind}></{name}>"
        else:
            simple[prefix][local] = values[0]
    return "".join(description(p, _SCHEMAS[p], simple[p], bodies[p]) for p in simple)


def properties(source: bytes) -> dict[str, list[str]]:
    """The texts of each property, in the default language. Raises ValueError if it is damaged."""
    nodes = (node for block in tree.descriptions(source) for node in tree.properties(block))
    found = {_name(node): tree.texts(node) for node in nodes if node.namespaceURI}
    return {
        name: texts[:1] if _LISTS.get(name) == "Alt" else texts
        for name, texts in found.items()
        if texts
    }


def without(source: bytes, is_unwanted: Callable[[str], bool]) -> bytes:
    """The packet less some properties. A damaged one is left for writers to report."""
    try:
        blocks = tree.descriptions(source)
    except ValueError:
        return source
    for node in [node for block in blocks for node in tree.properties(block)]:
        if is_unwanted(_name(node)):
            tree.remove(node)
    return packet(tree.text_of(blocks))


def packet(descriptions: str, source: bytes = b"", limit: int = 1 << 24) -> bytes:
    """Our descriptions and what still holds of the source's, in at most `limit` bytes."""

    def wrapped(body: str) -> bytes:
        return (
            '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
            f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{tree.RDF}">{body}'
            '</rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
        ).encode()

    budget = limit - len(wrapped(descriptions))
    return wrapped(descriptions + (_carried(source, budget) if source else ""))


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


def divided(source: bytes, budget: int) -> tuple[bytes, bytes]:
    """What still holds of a packet, as two: at most `budget` bytes of it, and its largest parts."""
    blocks = _pruned(source)
    moved = []
    for node in _too_large(blocks, budget):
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


def _name(node: Any) -> str:
    return f"{_PREFIXES.get(node.namespaceURI, node.namespaceURI)}:{node.localName}"


def _carried(source: bytes, budget: int) -> str:
    blocks = _pruned(source)
    for node in _too_large(blocks, budget):
        log.warning("XMP property %s is too large for the output; left out", node.nodeName)
        tree.remove(node)
    text = tree.text_of(blocks)
    return text if len(text.encode()) <= budget else ""


def _too_large(blocks: list[Any], budget: int) -> list[Any]:
    """The fewest properties without which the rest fit."""
    excess = len(tree.text_of(blocks).encode()) - budget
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
            if _name(node) in _STALE_PROPERTIES or not schema or schema.startswith(_STALE_SCHEMAS):
                tree.remove(node)
        # Some readers take the mere mention of a schema for the presence of a gain map.
        for name, declared in block.attributes.items():
            if name.startswith("xmlns:") and declared.startswith(_STALE_SCHEMAS):
                inside = block.getElementsByTagName("*")
                if not any(f"{name[6:]}:" in node.cloneNode(False).toxml() for node in inside):
                    block.removeAttribute(name)
    return blocks
