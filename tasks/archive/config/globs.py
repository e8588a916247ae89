"""Glob patterns, matched in one pass over a name. A regular expression can take years on a few."""

import re
from collections.abc import Iterable

from ...base.errors import InputError

LONGEST_PATTERN = 1000
_REMEMBERED_MOVES = 20_000
_PARTS = re.compile(r"\*{2,}/?|\[[^]/]+\]|.", re.DOTALL)
_WILDCARDS = {"**": ".", "*": "[^/]", "?": "[^/]"}

_Places = frozenset[int]


class Glob:
    """Matches in any letter case, and all that lies below a folder it matches.

    It keeps every place in the pattern that the letters so far can have led to.
    """

    def __init__(self, pattern: str) -> None:
        if len(pattern) > LONGEST_PATTERN:
            raise InputError(f"{pattern[:40]}...: a pattern has at most {LONGEST_PATTERN} letters")
        self.is_anywhere = pattern.startswith("**")
        self._parts: list[str] = []
        for part in _PARTS.findall(pattern.rstrip("/")):
            # `**/` is nothing at all, or else anything that ends in a slash.
            crossing = ["**/", "**", "/"] if part.endswith("/") else ["**"]
            self._parts += crossing if part.startswith("**") else [part]
        try:
            self._letters = [re.compile(_letter(part), re.I | re.S) for part in self._parts]
        except re.error:
            raise InputError(f"{pattern}: not a valid glob pattern") from None
        self._start = self._onward([0])
        self._moves: dict[tuple[_Places, str], _Places] = {}

    @classmethod
    def anywhere(cls, text: str) -> "Glob":
        """As users write exclusions: one without a slash matches a name at any depth."""
        text = text.replace("\\", "/").removeprefix("./")
        return cls(text.lstrip("/") if "/" in text.rstrip("/") else f"**/{text}")

    def matches(self, name: str) -> bool:
        places, end = self._start, len(self._parts)
        for letter in name:
            if letter == "/" and end in places:
                return True
            if (moved := self._moves.get((places, letter))) is None:
                moved = self._move(places, letter)
            if not (places := moved):
                return False
        return end in places

    def _move(self, places: _Places, letter: str) -> _Places:
        if len(self._moves) > _REMEMBERED_MOVES:
            self._moves.clear()
        fitting = (at for at in places if at < len(self._parts) and self._letters[at].match(letter))
        moved = self._onward(at if self._parts[at] in ("*", "**") else at + 1 for at in fitting)
        self._moves[places, letter] = moved
        return moved

    def _onward(self, places: Iterable[int]) -> _Places:
        """These, and the places that wildcards lead to by matching nothing."""
        reached, waiting = set(), list(places)
        while waiting:
            if (at := waiting.pop()) not in reached:
                reached.add(at)
                part = self._parts[at] if at < len(self._parts) else ""
                waiting += {"*": [at + 1], "**": [at + 1], "**/": [at + 1, at + 3]}.get(part, [])
        return frozenset(reached)


def _letter(part: str) -> str:
    """A regular expression for the one letter that this part of a pattern can take."""
    if part == "**/":
        return "(?!)"
    if len(part) > 2 and part[0] == "[":
        members = re.escape(part[1:-1].removeprefix("!")).replace(r"\-", "-")
        return f"[{'^' if part[1] == '!' else ''}{members}]"
    return _WILDCARDS.get(part) or re.escape(part)
