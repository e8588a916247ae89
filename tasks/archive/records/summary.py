"""What a run did, or would do, and what a ledger holds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ...base.errors import InputError
from ..discover.discovery import Discovery
from .item import Item
from .ledger import Ledger
from .storage import reaching_s3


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


def summarise(plan: list[Item], found: Discovery, report: str | None, seconds: float) -> Summary:
    actions = Counter(item.action for item in plan)
    failed = (item for item in plan if item.action == "fail")
    to_do = (item for item in plan if item.to_do)
    return Summary(
        actions["done"],
        actions["skip"],
        actions["fail"],
        actions["wait"],
        [_named(item) | {"cause": item.cause} for item in failed],
        [_named(item) | {"kind": item.kind, "reason": item.action} for item in to_do],
        report,
        round(seconds, 2),
        _listed(found.unsupported),
        [*found.notes.values(), *(warning for item in plan for warning in item.warnings)],
    )


def _listed(unsupported: dict[str, str]) -> list[dict[str, str]]:
    return [{"source": path, "cause": cause} for path, cause in unsupported.items()]


def _named(item: Item) -> dict[str, Any]:
    return {"sources": list(item.sources), "output": item.name}


@reaching_s3()
def status(output: str) -> dict[str, Any]:
    """An archive as its ledger has it. This takes no lock, so it can follow a run."""
    ledger = Ledger(output)
    if not ledger.exists:
        raise InputError(f"{output}: no archive has been written here")
    current = {name: record for name, record in ledger.outputs.items() if record.current}
    states = Counter(record.state for record in current.values())
    done = (each for each in current.items() if each[1].state == "done")
    warnings = (f"{name}: {text}" for name, row in done for text in row.details.get("warnings", ()))
    return {
        "output": output,
        "done": states["done"],
        "failed": states["failed"],
        "waiting": states["waiting"] + states["publishing"],
        "retired": len(ledger.outputs) - len(current),
        "failures": [
            {"sources": record.sources, "output": name, "cause": record.cause}
            for name, record in current.items()
            if record.state == "failed"
        ],
        "unsupported": _listed(ledger.unsupported),
        "notes": [*filter(None, [ledger.damage]), *ledger.notes.values(), *warnings],
        "last_run": ledger.runs.get("last"),
    }
