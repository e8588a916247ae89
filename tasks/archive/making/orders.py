"""What a worker is asked for, and what it answers. Plain data, which loads no heavy library."""

from dataclasses import dataclass, field
from typing import Any

from ...pipeline.recipe import Recipe


@dataclass(frozen=True)
class Order:
    sources: tuple[str, ...]
    output: str  # In the staging folder.
    recipe: Recipe
    evaluate: bool
    look: str | None  # As JSON.
    previews: str
    reference: str | None
    ledger: str  # A worker that does not find this file has not got the output's disk.
    patience: float | None


@dataclass(frozen=True)
class Result:
    cause: str = ""  # Why it failed.
    too_large: bool = False
    unseen: str = ""  # A file that the worker could not find, so that it did not begin.
    digest: str = ""
    checksums: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def crashed(cls, order: Order) -> "Result":
        return cls(f"{order.sources[0]}: crashed each worker that tried it")
