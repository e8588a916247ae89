"""What a worker is asked for, and what it answers. Plain data, which loads no heavy library."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...pipeline.recipe import Recipe


@dataclass(frozen=True)
class Order:
    sources: tuple[str, ...]
    stamps: tuple[str, ...]
    sidecars: tuple[str, ...]
    recipe: Recipe
    outputs: tuple[
        tuple[str, dict[str, Any]], ...
    ]  # In the staging folder, with their own settings.
    evaluate: bool
    look: str | None  # As JSON.
    previews: str | None
    reference: str | None
    may_split: bool  # If the frames will not merge, they can be made one by one.
    anchor: str  # A worker that finds this folder empty has not got the source's disk.
    ledger: str  # Nor the output's, if it does not find this file.
    patience: float | None


class Made(NamedTuple):
    digest: str
    size: int = 0  # Of a single file.
    files: dict[str, str] | None = None  # Of a tree: each file's digest, by its path in there.


@dataclass(frozen=True)
class Result:
    cause: str = ""  # Why it failed.
    too_large: bool = False
    unmergeable: bool = False  # Its frames are sound, and are no bracket.
    changed: bool = False  # A source changed under the work, so it was still arriving.
    away: bool = False  # The source's disk was.
    made: list[Made] = field(default_factory=list)
    checksums: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def may_be_the_workers_fault(self) -> bool:
        return bool(self.cause) and not (
            self.too_large or self.unmergeable or self.changed or self.away
        )

    @classmethod
    def crashed(cls, order: Order) -> "Result":
        return cls(f"{order.sources[0]}: crashed each worker that tried it")
