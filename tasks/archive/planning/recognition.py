"""Knowing originals again after they were moved, copied or given other times."""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from ...base.processes import Helpers
from ...storage import store
from ...storage.store import join
from ..discover import stamps
from ..discover.parts import File
from ..discover.reading import in_helpers, known_header
from ..making.listening import listening
from ..records.item import Item
from ..records.ledger import Ledger
from ..records.names import composed, leaf, parent
from ..records.record import Record


class _Doubt(NamedTuple):
    """Originals of the right names, which only their content can vouch for."""

    picture: str
    paths: list[str]
    checksums: list[str]  # Empty where none was recorded.
    forerunners: list[tuple[str, str]]  # Where each one lay, and its stamp there.


_Claim = tuple[Item, str]


def recognise(
    items: list[Item],
    known: dict[str, Record],
    is_in_use: Callable[[str], bool],
    ledger: Ledger,
    helpers: Helpers,
) -> None:
    """Give moved items their pictures' names, and bring those pictures' records up to date.

    `is_in_use` tells whether the catalog still takes an original, which then keeps its picture.
    """
    unclaimed, claimed = defaultdict(list), {item.name for item in items}
    for name, record in known.items():
        if record.digests and not record.copy_of and name not in claimed:
            unclaimed[parent(name), name.rpartition(".")[2], *_names(record.sources)].append(name)

    def confirmed(doubts: list[tuple[_Claim, _Doubt]]) -> list[_Claim]:
        asked = [doubt for _, doubt in doubts]
        answers = in_helpers(helpers, _is_unchanged, asked, False, lambda doubt: doubt.paths[0])
        return [claim for (claim, _), same in zip(doubts, answers, strict=True) if same]

    def granted(item: Item, name: str) -> bool:
        if is_free := not (item.name or name in claimed):
            claimed.add(name)
            item.name = name
        return is_free

    sure, unsure, moved = [], [], list[_Claim]()
    for item in items:
        names = [item.name] if item.name else []
        if not item.name and unclaimed:
            names = unclaimed.get((item.folder, item.source.format, *_names(item.sources)), [])
            names = [name for name in names if not is_in_use(known[name].sources[0])]
            moved += ((item, name) for name in names)
        for name in names:
            verdict = _compare(item, known[name], join(ledger.output, name))
            if isinstance(verdict, _Doubt):
                unsure.append(((item, name), verdict))
            elif verdict:
                sure.append((item, name))
    for item, name in sure + confirmed(unsure):
        if item.name == name or granted(item, name):
            old, known[name] = known[name], _restamped(item, known[name], ledger)
            ledger.put("outputs", [] if known[name] is old else [(name, known[name])])
    # A file that changed on the way is known by the neighbours that it moved with, and its view.
    routes = {parent(item.sources[0]) for item, name in moved if item.name == name}
    edited = [
        ((item, name), _Doubt(join(ledger.output, name), [item.sources[0]], [""], [("", "")]))
        for item, name in moved
        if not item.name
        and parent(item.sources[0]) in routes
        and _may_be_an_edit(item, known[name], ledger)
    ]
    for item, name in confirmed(edited):
        granted(item, name)


def _may_be_an_edit(item: Item, record: Record, ledger: Ledger) -> bool:
    """Else it is another shot, perhaps from the same tripod."""
    if not record.stamps:
        return False
    old, stamp = record.sources[0], record.stamps[0]
    if stamps.size_in(stamp) != stamps.size_in(item.stamps[0]) and store.entry(old):
        return False
    header = known_header(File(old, stamp, 0), ledger)
    return not header or header.when == item.group.frames[0].header.when


def _names(paths: list[str] | tuple[str, ...]) -> list[str]:
    return [composed(leaf(path)) for path in paths]


def _stamps_then(item: Item, record: Record) -> tuple[str, ...]:
    """Where the record has none, its key still tells whether they were the present ones."""
    return (*record.stamps, *item.stamps[len(record.stamps) :])[: len(item.stamps)]


def _compare(item: Item, record: Record, picture: str) -> bool | _Doubt:
    """Whether the item's originals are those that the record's picture was made from."""
    if not record.digests or _names(record.sources) != _names(item.sources):
        return False
    if tuple(record.stamps) == item.stamps:
        return True
    if not record.stamps:
        keys = (item.key_for(each, item.stamps) for each in (item.settings, item.former) if each)
        return record.key in keys
    doubt, moved = _Doubt(picture, [], [], []), record.sources[0] != item.sources[0]
    then = _stamps_then(item, record)
    for index, (path, old, new) in enumerate(zip(item.inputs, then, item.stamps, strict=True)):
        if stamps.alike(old, new):
            continue
        checksum = record.checksums[index] if index < len(record.checksums) else ""
        if stamps.is_of_a_store(new) and not stamps.is_of_a_store(old):
            if _store_is_older(path, record):  # The first release stamped only its metadata.
                continue
        elif stamps.size_in(old) != stamps.size_in(new):
            return False
        if not (checksum or moved or _md5_in(old)):
            return False
        doubt.paths.append(path)
        doubt.checksums.append(checksum)
        doubt.forerunners.append((record.sources[index] if path in item.sources else "", old))
    return doubt if doubt.paths else True


def _store_is_older(path: str, record: Record) -> bool:
    finished = datetime.fromisoformat(record.details["finished"]).timestamp()
    return stamps.whole_store(path).modified < finished + 1  # The ledger keeps whole seconds.


@listening()
def _is_unchanged(doubt: _Doubt) -> bool:
    """By checksum, or else by the old file, or else by showing the view that the picture does."""
    unproven = []
    for path, checksum, (before, stamp) in zip(*doubt[1:], strict=True):
        if not checksum and before and (found := stamps.original(before)) and found.stamp == stamp:
            checksum = stamps.checksum(before)
        if checksum:
            if checksum != stamps.checksum(path):
                return False
        elif not (_md5_in(stamp) and _md5_in(stamp) == _md5(path)):
            if before == path:
                return False
            unproven.append(path)
    if not unproven:
        return True
    from ..groups.likeness import is_picture_of  # OpenCV is loaded by the helpers alone.

    return is_picture_of(doubt.picture, unproven)


def _md5_in(stamp: str) -> str:
    """Before ledger 3, an object had no checksum but its ETag, which is often its MD5."""
    return found[1] if (found := re.fullmatch(r"\d+:([0-9a-f]{32})", stamp)) else ""


def _md5(path: str) -> str:
    checksum = hashlib.md5(usedforsecurity=False)
    with suppress(OSError):
        for block in store.blocks(path):
            checksum.update(block)
    return checksum.hexdigest()


def _restamped(item: Item, record: Record, ledger: Ledger) -> Record:
    then = _stamps_then(item, record)
    if record.sidecars is None:
        # The first release read none. One that it had passed over is no news.
        kept_times = all(map(stamps.alike, then, item.stamps))
        edited = kept_times and item.sidecars.modified > (ledger.first_release_ran or math.inf)
        record = replace(record, sidecars="" if edited else item.sidecars.key)
    is_first_sight = record.grouped_earlier and not record.part
    if is_first_sight and any(record.key == item.key_for(each, then) for each in item.earlier):
        # The catalog's words had no effect on it then. It counts as made with them until redone.
        item.is_spared, record = True, replace(record, key=item.key_for(item.settings, then))
    if then == item.stamps and record.stamps:
        return record
    for settings in filter(None, (item.settings, item.former)):
        if record.key == item.key_for(settings, then):
            key = item.key_for(settings, item.stamps)
            return replace(record, key=key, stamps=list(item.stamps), sources=list(item.sources))
    return record
