"""Local copies of originals in S3: one request each, where a reader would make a dozen."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ...base.system import WINDOWS, slashed, windows_name_refusal
from ...storage import store
from ...storage.locations import is_remote
from ..discover.stamps import is_of_a_store, size_in
from ..records.names import leaf, parent

HEADER_BYTES = 64 << 20  # A larger file is not fetched just to be looked at.
WORK_BYTES = 2 << 30
_LONGEST_NAME = 255


class Local(NamedTuple):
    paths: tuple[str, ...]
    folder: str = ""  # Where the copies are, if they are copies.
    origin: str = ""

    def restored(self, message: str) -> str:
        return message.replace(self.folder, self.origin) if self.folder else message


@contextmanager
def fetched(
    files: Sequence[tuple[str, str]], sidecars: Sequence[str] = (), most: int = HEADER_BYTES
) -> Iterator[Local]:
    """`files` are paths in one folder, with their stamps. Those on a disk stay where they are."""
    paths, stamps = zip(*files, strict=True)
    is_worth_it = is_remote(paths[0]) and sum(map(size_in, stamps)) <= most
    if not is_worth_it or any(map(is_of_a_store, stamps)) or not all(map(_can_be_named, paths)):
        yield Local(paths)
        return
    with tempfile.TemporaryDirectory(prefix="evenlight-", ignore_cleanup_errors=True) as name:
        folder = slashed(name)
        for path in paths:
            store.copy(path, copy := f"{folder}/{leaf(path)}")
            os.utime(copy, (0, 0))  # Or an undated photo would take this moment for its date.
        for path in sidecars:
            with suppress(FileNotFoundError):
                store.copy(path, f"{folder}/{leaf(path)}")
        yield Local(tuple(f"{folder}/{leaf(path)}" for path in paths), folder, parent(paths[0]))


def _can_be_named(path: str) -> bool:
    name = leaf(path)
    return len(name.encode()) < _LONGEST_NAME - 4 and not (WINDOWS and windows_name_refusal(name))
