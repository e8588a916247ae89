"""The plan for some groups: each one's item, the names of its outputs, and what is still to do."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from ...base.errors import InputError
from ...base.processes import Helpers
from ..adjustments import Adjustment, adjustment_of, inherit
from ..config.requests import Requests
from ..discover.discovery import Found
from ..discover.watchdog import working_on
from ..records.contents import Presence
from ..records.item import Describer, Item
from ..records.layout import ADJUSTMENTS
from ..records.ledger import Ledger
from ..records.outputs import OutputStore
from ..records.ownership import not_ours
from ..records.record import Record
from .adoption import Recovery, adopt, adopt_copies
from .naming import Namer, recall_names, slot
from .recognition import recognise


@dataclass
class Planner:
    ledger: Ledger
    helpers: Helpers
    requests: Requests
    output_store: OutputStore
    describe: Describer
    recovery: Recovery
    is_in_use: Callable[[str], bool]  # Whether the catalog takes the file at a path.
    is_planned: Callable[[str], bool]  # Whether this run has finished with a part.
    events: Counter[str] = field(default_factory=Counter)

    @property
    def present(self) -> Presence:
        return self.output_store.present

    def __call__(self, found: Found) -> list[Item]:
        ledger, known = self.ledger, found.known
        plan = self._items(found)
        items = [item for item in plan if item.kind != "folder"]
        unheld = [item for item in items if not item.name]

        recall_names(items, known, made=True)
        recognise(unheld, known, self.is_in_use, ledger, self.helpers)
        known |= (adopted := adopt(items, self.present, self.recovery, ledger, self.helpers))
        recall_names(items, known, made=False)
        namer = Namer(items, known, ledger)
        for item in unheld:
            working_on(item.sources[0])
            namer.name(item)
            if item.name not in known and item.action != "fail":
                inherit(item.name, item.sources, item.stamps[0], ledger)
            item.adjustment = adjustment_of(item.name, (*item.sources, *item.twins), ledger)
        for item in unheld:
            item.copies = [namer.copy(item, output) for output in item.source.copies]
        self._adopt_copies(unheld, known)

        again = {item.name for item in unheld if self._is_redone(item, known.get(item.name))}
        _keep_former_sequences(unheld, known, ledger, again)
        for item in unheld:
            working_on(item.sources[0])
            if item.action != "fail":
                self._decide(item, known.get(item.name), item.name in again)
            if item.to_do and item.adjustment.key and (why := _refusal_of_adjustment(item)):
                item.action, item.cause, item.adjustment = "fail", why, Adjustment()
            if item.copies and (item.to_do or item.action == "skip"):
                self._decide_copies(item, known.get(item.name))
        spared = sum(item.is_spared and not item.to_do for item in unheld)
        self.events.update(adopted=len(adopted), redone=len(again), spared=spared)
        return plan

    def _items(self, found: Found) -> list[Item]:
        """Of overlapping sources, the first to be walked has the picture."""
        taken = {}
        for name, record in list(found.known.items()):
            if record.current and self.is_planned(record.part):
                taken[slot(record.sources[0], name)] = record.part
                del found.known[name]  # It is spoken for, and may be in the making.
        items = []
        for group in found.groups:
            item, part = self.describe(group), group.part.key
            place = item.sources[0], item.folder, item.source.format
            if (item.kind != "photo" or item.source.photos) and taken.setdefault(
                place, part
            ) == part:
                items.append(item)
        return items

    def _is_redone(self, item: Item, record: Record | None) -> bool:
        return bool(record and record.redo) or self.requests.redoes(item.name, item.sources)

    def _adopt_copies(self, items: list[Item], known: dict[str, Record]) -> None:
        strays = [
            (item, copy, main)
            for item in items
            if item.copies and (main := known.get(item.name)) and main.adopted
            for copy in item.copies
            if not (copy.record and copy.record.digests) and copy.name in self.present
        ]
        adopt_copies(strays, self.ledger, self.helpers)

    def _decide(self, item: Item, record: Record | None, again: bool) -> None:
        if not (record and record.digests):
            if item.action == "wait":
                return
            if item.name in self.present:
                item.action, item.cause = "fail", not_ours(item.name, edited=False)
            else:
                item.action = "retry" if record and record.state == "failed" else "new"
            return
        there = self.output_store.is_whole(item.name)
        former = item.former if record.inherited else None
        as_before = former is not None and record.key == item.key_for(former, item.stamps)
        same = as_before or record.key == item.key
        if there and same and not again:
            item.settings = former if former and as_before else item.settings
            made_with = record.sidecars, record.adjustment
            if (
                made_with == (item.sidecars.key, item.adjustment.key)
                and record.state != "publishing"
            ):
                item.action = "skip"
        if item.action in ("skip", "wait"):
            return
        if again:
            item.action = "redo"
        elif record.state == "failed":
            item.action = "retry"
        else:
            item.action = "missing" if same and not there else "changed"

    def _decide_copies(self, item: Item, main: Record | None) -> None:
        for copy in item.copies:
            key = copy.key_for(main.digests[0]) if main and item.action == "skip" else None
            is_current = copy.record and copy.record.key == key
            copy.to_do = not (is_current and self.output_store.is_whole(copy.name))


def _refusal_of_adjustment(item: Item) -> str:
    try:
        item.adjustment.applied_to(item.settings.recipe)
    except InputError as error:
        return f"{ADJUSTMENTS}/{item.name}.yaml: {error}"
    return item.adjustment.cause


def _keep_former_sequences(
    items: list[Item], known: dict[str, Record], ledger: Ledger, again: set[str]
) -> None:
    """A sequence begun under the former default goes on with it, until all of it is redone."""
    sequences = defaultdict(list)
    for item in items:
        if item.source.sequence and item.former:
            sequences[item.sequence, item.sequence_for(item.former)].append(item)
    for (key, former_key), frames in sequences.items():
        records = (known.get(frame.name) for frame in frames)
        begun = former_key in ledger.looks or any(record and record.inherited for record in records)
        keeps = begun and key not in ledger.looks and not again >= {each.name for each in frames}
        for frame in frames:
            if keeps and frame.former:
                frame.settings = frame.former
            else:
                frame.former = None
