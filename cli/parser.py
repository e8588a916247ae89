"""argparse, with each complaint as one line that points to the right help page."""

import argparse
import difflib
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from ..tasks.base.text import printable

# What other tools call our flags.
_OTHER_WORDS = {
    "exposure": "ev",
    "wb": "white-balance",
    "temperature": "warmth",
    "resize": "size",
    "straighten": "upright",
    "force": "overwrite",
    "threads": "workers",
    "jobs": "workers",
}


class Parser(argparse.ArgumentParser):
    _words: Sequence[str] = ()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A command refuses its own leftovers: its parent knows neither its flags nor its help."""
        self._words = list(args or ())
        parsed, left = super().parse_known_args(args, namespace)
        if left:
            self.error(f"unexpected {'arguments' if left[1:] else 'argument'} {' '.join(left)}")
        return parsed, left

    def error(self, message: str) -> NoReturn:
        # A misspelt flag is the cause of whatever else then seems to be missing or left over.
        if flag := self._unknown_flag():
            message = f"no flag {flag}{self._nearest_flag(flag)}"
        self.exit(2, printable(f"{self.prog}: {message} (see {self.prog} --help)") + "\n")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            choices = list(map(str, action.choices))
            if hint := _suggestion(str(value), choices):
                raise argparse.ArgumentError(action, f"invalid choice: {value!r}{hint}")
        super()._check_value(action, value)

    def _unknown_flag(self) -> str | None:
        for word in self._words:
            if word == "--" or (self._subparsers and not word.startswith("-")):
                break  # The rest is files, or a command's.
            flag = word.partition("=")[0]
            is_flag = flag.startswith("-") and flag.lstrip("-")[:1].isalpha() and " " not in flag
            if is_flag and not {flag, flag[:2]} & self._option_string_actions.keys():
                return flag
        return None

    def _nearest_flag(self, flag: str) -> str:
        actions = {
            known.lstrip("-"): (known, a) for known, a in self._option_string_actions.items()
        }
        typed = flag.lstrip("-").lower().replace("_", "-")
        if (meant := _OTHER_WORDS.get(typed, typed)) not in actions:
            # A method's own setting is rare, so only a slip of the finger is taken for one.
            usual = [name for name, (_, a) in actions.items() if a.help != argparse.SUPPRESS]
            slips = difflib.get_close_matches(typed, list(actions), n=1, cutoff=0.85)
            meant = slips[0] if slips else _nearest(typed, (n for n in usual if len(n) > 1)) or ""
        return f"; did you mean {actions[meant][0]}?" if meant else ""


def _suggestion(typed: str, known: Iterable[str]) -> str:
    near = _nearest(typed, known)
    return f"; did you mean {near}?" if near else ""


def _nearest(typed: str, known: Iterable[str]) -> str | None:
    # One word of a longer name, as "balance" of "colour-balance", means something else.
    names = sorted((name for name in known if name not in typed.split("-")), key=len)
    close = difflib.get_close_matches(typed, names, n=1, cutoff=0.7)
    return next(iter(close or [name for name in names if name.startswith(typed)]), None)
