"""An archive's pictures for someone who looks them over, and changes single ones."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ..base.errors import InputError
from ..pipeline.recipe import Recipe
from .adjustments import Adjustments, Settings, original_of
from .config.catalog import open_catalog
from .config.globs import Glob
from .config.recipes import adjusted, chosen_in, files_among, overlay
from .config.requests import matches
from .records.ledger import Ledger
from .records.names import absolute
from .records.record import Record

__all__ = [
    "Subject",
    "adjust",
    "adjust_all",
    "adjusted",
    "matching",
    "opened",
    "output_of",
    "pending",
    "subject",
]


class Subject(NamedTuple):
    """What a picture is made from."""

    sources: tuple[str, ...]
    settings: Settings  # Without its adjustment.
    look: str | None  # As JSON, if it is in a sequence.


def output_of(archive: str) -> str:
    """`archive` is a catalog, or an output folder."""
    return open_catalog(archive, None, {}).output if os.path.isfile(archive) else absolute(archive)


def opened(archive: str) -> Ledger:
    """To read. It takes no lock, so a run may go on."""
    if not (ledger := Ledger(output := output_of(archive))).exists:
        ledger.close()
        raise InputError(f"{output}: no archive has been written here")
    return ledger


def subject(ledger: Ledger, name: str) -> Subject:
    record = _record(ledger, name)
    # A ledger that no run of this release has seen has only the settings that were used.
    settings = ledger.recipes.get(record.recipe) or _used(record)
    return Subject(tuple(record.sources), settings, ledger.looks.get(record.look))


def matching(ledger: Ledger, patterns: Sequence[str]) -> Iterator[str]:
    """The pictures that have these names, or that the patterns match as those of `--redo` do."""
    exact = {name: record for name in patterns if (record := ledger.outputs.get(name))}
    globs = [Glob.anywhere(text) for text in patterns if text not in exact]
    found = (each for each in ledger.outputs.items() if matches(globs, each[0], each[1].sources))
    given = set()
    for name, record in (*exact.items(), *(found if globs else ())):
        name = record.copy_of or name
        if record.current and record.kind != "folder" and name not in given:
            given.add(name)
            yield name


def adjust(ledger: Ledger, name: str, change: Callable[[Settings], Settings]) -> Settings:
    """Replace a picture's adjustment by what `change` makes of it, with no other writer between."""
    return adjust_all(ledger, [name], change)[name]


def adjust_all(
    ledger: Ledger,
    names: Sequence[str],
    change: Callable[[Settings], Settings],
    *,
    anew: bool = False,
) -> dict[str, Settings]:
    """All, or none if one would not be a recipe. `anew` drops what they had, even if damaged."""
    files = Adjustments(ledger.output)
    with files.locked():
        changed = {name: change({} if anew else files.get(name)) for name in names}
        for name, settings in changed.items():
            try:
                Recipe.of(**overlay(subject(ledger, name).settings, settings))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        for name, settings in changed.items():
            files.write(name, settings, original_of(ledger.outputs[name]))
        return {name: files.get(name) for name in names}


def pending(ledger: Ledger) -> list[str]:
    """The pictures whose adjustments are not those that they were made with."""
    files = Adjustments(ledger.output)
    names = sorted(files.stamps().keys() | dict(ledger.adjustments.items()).keys())
    records = ((name, ledger.outputs.get(name)) for name in names)
    return [n for n, r in records if r and r.current and r.adjustment != files.read(n).key]


def _record(ledger: Ledger, name: str) -> Record:
    if not (record := ledger.outputs.get(name)):
        raise InputError(f"{ledger.output}: has no picture {name}")
    return record


def _used(record: Record) -> dict[str, Any]:
    used = record.details.get("settings", {})
    files = files_among(used)
    return chosen_in(adjusted({name: x for name, x in used.items() if name not in files}, {}))
