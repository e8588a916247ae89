"""A run's walk over its sources: what has not changed is passed quickly, and the rest is planned.

Each part's signature covers its files and the whole catalog. A part is settled if the ledger has
that signature for it, and all its pictures are done and there.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from ...base.processes import Helpers
from ...storage import store
from ...storage.store import join
from ...version import VERSION as RELEASE
from ..adjustments import read_adjustments
from ..config.catalog import Catalog, Holding
from ..config.recipes import chosen_in, settings_key
from ..config.requests import Requests
from ..discover.arrival import Arrivals
from ..discover.discovery import Discovery, Found, Group, sidecars_of
from ..discover.parts import Part
from ..discover.reading import sidecar_digests
from ..discover.scan import Located, Scan
from ..discover.vacancy import vacancies
from ..discover.watchdog import working_on
from ..groups import headers
from ..making.looks import measure_looks
from ..records.item import Describer, Item
from ..records.layout import PREVIEWS
from ..records.ledger import Ledger
from ..records.names import holds, parent
from ..records.outputs import OutputStore
from ..records.record import fingerprint
from .adoption import Recovery
from .plan import Planner

BATCH_FILES = 500  # Small folders are planned together, so that all the helpers have work.
_PASSED_FILES = 20_000  # Planning waits no longer than it takes to pass this many.
_OWNED = ("files", "pairs", "sidecars", "splits", "notes", "unsupported")


@dataclass
class Batch:
    items: list[Item] = field(default_factory=list)
    settled: int = 0  # Pictures that were passed as up to date.
    news: list[str] = field(default_factory=list)  # For this run's log.


class Walk:
    def __init__(
        self,
        catalog: Catalog,
        sources: list[Located],
        requests: Requests,
        output_store: OutputStore,
        helpers: Helpers,
        on_new: Callable[[int], None],
    ) -> None:
        self._catalog, self._sources, self._requests = catalog, sources, requests
        self._output_store, self._ledger, self._helpers = output_store, output_store.ledger, helpers
        self._planned: set[str] = set()  # The keys of the parts that have been met.
        self._filled: set[tuple[int, str]] = set()
        self._away: list[Part] = []
        self._chosen: set[str] | None = None  # The only pictures to make, if not all.
        self._naming = threading.Lock()
        ledger, arrivals = output_store.ledger, Arrivals(catalog.settle)
        self._discover = Discovery(
            ledger, helpers, requests, output_store.present, arrivals, on_new
        )
        describe = Describer(catalog.output, {id(each.source): each.shadowed for each in sources})
        recovery, is_planned = _recovery(ledger), self._planned.__contains__
        self._plan = Planner(
            ledger, helpers, requests, output_store, describe, recovery, self._is_in_use, is_planned
        )

    @property
    def has_met_all(self) -> bool:
        """Whether what was not met is gone, and not just out of sight."""
        return not (self._away or self._requests.only_adjusted)

    def __iter__(self) -> Iterator[Batch]:
        pending, news = read_adjustments(self._ledger)
        self._chosen = pending if self._requests.only_adjusted else None
        self._mark_redone()
        batch, parts, files, passed, taken = Batch(news=news), dict[str, Part](), 0, 0, list[str]()
        for part in self._parts():
            if part.start and taken:
                part.entries = [entry for entry in part.entries if entry.name not in taken]
            if (settled := self._settled(part)) is not None:
                batch.settled, passed = batch.settled + settled, passed + len(part.entries)
            elif (part.files or part.cause or part.note) and part.key not in self._planned:
                parts[part.key] = part
                files += len(part.entries) + 1
            if files >= BATCH_FILES or passed >= _PASSED_FILES or (parts and part.ahead):
                yield self._planned_batch(list(parts.values()), batch)
                batch, parts, files, passed = Batch(), {}, 0, 0
            taken = part.taken
        yield self._planned_batch(list(parts.values()), batch)
        if not self._requests.only_adjusted:
            yield self._ending()

    def split(self, item: Item, why: str) -> Batch:
        """Plan as single photos the frames of a guessed bracket that would not merge."""
        ledger, (part, frames, *_) = self._ledger, item.group
        note = f"{why}; so these {len(frames)} frames are made as single pictures"
        digests = sidecar_digests(part, ledger)
        groups = [
            Group(part, [f], False, sidecars_of(part, [f], digests), None, True) for f in frames
        ]
        with self._naming:
            ledger.put("splits", [(frames[0].path, [dict(f[:2] for f in frames), note])], part.key)
            ledger.put("notes", [(frames[0].path, note)], part.key)
            ledger.put("parts", [(part.key, ["", 0, part.taken])])
            self._output_store.retire(item.name, *(copy.name for copy in item.copies))
            found = Found(groups, ledger.made_from(item.folder, item.sources))
            return Batch(self._entered(found), news=[note])

    def sign(self, part: Part) -> None:
        """Record that the ledger's outputs for a part are those that its files call for."""
        count = len(self._ledger.outputs_of(part.key))
        self._ledger.put("parts", [(part.key, [self._signature(part), count, part.taken])])

    def _parts(self) -> Iterator[Part]:
        ledger, output = self._ledger, self._catalog.output
        folders = {parent(ledger.outputs[name].sources[0]) for name in self._chosen or ()}

        def leads_on(path: str) -> bool:
            return self._chosen is None or any(holds(path, folder) for folder in folders)

        for located in self._sources:

            def has_pictures(within: str, source: Holding = located.source) -> bool:
                below = ledger.outputs.below(store.storable(source.place(within), output))
                return any(record.current for _, record in below)

            for part in Scan(located, output, has_pictures, leads_on):
                if self._chosen is None or part.path in folders:
                    yield part
                if part.anchor != located.root and not part.cause:
                    ledger.put("disks", [(part.anchor, located.source.path)])

    @cached_property
    def _catalog_key(self) -> str:
        sources = self._catalog.sources
        recipes = {id(r): r for source in sources for r in (source.recipe, source.photo_recipe)}
        files = [settings_key(chosen_in(recipe)) for recipe in recipes.values() if recipe.files]
        return fingerprint(RELEASE, headers.VERSION, repr(sources), files)

    def _signature(self, part: Part) -> str:
        return f"{self._catalog_key[:12]} {part.signature}"

    def _settled(self, part: Part) -> int | None:
        """How many pictures it has, if there is nothing to do for it."""
        signature, count, taken = self._ledger.parts.get(part.key, ("", 0, []))
        if signature != self._signature(part) or part.key in self._planned:
            return None
        outputs = self._ledger.outputs_of(part.key)
        if len(outputs) != count or any(state != "done" for _, state, _ in outputs):
            return None
        working_on(self._catalog.output)
        if not all(self._output_store.is_whole(name) for name, _, _ in outputs):
            return None
        part.taken = taken
        self._met(part, bool(count or part.files))
        return sum(not is_copy for *_, is_copy in outputs)

    def _met(self, part: Part, is_filled: bool) -> None:
        self._planned.add(part.key)
        if is_filled:
            self._filled.add((id(part.source), part.anchor))

    def _planned_batch(self, parts: list[Part], batch: Batch) -> Batch:
        if not parts:
            return batch
        ledger = self._ledger
        # Until it is signed, a part that a kill leaves half planned is planned again.
        ledger.put("parts", [(part.key, ["", 0, []]) for part in parts])
        found = self._discover(parts)
        with self._naming:
            before = [(part.key, ledger.outputs_of(part.key)) for part in parts]
            items = self._entered(found)
            kept = {name for item in items for name in self._output_store.names_of(item)}
            for key, outputs in before:
                left = (name for name, _, _ in outputs if name not in kept)
                self._output_store.retire(
                    *(name for name in left if ledger.outputs[name].part == key)
                )
        for part in parts:
            self._met(part, bool(part.files or part.cause))
            self._away += [part] if part.cause else []
            # Ground truth is not among the part's files, so it is looked at every time.
            if part.is_certain and not part.source.reference:
                self.sign(part)
        ledger.commit()
        if self._chosen is not None:
            items = [item for item in items if item.name in self._chosen]
        # A dry run's listing has every note.
        return Batch(items, batch.settled, batch.news + found.news * ledger.writable)

    def _entered(self, found: Found) -> list[Item]:
        items = self._plan(found)
        if self._ledger.writable:
            measure_looks(items, found.known, self._ledger, self._helpers)
        self._output_store.enter(items, found.known)
        return items

    def _mark_redone(self) -> None:
        """All at once, so that the next run finishes what this one does not get to."""
        for name, record in self._ledger.made() if self._requests.redo else ():
            working_on(self._ledger.path)
            if (
                record.current
                and not record.copy_of
                and self._requests.redoes(name, record.sources)
            ):
                state = record.state.replace("done", "waiting")
                self._ledger.put("outputs", [(name, replace(record, redo=True, state=state))])
                self._plan.events["redone"] += 1
        self._ledger.commit()

    def _ending(self) -> Batch:
        """Tell of sources that have gone empty, and retire the pictures of what has gone."""
        ledger, events = self._ledger, self._plan.events
        unmet = ["", *(key for key, _ in ledger.parts.items() if key not in self._planned)]
        records = (record for key in unmet for _, record in ledger.outputs.owned_by(key))
        gone = (record.sources[0] for record in records if record.digests)
        vacant = (
            []
            if self._requests.allow_empty
            else vacancies(self._sources, self._filled, gone, ledger)
        )
        batch = self._planned_batch(list(vacant), Batch())
        for key in unmet:
            if key not in self._planned:
                self._forget(key)
        if not self._away:
            anchors = {anchor for _, anchor in self._filled}
            bare = (
                d for d, _ in ledger.disks.items() if not any(holds(d, each) for each in anchors)
            )
            ledger.put("disks", [(disk, None) for disk in bare])
            ledger.put("runs", [("recovering", None)])
        ledger.commit()
        if count := events["adopted"]:
            batch.news.append(
                f"{ledger.output}: took back {count:,} pictures that its ledger lacked"
            )
        if count := events["spared"]:
            batch.news.append(
                f"{ledger.output}: {count:,} pictures were made when part of their recipe did not "
                "reach them; they stay as they are until you use --redo"
            )
        if self._requests.redo and not events["redone"]:
            batch.news.append("redo: no picture or original matches")
        return batch

    def _forget(self, key: str) -> None:
        """A part that was not met, but for what lies in a folder that is away and may come back."""
        ledger, away = self._ledger, tuple(f"{part.path}/" for part in self._away)
        # A whole source that is away may have been known by another path.
        holds_all = any(not part.within for part in self._away)
        is_gone = True
        for name, record in ledger.outputs.owned_by(key):
            working_on(ledger.path)
            if record.digests and (holds_all or record.sources[0].startswith(away)):
                is_gone = False
            else:
                self._output_store.retire(name)
        for table in _OWNED if is_gone else ():
            ledger.keep_only(table, key, {})
        ledger.put("parts", [(key, None)] if is_gone else [])

    @cached_property
    def _takers(self) -> list[Callable[[str], bool]]:
        return [located.taker() for located in self._sources]

    def _is_in_use(self, path: str) -> bool:
        return any(takes(path) for takes in self._takers) and bool(store.entry(path))


def _recovery(ledger: Ledger) -> Recovery:
    """It is remembered until a walk ends, since the run's own pictures soon hide what was lost."""
    lost = ledger.runs.get("recovering", None if ledger.pictures_made else {})
    has_previews = (lost or {}).get("previews", bool(store.entry(join(ledger.output, PREVIEWS))))
    if lost is not None:
        ledger.put("runs", [("recovering", {"previews": has_previews})])
    return Recovery(lost is not None, has_previews)
