"""What is asked of one run alone, and so has no place in a catalog."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...base.errors import InputError
from ...storage.store import join
from ..records.names import leaf, parent
from .globs import Glob

EVERYTHING = "**"


@dataclass(frozen=True)
class Requests:
    redo: tuple[Glob, ...] = ()
    allow_empty: bool = False
    only_adjusted: bool = False  # Make the pictures whose adjustments have changed, and no others.

    @classmethod
    def of(cls, redo: bool | str | Sequence[str] | None, allow_empty: bool) -> "Requests":
        if redo is None or isinstance(redo, bool):
            redo = [EVERYTHING] * bool(redo)
        patterns = [redo] if isinstance(redo, str) or not isinstance(redo, Sequence) else redo
        if not all(isinstance(text, str) and text.strip() for text in patterns):
            raise InputError(f"redo must be true, false or glob patterns, not {redo!r}")
        return cls(tuple(map(Glob.anywhere, patterns)), allow_empty)

    def redoes(self, name: str, sources: Sequence[str]) -> bool:
        return bool(self.redo) and matches(self.redo, name, sources)


def matches(globs: Sequence[Glob], name: str, sources: Sequence[str]) -> bool:
    """By a picture's name, an original's name in the picture's folder, or its full path."""
    names = [name, *(join(parent(name), leaf(path)) for path in sources)]
    paths = [path.lstrip("/") for path in sources]
    return any(
        any(map(glob.matches, names if glob.is_anywhere else names + paths)) for glob in globs
    )
