"""From parts of sources to groups of frames. Only new or changed files are opened."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...base.processes import Helpers
from ...storage import store
from ..config.options import GUESSING_MODES
from ..config.requests import Requests
from ..groups.folder import Grouping, group_folder
from ..groups.frames import Frame
from ..groups.headers import Header
from ..records.contents import Presence
from ..records.ledger import Ledger
from ..records.names import folded, leaf, parent
from ..records.record import Record, fingerprint
from .arrival import Arrivals, neighbours
from .holds import Hold, holds_among
from .parts import File, Part
from .reading import Comparer, keep_headers, known_header, read_headers, sidecar_digests
from .watchdog import working_on


class Sidecars(NamedTuple):
    paths: tuple[str, ...] = ()
    key: str = ""  # A fingerprint of what they hold.
    modified: float = 0


class Group(NamedTuple):
    part: Part
    frames: list[Frame]  # Empty, if the folder could not be listed.
    arriving: bool = False
    sidecars: Sidecars = Sidecars()
    hold: Hold | None = None
    is_named: bool = False  # The catalog or the ledger has said which frames it has.

    @property
    def is_guess(self) -> bool:
        return self.part.source.brackets in GUESSING_MODES and not (self.is_named or self.hold)


@dataclass
class Found:
    groups: list[Group] = field(default_factory=list)
    known: dict[str, Record] = field(default_factory=dict)  # Made from files of these names.
    news: list[str] = field(default_factory=list)  # Notes that the last run did not have.


@dataclass
class Discovery:
    ledger: Ledger
    helpers: Helpers
    requests: Requests
    present: Presence
    arrivals: Arrivals
    on_new: Callable[[int], None]  # Hears how many files are new, before any is opened.

    def __call__(self, parts: list[Part]) -> Found:
        ledger, found = self.ledger, Found()
        files = {file.path: file for part in parts for file in part.files}
        known = ((path, known_header(file, ledger)) for path, file in files.items())
        headers = {path: header for path, header in known if header}
        new = [file for path, file in files.items() if path not in headers]
        records = [self._records(part) for part in parts]
        failed = (r for each in records for r in each.values() if r.state == "failed")
        self.on_new(len({file.path for file in new}.difference(*(r.sources for r in failed))))
        seen = {file.path: ledger.files.get(file.path, [""])[0] for file in new}
        arriving = self.arrivals.among([file for file in new if seen[file.path] != file.stamp])
        anchors = {file.path: part.anchor for part in parts for file in part.files}
        headers |= read_headers(new, anchors, self.helpers)
        for part, known_here in zip(parts, records, strict=True):
            found.known |= known_here
            if part.cause:
                found.groups.append(Group(part, []))
            else:
                self._group(part, _frames(part.files, headers), arriving, known_here, found)
        return found

    def _records(self, part: Part) -> dict[str, Record]:
        working_on(part.path)
        source, known = part.source, dict[str, Record]()
        for copy in (None, *source.copies):
            folder = store.storable(source.place(part.within, copy), self.ledger.output)
            known |= self.ledger.made_from(folder, (file.path for file in part.files))
        return known

    def _group(
        self,
        part: Part,
        frames: list[Frame],
        arriving: set[str],
        known: dict[str, Record],
        found: Found,
    ) -> None:
        ledger, mode = self.ledger, part.source.brackets
        keep_headers(part, frames, arriving, ledger)
        chosen, notes = self._chosen(part, frames)
        named = {path for paths in chosen for path in paths}

        def is_guess(frame: Frame) -> bool:
            return mode == "auto" and frame.path not in named

        def grouped(frames: list[Frame]) -> Grouping:
            return group_folder(frames, part.lists, mode, compare, chosen)

        compare = Comparer(part, ledger, self.helpers)
        grouping = grouped(frames)
        holds = list(self._holds(part, known, frames, grouping.items, is_guess))
        if held := {frame.path for hold in holds for frame in hold.frames}:
            held.update(
                t for group in grouping.items for f in group if f.path in held for t in f.twins
            )
            chosen = [left for paths in chosen if (left := [p for p in paths if p not in held])]
            grouping = grouped([frame for frame in frames if frame.path not in held])
        compare.keep()

        waiting = arriving | (neighbours(frames, arriving) if mode != "none" else set())
        part.is_certain &= not any(frame.path in waiting for frame in frames)
        digests = sidecar_digests(part, ledger)
        for group, hold in [(each, None) for each in grouping.items] + [
            (h.frames, h) for h in holds
        ]:
            paths = [path for frame in group for path in (frame.path, *frame.twins)]
            if not part.borrowed.issuperset(paths):
                part.taken += map(leaf, part.borrowed.intersection(paths))
                waits, sidecars = not waiting.isdisjoint(paths), sidecars_of(part, group, digests)
                found.groups.append(
                    Group(part, group, waits, sidecars, hold, group[0].path in named)
                )

        notes |= grouping.notes | {hold.frames[0].path: hold.note for hold in holds if hold.note}
        notes |= {part.path: part.note} if part.note else {}
        notes = {path: note for path, note in notes.items() if path not in part.borrowed}
        found.news += (note for path, note in notes.items() if ledger.notes.get(path) != note)
        ledger.keep_only("notes", part.key, notes)
        held |= part.borrowed
        unknown = (f for f in frames if f.header.is_unknown and f.path not in held)
        ledger.keep_only("unsupported", part.key, {f.path: f.header.camera for f in unknown})

    def _holds(
        self,
        part: Part,
        known: dict[str, Record],
        frames: list[Frame],
        groups: list[list[Frame]],
        is_guess: Callable[[Frame], bool],
    ) -> Iterator[Hold]:
        def is_redone(name: str, record: Record) -> bool:
            return record.redo or self.requests.redoes(name, record.sources)

        folder = store.storable(part.source.place(part.within), self.ledger.output)
        made = {
            name: record
            for name, record in known.items()
            if record.digests
            and not record.copy_of
            and (parent(name), name.rpartition(".")[2]) == (folder, part.source.format)
        }
        listed = {entry.name for entry in part.entries + part.ahead} - {
            leaf(f.path) for f in frames
        }
        taken: set[str] = set()
        for hold in holds_among(made, frames, groups, is_guess, is_redone):
            paths = {frame.path for frame in hold.frames}
            # A frame that the catalog passes over is not lost, and a deleted picture needs no care.
            is_lost = listed.isdisjoint(map(leaf, hold.record.sources))
            if is_lost and (hold.cause or self.present.size(hold.name)) and taken.isdisjoint(paths):
                taken |= paths
                yield hold

    def _chosen(self, part: Part, frames: list[Frame]) -> tuple[list[list[str]], dict[str, str]]:
        """The groups that the catalog names, then the frames that would not merge; and notes."""
        here = [g for g in part.source.groups if folded(parent(g[0])) == folded(part.within)]
        paths = {folded(leaf(frame.path)): frame.path for frame in frames} if here else {}
        chosen = [
            [paths.get(folded(leaf(n)), f"{part.path}/{leaf(n)}") for n in group] for group in here
        ]
        if part.start or part.ahead:  # The rest are in other parts.
            chosen = [group for group in chosen if folded(leaf(group[0])) in paths]
        named = {path for group in chosen for path in group}
        stamps = {frame.path: frame.stamp for frame in frames if frame.path not in named}
        splits, notes = {}, {}
        for first, (then, note) in self.ledger.splits.owned_by(part.key):
            if part.source.brackets in GUESSING_MODES and then.items() <= stamps.items():
                splits[first], notes[first] = [then, note], note
                chosen += ([path] for path in then)
        self.ledger.keep_only("splits", part.key, splits)
        return chosen, notes


def _frames(files: list[File], headers: dict[str, Header]) -> list[Frame]:
    return [Frame(file.path, file.stamp, headers[file.path]) for file in files]


def sidecars_of(part: Part, frames: list[Frame], digests: dict[str, str]) -> Sidecars:
    if not (
        found := [part.sidecars[frame.path] for frame in frames if frame.path in part.sidecars]
    ):
        return Sidecars()
    paths = tuple(path for path, _ in found)
    modified = max(entry.modified for _, entry in found)
    return Sidecars(paths, fingerprint([digests[path] for path in paths]), modified)
