"""What the editor was given: pictures to list, and a place for each one's edits."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

Settings: TypeAlias = dict[str, Any]

PAGE = 60  # Entries in one answer.


@dataclass(frozen=True)
class Picture:
    name: str
    sources: tuple[str, ...]  # Several are a bracket.
    base: Settings = field(default_factory=dict)  # What its edits lie over.
    look: str | None = None  # The tone that it shares with a sequence.
    preview: str | None = None  # A small copy of the finished picture.

    @property
    def frames(self) -> list[str]:
        return [os.path.basename(path) for path in self.sources]


class Entry(NamedTuple):
    picture: str
    edits: Settings
    score: float | None = None
    pending: bool = False  # Its edits are not yet in the archive's picture.


class Listing(NamedTuple):
    folders: list[str]
    entries: list[Entry]
    next: int | None  # Where the following answer starts.


class Library(Protocol):
    """Names are looked up among those that were listed, and never joined to a path."""

    title: str
    orders: dict[str, str]  # With their labels.

    def listing(self, order: str, folder: str, start: int) -> Listing: ...

    def picture(self, name: str) -> Picture: ...

    def edits(self, picture: Picture) -> Settings: ...

    def update(self, picture: Picture, change: Callable[[Settings], Settings]) -> Settings:
        """Store what `change` makes of the edits. No one else changes them in between."""
