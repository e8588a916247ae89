"""Markers, which say that a run of a step's pieces is done.

A marker is written last. It holds the pieces' small results, and the size and checksum of every
file that they wrote, so a resumed run can tell finished work from what a power cut left of it.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..storage import store
from ..storage.locations import is_remote
from .scratch import Scratch, Written, checksum, recording
from .workspace import Arrays


class Batch(NamedTuple):
    """Neighbouring pieces that one task takes."""

    span: range  # Their places among the step's pieces.
    items: Sequence[Any]
    marked: bool = False  # An earlier run left a marker for them.


def marked_spans(names: Iterable[str], count: int) -> dict[int, range]:
    """Runs of pieces that have markers and do not overlap, by their first piece."""
    matches = filter(None, (re.fullmatch(r"(\d+)-(\d+)", name) for name in names))
    spans, reached = {}, 0
    for start, stop in sorted((int(match[1]), int(match[2])) for match in matches):
        if reached <= start < stop <= count:
            spans[start], reached = range(start, stop), stop
    return spans


@dataclass(frozen=True)
class Marked:
    """Gives a batch's results: those in its marker if that work is intact, or else new ones."""

    function: Callable[[Any], Arrays]
    markers: Scratch
    freeable: tuple[str, ...]  # Files in these folders are deleted once they have been used.

    def __call__(self, batch: Batch) -> list[Arrays]:
        key = f"{batch.span.start}-{batch.span.stop}"
        if batch.marked and (found := _load(self.markers, key)):
            results, files = found
            if all(_is_intact(file, file.path.startswith(self.freeable)) for file in files):
                return results
        with recording() as written:
            results = [_as_arrays(self.function(item)) for item in batch.items]
        self.markers.put(key, _packed(results, list(written.values())))
        return results


def unmark_lost(markers: Scratch, path: str) -> bool:
    """If this step wrote `path`, withdraw the marker of every batch that lacks a file."""
    loaded = {key: _load(markers, key) for key in markers.names()}
    wrote = {key: found[1] for key, found in loaded.items() if found}
    if not any(file.path == path for files in wrote.values() for file in files):
        return False
    # Its neighbours were most likely freed with it, and are about to be missed too.
    folder = Scratch(path.rpartition("/")[0])
    present = {f"{folder.root}/{name}" for name in folder.names()} - {path}
    lost = (
        key
        for key, files in wrote.items()
        if any(f.path.startswith(f"{folder.root}/") and f.path not in present for f in files)
    )
    markers.delete(*lost)
    return True


def _is_intact(file: Written, may_be_freed: bool) -> bool:
    if not (found := store.entry(file.path, may_be_folder=False)):
        return may_be_freed  # If it is needed after all, its reader will say so.
    if found.size != file.size or is_remote(file.path):  # S3 keeps checksums of its own.
        return found.size == file.size
    crc = 0
    with suppress(FileNotFoundError):  # Just freed.
        for block in store.blocks(file.path):
            crc = checksum(block, crc)
    return crc == file.checksum


def _as_arrays(result: Arrays) -> Arrays:
    return {name: np.asarray(value) for name, value in result.items()}


def _packed(results: list[Arrays], files: list[Written]) -> bytes:
    """A checksum, a line of JSON, and the arrays' bytes. Unlike a pickle, it cannot run code."""
    layout = [
        {name: (np.lib.format.dtype_to_descr(a.dtype), a.shape) for name, a in result.items()}
        for result in results
    ]
    arrays = (array.tobytes() for result in results for array in result.values())
    body = b"".join([json.dumps([layout, files]).encode(), b"\n", *arrays])
    return checksum(body).to_bytes(4, "little") + body


def _load(markers: Scratch, key: str) -> tuple[list[Arrays], list[Written]] | None:
    """None if the marker is itself gone or damaged."""
    try:
        data = markers.get(key)
    except FileNotFoundError:
        return None
    position = data.find(b"\n", 4) + 1
    if not position or checksum(memoryview(data)[4:]) != int.from_bytes(data[:4], "little"):
        return None
    layout, files = json.loads(data[4:position])
    results: list[Arrays] = [{} for _ in layout]
    for result, described in zip(results, layout, strict=True):
        for name, (kind, shape) in described.items():
            array = np.ndarray(shape, np.lib.format.descr_to_dtype(kind), data, position)
            result[name], position = array.copy(), position + array.nbytes
    return results, [Written(*file) for file in files]
