"""XMP packets as trees, for the few changes that text cannot make."""

import re
from typing import Any

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"

_CONTROLS = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]")  # Programs write them, but XML has none.
_MAX_DEPTH = 100


def descriptions(packet: bytes) -> list[Any]:
    """A packet's descriptions, each made to stand alone. Raises ValueError if it is damaged."""
    from xml.dom import minidom
    from xml.parsers.expat import ExpatError

    if b"<!DOCTYPE" in packet:  # XMP has none, and its entities can expand without end.
        raise ValueError("its XMP is damaged")
    try:
        text = packet[packet.index(b"<") : packet.rindex(b">") + 1].decode(errors="replace")
        document = minidom.parseString(_CONTROLS.sub("", text))
    except (ExpatError, ValueError, LookupError, RecursionError):
        raise ValueError("its XMP is damaged") from None
    level: list[Any] = [document]
    for _ in range(_MAX_DEPTH):
        level = [child for node in level for child in node.childNodes]
    if level:
        raise ValueError("its XMP is damaged")
    blocks: list[Any] = [
        node
        for root in document.getElementsByTagNameNS(RDF, "RDF")[:1]
        for node in root.childNodes
        if isinstance(node, minidom.Element)
    ]
    for block in blocks:
        for outer in (block.parentNode, block.parentNode.parentNode):
            for name, value in outer.attributes.items() if outer.attributes else ():
                if name.startswith("xmlns") and not block.hasAttribute(name):
                    block.setAttribute(name, value)
        if block.hasAttributeNS(RDF, "about"):  # All descriptions in a packet must agree on it.
            block.getAttributeNodeNS(RDF, "about").value = ""
    return blocks


def properties(block: Any) -> list[Any]:
    """The attributes and child nodes of a description, but for RDF's and XML's own."""
    return [
        node
        for node in (*block.attributes.values(), *block.childNodes)
        if not node.nodeName.startswith("xmlns") and node.namespaceURI != RDF
    ]


def texts(node: Any) -> list[str]:
    """A property's value, or the items of its list."""
    if node.nodeType == node.ATTRIBUTE_NODE:
        found = [node.value]
    else:
        items = node.getElementsByTagNameNS(RDF, "li") or [node]
        found = ["".join(part.nodeValue or "" for part in item.childNodes) for item in items]
    return [text.strip() for text in found if text.strip()]


def length(node: Any) -> int:
    return len((node.value if node.nodeType == node.ATTRIBUTE_NODE else node.toxml()).encode())


def remove(node: Any) -> None:
    if node.nodeType == node.ATTRIBUTE_NODE:
        node.ownerElement.removeAttributeNode(node)
    else:
        node.parentNode.removeChild(node)


def text_of(blocks: list[Any]) -> str:
    """Without the descriptions that say nothing."""
    said = (block for block in blocks if any(node.namespaceURI for node in properties(block)))
    return "".join(block.toxml() for block in said)
