"""Each item's output has a name of its own, which it keeps from run to run.

Names that differ only in case count as one, since they are one on many disks.
"""

import os
from collections.abc import Iterator
from itertools import count

from ..records import storage
from ..records.item import Item
from ..records.ledger import Ledger

_STEM_BYTES = 180  # Leaves room, in 255, for suffixes and temporary names.


def recall_names(items: list[Item], ledger: Ledger, *, made: bool) -> None:
    """Give unnamed items the names that the ledger has for them: of pictures `made`, or not yet."""
    held = {
        (record.sources[0], os.path.dirname(name), name.rpartition(".")[2]): name
        for name, record in ledger.outputs.items()
        if bool(record.digests) == made
    }
    claimed = {item.name for item in items}

    def claim(item: Item, path: str) -> None:
        name = held.get((path, item.folder, item.source.format))
        if name and not item.name and name not in claimed:
            claimed.add(name)
            item.name = name

    for item in items:
        claim(item, item.sources[0])
    for item in items:
        for path in (*item.sources[1:], *item.twins):  # A set that grew, or a RAW come later.
            claim(item, path)


def name_the_rest(items: list[Item], ledger: Ledger) -> None:
    recall_names(items, ledger, made=False)
    made = (name for name, record in ledger.outputs.items() if record.digests)
    taken = {storage.folded(name) for name in (*made, *(item.name for item in items))}
    for item in items:
        if not item.name:
            free = (name for name in possible_names(item) if storage.folded(name) not in taken)
            item.name = next(free)
            taken.add(storage.folded(item.name))


def possible_names(item: Item) -> Iterator[str]:
    stem, suffix = os.path.splitext(os.path.basename(item.sources[0]))
    while len(os.fsencode(stem)) > _STEM_BYTES:
        stem = stem[:-1]
    stem = storage.join(item.folder, stem)
    yield f"{stem}.{item.source.format}"
    stem += suffix.lower().replace(".", "-")[:8]
    yield f"{stem}.{item.source.format}"
    yield from (f"{stem}-{number}.{item.source.format}" for number in count(2))
