"""What is asked of one run alone, and so has no place in a catalog."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from ...base.errors import InputError
from .globs import Glob

EVERYTHING = "**"


@dataclass(frozen=True)
class Requests:
    redo: tuple[Glob, ...] = ()
    allow_empty: bool = False

    @classmethod
    def of(cls, redo: bool | str | Sequence[str] | None, allow_empty: bool) -> "Requests":
        if redo is None or isinstance(redo, bool):
            redo = [EVERYTHING] * bool(redo)
        patterns = [redo] if isinstance(redo, str) or not isinstance(redo, Sequence) else redo
        if not all(isinstance(text, str) and text.strip() for text in patterns):
            raise InputError(f"redo must be true, false or glob patterns, not {redo!r}")
        return cls(tuple(map(Glob.anywhere, patterns)), allow_empty)

    def redoes(self, name: str, sources: Sequence[str]) -> bool:
        """By the output's name, an original's name in the output's folder, or its full path."""
        if not self.redo:
            return False
        beside = (os.path.join(os.path.dirname(name), os.path.basename(path)) for path in sources)
        names = [name, *beside]
        paths = [path.lstrip("/") for path in sources]
        return any(
            any(map(glob.matches, names if glob.is_anywhere else names + paths))
            for glob in self.redo
        )
