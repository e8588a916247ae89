"""One declaration per setting, shared by the command line, Python and catalogs.

A group of settings is a frozen dataclass whose fields are made by `setting`; `options_of` gives
the same fields as `Option`s, for flags and schemas. Only the standard library is imported here, so
that `--help` answers at once.
"""

import difflib
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeVar, get_args

from .errors import InputError

T = TypeVar("T")

_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Option:
    """A setting. A default of None means that the value is worked out from the image."""

    name: str
    kind: type
    default: Any
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[Any, ...] = ()
    is_file: bool = False  # Names an input, so a change to that file changes the result.

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def check(self, value: Any) -> Any:
        """Return the value as this option's type, or say what is wrong with it."""
        if value is None:
            return self.default
        if self.is_file and hasattr(value, "shape"):  # From Python, an array can stand for a file.
            return value
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        accepted = {int: numbers.Integral, float: numbers.Real}.get(self.kind, self.kind)
        if not isinstance(value, accepted) or isinstance(value, bool) != (self.kind is bool):
            raise InputError(f"{self.name} must be {_KIND_NAMES[self.kind]}, not {value!r}")
        value = self.kind(value)
        if self.choices:
            value = value.strip().lower() if self.kind is str else value
            if value not in self.choices:
                listed = ", ".join(map(str, self.choices))
                raise InputError(f"{self.name} must be one of {listed}, not {value!r}")
        elif self.kind in (int, float) and not self.low <= value <= self.high:
            raise InputError(f"{self.name} must be from {self.low:g} to {self.high:g}, not {value}")
        return value


def resolve(options: Iterable[Option], given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """Every option's checked value or default. `owner` names who takes them, for messages."""
    known = {option.name: option for option in options}
    refuse_unknown(known.values(), given, owner)
    return {name: option.check(given.get(name)) for name, option in known.items()}


def refuse_unknown(options: Iterable[Option], given: Iterable[str], owner: str) -> None:
    known = [option.name for option in options]
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
            hint = f" (did you mean {close[0]}?)" if close else ""
            raise InputError(f"{owner} has no setting {name}{hint}")


def as_flags(settings: Mapping[str, Any]) -> list[str]:
    """Settings as the words of a command line."""
    words: list[str] = []
    for name, value in settings.items():
        flag, text = name.replace("_", "-"), str(value)
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:  # Otherwise, argparse would take "-1e-05" for a flag.
            is_plain = not text.startswith("-") or text[1:].replace(".", "").isdigit()
            words += [f"--{flag}", text] if is_plain else [f"--{flag}={text}"]
    return words


def setting(
    default: T,
    help: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    choices: tuple[T, ...] = (),
    is_file: bool = False,
) -> T:
    """A field of `Settings`. Its kind is the first type in its annotation."""
    facts = {"help": help, "low": low, "high": high, "choices": choices, "is_file": is_file}
    return field(default=default, metadata=facts)


@dataclass(frozen=True)
class Settings:
    """A group of settings."""

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        """This group's part of what a user gave, checked. The rest is left for other groups."""
        return cls(**{o.name: o.check(given.get(o.name)) for o in options_of(cls)})

    def as_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def changed(self) -> list[str]:
        """The names of the settings that are not at their defaults."""
        return [
            each.name
            for each in fields(self)
            if hasattr(value := getattr(self, each.name), "shape") or value != each.default
        ]


def options_of(*groups: type[Settings]) -> tuple[Option, ...]:
    return tuple(
        Option(each.name, _kind(each.type), each.default, **each.metadata)
        for group in groups
        for each in fields(group)
    )


def _kind(annotation: Any) -> Any:
    return next(iter(get_args(annotation)), annotation)
