"""Each item's output has a name of its own, which it keeps from run to run."""

import os
from collections.abc import Iterable, Iterator
from itertools import count

from ...storage import store
from ...storage.store import join
from ..config.catalog import Output
from ..discover.stamps import size_in
from ..records.item import Copy, Item
from ..records.ledger import Ledger
from ..records.names import folded, leaf, parent
from ..records.record import Record

_STEM_BYTES = 180  # Leaves room, in 255, for suffixes and temporary names.


def slot(path: str, name: str) -> tuple[str, str, str]:
    """An original has one picture in each folder and format."""
    return path, parent(name), name.rpartition(".")[2]


def recall_names(items: list[Item], known: dict[str, Record], *, made: bool) -> None:
    """Give unnamed items the names that the ledger has for them: of pictures `made`, or not yet."""
    held = {
        slot(record.sources[0], name): name
        for name, record in sorted(known.items(), key=lambda each: each[1].current)
        if bool(record.digests) == made and not record.copy_of
    }
    claimed = {item.name for item in items}
    intact = {
        frame.path: size_in(frame.stamp)
        for item in items
        for frame in item.group.frames
        if not frame.header.cause
    }

    def could_be_made_again(record: Record, item: Item) -> bool:
        """Else the item, which lacks some of the picture's frames, must not take its place."""
        lost = set(record.sources).difference(item.sources, item.twins)
        sizes = dict(zip(record.sources, map(size_in, record.stamps), strict=False))
        return all(
            path in intact and sizes.get(path, intact[path]) == intact[path] for path in lost
        )

    def claim(item: Item, path: str) -> None:
        name = held.get((path, item.folder, item.source.format))
        is_free = name and not item.name and name not in claimed
        if name and is_free and (not made or could_be_made_again(known[name], item)):
            claimed.add(name)
            item.name = name

    for item in items:
        claim(item, item.sources[0])
    for item in items:
        for path in () if item.name else (*item.sources[1:], *item.twins):
            claim(item, path)  # A set that grew, or a RAW come later.


class Namer:
    """Gives out names that no other output has, in any letter case."""

    def __init__(self, items: list[Item], known: dict[str, Record], ledger: Ledger) -> None:
        self._ledger, self._known = ledger, known
        self._taken = {folded(item.name) for item in items}
        self._copies = {
            (record.copy_of, *slot("", name)): name
            for name, record in known.items()
            if record.copy_of
        }

    def name(self, item: Item) -> None:
        item.name = item.name or self._first_free(possible_names(item, self._ledger.output))

    def copy(self, item: Item, output: Output) -> Copy:
        place = item.source.place(item.group.part.within, output)
        folder = store.storable(place, self._ledger.output)
        if name := self._copies.get((item.name, "", folder, output.format)):
            return Copy(output, name, self._known[name])
        stem = join(folder, leaf(item.name).rpartition(".")[0])
        return Copy(output, self._first_free(_numbered(stem, output.format)))

    def _first_free(self, names: Iterable[str]) -> str:
        for name in names:
            # A record without a picture gives way, if its files have just been planned anew.
            others = (
                row
                for row in self._ledger.namesakes(name)
                if row[1].digests or row[0] not in self._known
            )
            if folded(name) not in self._taken and not any(others):
                break
        self._taken.add(folded(name))
        return name


def possible_names(item: Item, output: str) -> Iterator[str]:
    stem, suffix = os.path.splitext(store.storable(leaf(item.sources[0]), output))
    while len(os.fsencode(stem)) > _STEM_BYTES:
        stem = stem[:-1]
    stem = join(item.folder, stem)
    yield f"{stem}.{item.source.format}"
    yield from _numbered(stem + suffix.lower().replace(".", "-")[:8], item.source.format)


def _numbered(stem: str, form: str) -> Iterator[str]:
    return (f"{stem}-{number}.{form}" if number > 1 else f"{stem}.{form}" for number in count(1))
