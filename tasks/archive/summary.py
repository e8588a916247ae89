"""What a run did, or would do, and what a ledger holds."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from ..base.errors import InputError
from .ledger import Ledger
from .plan import Item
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

    def __str__(self) -> str:
        first = f"{len(self.planned):,} to do" if self.planned else f"{self.processed:,} processed"
        last = f", {self.waiting:,} still arriving" if self.waiting else ""
        return f"{first}, {self.skipped:,} up to date, {self.failed:,} failed{last}"


def summarise(plan: list[Item], report: str | None, seconds: float) -> Summary:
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
    )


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
        "last_run": ledger.runs.get("last"),
    }
