"""The plan: every item, the name of its output, and whether it is still to do."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...base.processes import Helpers
from ..config.catalog import Catalog
from ..config.requests import Requests
from ..discover.discovery import Group
from ..records import storage
from ..records.item import Describer, Item
from ..records.ledger import Ledger
from .adoption import adopt
from .naming import name_the_rest, recall_names
from .recognition import recognise


@dataclass(frozen=True)
class Plan:
    items: list[Item]
    news: list[str] = field(default_factory=list)  # For this run's log.

    @property
    def to_do(self) -> list[Item]:
        return [item for item in self.items if item.to_do]


def make_plan(
    catalog: Catalog, groups: Iterable[Group], ledger: Ledger, helpers: Helpers, requests: Requests
) -> Plan:
    describe = Describer()
    found: dict[tuple[str, str, str], Item] = {}
    for group in groups:
        item = describe(group)
        if item.kind != "photo" or item.source.photos:  # Of overlapping sources, the first wins.
            found.setdefault((item.sources[0], item.folder, item.source.format), item)
    plan, present = Plan(list(found.values())), storage.Listings(catalog.output)
    items = [item for item in plan.items if item.kind != "folder"]

    recall_names(items, ledger, made=True)
    recognise(items, catalog.output, ledger, helpers)
    if adopted := adopt(items, catalog.output, present, ledger, helpers):
        plan.news.append(f"{catalog.output}: took back {adopted:,} pictures that its ledger lacked")
    name_the_rest(items, ledger)

    again = {item.name for item in items if requests.redoes(item.name, item.sources)}
    if requests.redo and not again:
        plan.news.append("redo: no picture or original matches")
    _keep_former_sequences(items, ledger, again)
    for item in items:
        if item.action != "fail":
            _decide(item, ledger, present(item.name), item.name in again)
    return plan


def _keep_former_sequences(items: list[Item], ledger: Ledger, again: set[str]) -> None:
    """A sequence begun under the former default goes on with it, until all of it is redone."""
    sequences = defaultdict(list)
    for item in items:
        if item.source.sequence and item.former:
            sequences[item.sequence, item.sequence_for(item.former)].append(item)
    for (key, former_key), frames in sequences.items():
        records = (ledger.outputs.get(frame.name) for frame in frames)
        begun = former_key in ledger.looks or any(record and record.inherited for record in records)
        keeps = begun and key not in ledger.looks and not again >= {each.name for each in frames}
        for frame in frames:
            if keeps and frame.former:
                frame.settings = frame.former
            else:
                frame.former = None


def _decide(item: Item, ledger: Ledger, present: storage.Entry | None, again: bool) -> None:
    record = ledger.outputs.get(item.name)
    if not (record and record.digests):
        if item.action == "wait":
            return
        if present:
            item.action, item.cause = "fail", not_ours(item.name, edited=False)
        else:
            item.action = "retry" if record and record.state == "failed" else "new"
        return
    there = present is not None and (present.is_folder or present.size > 0)
    former = item.former if record.inherited else None
    as_before = former is not None and record.key == item.key_for(former, item.stamps)
    same = as_before or record.key == item.key
    if there and same and not again:
        item.settings = former if former and as_before else item.settings
        if record.sidecars == item.sidecars and record.state != "publishing":
            item.action = "skip"
    if item.action in ("skip", "wait"):
        return
    if again:
        item.action = "redo"
    elif record.state == "failed":
        item.action = "retry"
    else:
        item.action = "missing" if same and not there else "changed"


def not_ours(name: str, edited: bool) -> str:
    origin = (
        "has been changed since this archive made it" if edited else "was not made by this archive"
    )
    return f"{name}: {origin}, so it is left alone; move it away to have it made"
