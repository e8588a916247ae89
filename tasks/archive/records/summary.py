"""What a run did, or would do, and what a ledger holds."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ...base.errors import InputError
from ...storage import store
from ...storage.locations import is_remote
from ..discover.parts import natural
from .database import Damaged
from .item import Item
from .ledger import Ledger
from .ledger_files import VERSION, LedgerFiles, reaching_s3

_MOST_WARNINGS = 10_000  # The ledger and the report have them all.


@dataclass(frozen=True)
class Summary:
    """Counts of items; a bracket is one item."""

    processed: int
    skipped: int  # Up to date already.
    failed: int
    waiting: int  # Still being copied in, and left for the next run.
    failures: list[dict[str, Any]]  # Each has `sources`, `output` and `cause`.
    planned: list[dict[str, Any]]  # In a dry run: `sources`, `output`, `kind` and `reason`.
    report: str | None
    seconds: float
    unsupported: list[dict[str, str]] = field(default_factory=list)  # `source` and `cause`.
    notes: list[str] = field(default_factory=list)  # Advice, and this run's items' warnings.

    def __str__(self) -> str:
        first = f"{len(self.planned):,} to do" if self.planned else f"{self.processed:,} processed"
        last = f", {self.waiting:,} still arriving" if self.waiting else ""
        last += unsupported_count(len(self.unsupported))
        return f"{first}, {self.skipped:,} up to date, {self.failed:,} failed{last}"


def unsupported_count(count: int) -> str:
    return f", {count:,} unsupported file{'s' * (count > 1)}" if count else ""


@dataclass
class Tally:
    """A run's items, as it finishes with them."""

    actions: Counter[str] = field(default_factory=Counter)
    failures: list[dict[str, Any]] = field(default_factory=list)
    planned: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, item: Item) -> list[str]:
        """Gives the causes of its failures. A copy that fails counts as an item."""
        self.actions[item.action] += 1
        named = {"sources": list(item.sources), "output": item.name}
        if item.to_do:
            name = (
                next(copy.name for copy in item.copies if copy.to_do)
                if item.only_copies
                else item.name
            )
            self.planned.append(named | {"output": name, "kind": item.kind, "reason": item.action})
        causes = {copy.name: copy.cause for copy in item.copies} | {item.name: item.cause}
        self.failures += (named | {"output": n, "cause": why} for n, why in causes.items() if why)
        return list(filter(None, causes.values()))

    def warn(self, text: str) -> None:
        self.warnings += [text] * (len(self.warnings) < _MOST_WARNINGS)

    @property
    def counts(self) -> dict[str, int]:
        return {
            "processed": self.actions["done"],
            "skipped": self.actions["skip"],
            "failed": len(self.failures),
            "waiting": self.actions["wait"],
        }

    def summary(self, ledger: Ledger, report: str | None, seconds: float) -> Summary:
        return Summary(
            **self.counts,
            failures=sorted(self.failures, key=lambda failure: natural(failure["sources"][0])),
            planned=self.planned,
            report=report,
            seconds=round(seconds, 2),
            unsupported=[
                {"source": path, "cause": why} for path, why in ledger.unsupported.items()
            ],
            notes=[*ledger.notes.values(), *self.warnings],
        )


@reaching_s3()
def status(output: str) -> dict[str, Any]:
    """An archive as its ledger has it. This takes no lock, so it can follow a run."""
    if is_remote(output):
        with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
            kept = dict(json.loads(store.read(LedgerFiles(output).status)))
            if kept.pop("version") == VERSION:
                return {"output": output} | kept
    with suppress(Damaged):
        return _status(Ledger(output))
    return _status(Ledger(output, private=True))  # It is checked, and what can be read is kept.


def _status(ledger: Ledger) -> dict[str, Any]:
    with ledger:
        if not ledger.exists:
            raise InputError(f"{ledger.output}: no archive has been written here")
        return {"output": ledger.output} | ledger.status()
