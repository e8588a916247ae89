"""The items of a HEIF or AVIF file (ISO 23008-12): pictures, their metadata, and their relations.

Ours because no Python binding of libheif or libavif gives an ISO gain map, and none writes EXIF
and XMP into an AVIF of more than 8 bits. The codecs are still theirs.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import IO, NamedTuple

from ...storage.failures import Unusable
from ...storage.locations import read_exactly, size_of
from .boxes import Fields, box, children, places

XMP_TYPE = b"application/rdf+xml\0"
TRANSFORMS = (b"clap", b"irot", b"imir")

_FULL = bytes(4)  # The version and flags that begin most boxes.
_MAX_EXTENTS = 1 << 20
_IN_FILE, _IN_HEADER = 0, 1


class Property(NamedTuple):
    name: bytes
    body: bytes
    essential: bool = False


@dataclass
class Item:
    kind: bytes
    properties: list[Property] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)
    data: bytes = b""  # What is at hand. The rest is still in the file, at `extents`.
    extents: list[tuple[int, int]] = field(default_factory=list)
    content_type: bytes = b""
    hidden: bool = False

    def bodies(self, name: bytes) -> list[bytes]:
        return [each.body for each in self.properties if each.name == name]

    def read(self, file: IO[bytes]) -> bytes:
        return self.data + b"".join(read_exactly(file, *extent) for extent in self.extents)


@dataclass(frozen=True)
class Items:
    by_number: Mapping[int, Item]
    primary: int

    def __getitem__(self, number: int) -> Item:
        if number not in self.by_number:
            raise Unusable("its header is damaged")
        return self.by_number[number]

    def referring(self, relation: bytes, target: int) -> list[int]:
        return [
            number
            for number, item in self.by_number.items()
            if target in item.references.get(relation, ())
        ]

    def auxiliary(self, target: int, *kinds: bytes) -> int | None:
        """The picture that goes with `target` as one of these URNs, which may be abridged."""
        for number in self.referring(b"auxl", target):
            if any(kind in body for body in self[number].bodies(b"auxC") for kind in kinds):
                return number
        return None

    def alpha(self, target: int) -> int | None:
        return self.auxiliary(target, b"auxiliary:alpha", b"hevc:2015:auxid:1")

    def parts(self, number: int) -> list[int]:
        """A picture, then the tiles or other pictures that it is made of."""
        found = {number: None}
        for _ in range(3):
            found |= {p: None for n in found for p in self[n].references.get(b"dimg", ())}
        return list(found)

    def alone(self, number: int, file: IO[bytes]) -> "Items":
        """One picture with its alpha, loaded, and as it was coded: not cropped or turned.

        Nor is it marked as premultiplied, which one decoder would undo and another would not.
        """
        roots = [number, *filter(None, [self.alpha(number)])]
        kept = {part: self[part] for root in roots for part in self.parts(root)}
        if sum(n for item in kept.values() for _, n in item.extents) > 16 * size_of(file) + 2**26:
            raise Unusable("its header is damaged")
        for part, item in kept.items():
            dropped = (*TRANSFORMS, *[b"auxC"] * (part == number)) if part in roots else ()
            references = {name: to for name, to in item.references.items() if name != b"prem"}
            kept[part] = Item(
                item.kind,
                [each for each in item.properties if each.name not in dropped],
                {name: to for name, to in references.items() if kept.keys() >= set(to)},
                item.read(file),
                hidden=part not in roots,
            )
        return Items(kept, number)

    def shifted(self, by: int) -> dict[int, Item]:
        """Under new numbers, so that they can join the items of another file."""
        return {
            number + by: replace(
                item,
                references={name: [n + by for n in to] for name, to in item.references.items()},
            )
            for number, item in self.by_number.items()
        }


def read_items(file: IO[bytes]) -> Items | None:
    """None if the file is only a video. Raises EOFError if it ends before its pictures do."""
    size, meta = size_of(file), None
    for place in places(file):
        if place.end > size and place.name in (b"meta", b"mdat", b"moov"):
            raise EOFError
        if place.name == b"meta" and meta is None:
            meta = dict(children(place.read(file)[4:]))
    if not meta or not meta.keys() >= {b"pitm", b"iinf", b"iloc", b"iprp"}:
        return None
    by_number = _listed(meta[b"iinf"])
    items = Items(by_number, int.from_bytes(meta[b"pitm"][4:]))
    _locate(by_number, Fields(meta[b"iloc"]), meta.get(b"idat", b""), size)
    _describe(by_number, children(meta[b"iprp"]))
    links = meta.get(b"iref", _FULL)
    width = 4 if any(links[:1]) else 2
    for name, body in children(links[4:]):
        fields = Fields(body)
        source, count = fields.number(width), fields.number(2)
        targets = [fields.number(width) for _ in range(count)]
        if source in by_number:
            by_number[source].references.setdefault(name, []).extend(targets)
    return items


def _listed(body: bytes) -> dict[int, Item]:
    items = {}
    for _, entry in children(body[8 if any(body[:1]) else 6 :]):
        fields = Fields(entry)
        version, flags = fields.number(1), fields.number(3)
        number, _, kind = fields.number(4 if version > 2 else 2), fields.take(2), fields.take(4)
        content_type = fields.rest().partition(b"\0")[2]
        items[number] = Item(kind, content_type=content_type, hidden=bool(flags & 1))
    return items


def _locate(items: dict[int, Item], fields: Fields, inline: bytes, size: int) -> None:
    version, first, second = fields.unpack("B3xBB")
    (offset_width, length_width), (base_width, index_width) = divmod(first, 16), divmod(second, 16)
    width, budget = 4 if version == 2 else 2, _MAX_EXTENTS
    for _ in range(fields.number(width)):
        item = items.get(fields.number(width), Item(b""))
        method = fields.number(2) & 15 if version else _IN_FILE
        _, base, count = fields.take(2), fields.number(base_width), fields.number(2)
        for _ in range(count):
            fields.take(index_width if version else 0)
            start, length = base + fields.number(offset_width), fields.number(length_width)
            if method == _IN_HEADER:
                part = inline[start : start + length if length else None]
                item.data, budget = item.data + part, budget - len(part)
            elif method == _IN_FILE:
                if start + max(length, 1) > size:
                    raise EOFError
                item.extents.append((start, length or size - start))
            if (budget := budget - 1) < 0:
                raise Unusable("its header is damaged")


def _describe(items: dict[int, Item], boxes: list[tuple[bytes, bytes]]) -> None:
    pool = children(dict(boxes).get(b"ipco", b""))
    for fields in (Fields(body) for name, body in boxes if name == b"ipma"):
        version, flags, count = fields.unpack("B2xBI")
        width = 2 if flags & 1 else 1
        for _ in range(count):
            item = items.get(fields.number(4 if version else 2), Item(b""))
            for _ in range(fields.number(1)):
                essential, index = divmod(fields.number(width), 1 << (8 * width - 1))
                if 0 < index <= len(pool):
                    item.properties.append(Property(*pool[index - 1], bool(essential)))


def pack_items(items: Items, brands: list[bytes], alternatives: tuple[int, ...] = ()) -> bytes:
    """A file of loaded items. `alternatives` are pictures to choose among, the best first."""
    renumbered = {old: new for new, old in enumerate(items.by_number, 1)}
    listed = list(enumerate(items.by_number.values(), 1))
    pool = list(dict.fromkeys(each[:2] for _, item in listed for each in item.properties))
    index = {each: place for place, each in enumerate(pool, 1)}
    entries, links, uses = [], [], []
    for number, item in listed:
        head = struct.pack(">B2xBH2x4sx", 2, item.hidden, number, item.kind)
        entries.append(box(b"infe", head, item.content_type))
        for name, targets in item.references.items():
            links.append(
                box(name, _shorts(number, len(targets), *map(renumbered.__getitem__, targets)))
            )
        if item.properties:
            used = [index[each[:2]] | each.essential << 15 for each in item.properties]
            uses.append(struct.pack(">HB", number, len(used)) + _shorts(*used))
    described = [
        box(b"iinf", _FULL, _shorts(len(listed)), *entries),
        box(b"iref", _FULL, *links) if links else b"",
        box(
            b"iprp",
            box(b"ipco", *(box(*each) for each in pool)),
            box(b"ipma", struct.pack(">II", 1, len(uses)), *uses),
        ),
    ]
    if alternatives:
        group = (len(listed) + 1, len(alternatives), *map(renumbered.__getitem__, alternatives))
        described.append(box(b"grpl", box(b"altr", _FULL, struct.pack(f">{len(group)}I", *group))))

    def header(at: int) -> bytes:
        locations = []
        for number, item in listed:
            extents = [(at, len(item.data))] if item.data else []
            locations.append(_shorts(number, 0, len(extents)))
            locations += [struct.pack(">II", *extent) for extent in extents]
            at += len(item.data)
        return box(b"ftyp", brands[0], _FULL, *brands) + box(
            b"meta",
            _FULL,
            box(b"hdlr", bytes(8), b"pict", bytes(13)),
            box(b"pitm", _FULL, _shorts(renumbered[items.primary])),
            box(b"iloc", _FULL, b"\x44\0", _shorts(len(listed)), *locations),
            *described,
        )

    return header(len(header(0)) + 8) + box(b"mdat", *(item.data for _, item in listed))


def _shorts(*values: int) -> bytes:
    return struct.pack(f">{len(values)}H", *values)
