"""Knowing originals again after they were moved, copied or given other times."""

import math
import os
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from ...base.processes import Helpers
from ...base.progress import counted
from ..discover import stamps
from ..making.listening import listening
from ..records import storage
from ..records.item import Item
from ..records.ledger import Ledger, Record


class _Doubt(NamedTuple):
    """Originals of the right names and sizes, which only their content can vouch for."""

    picture: str
    paths: list[str]
    checksums: list[str]  # Empty where none was recorded.
    forerunners: list[tuple[str, str]]  # Where each one lay, and its stamp there.


def recognise(items: list[Item], output: str, ledger: Ledger, helpers: Helpers) -> None:
    """Give moved items their pictures' names, and bring those pictures' records up to date."""
    unclaimed, claimed = defaultdict(list), {item.name for item in items}
    for name, record in ledger.outputs.items():
        if record.digests and name not in claimed:
            form = name.rpartition(".")[2]
            unclaimed[os.path.dirname(name), form, *_names(record.sources)].append(name)
    sure, unsure, unnamed = [], [], []
    for item in items:
        namesakes = unclaimed.get((item.folder, item.source.format, *_names(item.sources)), [])
        for name in [item.name] if item.name in ledger.outputs else namesakes:
            verdict = _compare(item, ledger.outputs[name], storage.join(output, name))
            unnamed += [] if item.name else [(item, name)]
            if isinstance(verdict, _Doubt):
                unsure.append((item, name, verdict))
            elif verdict:
                sure.append((item, name))
    changes = {}
    if unsure:
        answers = helpers.map(_is_unchanged, [doubt for *_, doubt in unsure], False)
        answers = counted("recognising originals", answers, len(unsure))
        sure += [each[:2] for each, same in zip(unsure, answers, strict=True) if same]
    for item, name in sure:
        if item.name == name or not (item.name or name in claimed):
            claimed.add(name)
            item.name, changes[name] = name, _restamped(item, ledger.outputs[name], ledger)
    # A file that changed on the way is known by the neighbours that it moved with.
    moves = {_move(item, ledger.outputs[name]) for item, name in unnamed if item.name == name}
    for item, name in unnamed:
        if not (item.name or name in claimed) and _move(item, ledger.outputs[name]) in moves:
            claimed.add(name)
            item.name = name
    ledger.put("outputs", changes.items())


def _move(item: Item, record: Record) -> tuple[str, str]:
    return os.path.dirname(record.sources[0]), os.path.dirname(item.sources[0])


def _names(paths: list[str] | tuple[str, ...]) -> list[str]:
    return [storage.composed(os.path.basename(path)) for path in paths]


def _stamps_then(item: Item, record: Record) -> tuple[str, ...]:
    """Where the record has none, its key still tells whether they were the present ones."""
    return (*record.stamps, *item.stamps[len(record.stamps) :])[: len(item.stamps)]


def _compare(item: Item, record: Record, picture: str) -> bool | _Doubt:
    """Whether the item's originals are those that the record's picture was made from."""
    if not record.digests or _names(record.sources) != _names(item.sources):
        return False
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
        if not (checksum or moved):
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
        if not checksum:
            unproven.append(path)
        elif checksum != stamps.checksum(path):
            return False
    if not unproven:
        return True
    from ..groups.likeness import is_picture_of  # OpenCV is loaded by the helpers alone.

    return is_picture_of(doubt.picture, unproven)


def _restamped(item: Item, record: Record, ledger: Ledger) -> Record:
    then = _stamps_then(item, record)
    if record.sidecars is None:
        # The first release read none. One that it had passed over is no news.
        kept_times = all(map(stamps.alike, then, item.stamps))
        edited = kept_times and item.sidecars_modified > (ledger.first_release_ran or math.inf)
        record = replace(record, sidecars="" if edited else item.sidecars)
    if then == item.stamps and record.stamps:
        return record
    for settings in filter(None, (item.settings, item.former)):
        if record.key == item.key_for(settings, then):
            key = item.key_for(settings, item.stamps)
            return replace(record, key=key, stamps=list(item.stamps), sources=list(item.sources))
    return record
