"""Changes to single pictures. They are the user's work, so each is a readable file in the output.

    adjustments/2024/hall.jpg.yaml

The ledger only remembers what they said when they were last read, to notice changes cheaply.
"""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ..base.errors import InputError
from ..base.options import Option
from ..files.text import unicode_encoding
from ..operators.settings import OPERATORS
from ..pipeline.recipe import Recipe, recipe_options
from ..storage import store
from ..storage.failures import cause
from ..storage.locks import in_turn
from ..storage.store import join
from .config.document import parse, values
from .config.recipes import adjusted, chosen_in, files_among, settings_key, with_full_paths
from .discover import stamps
from .discover.watchdog import working_on
from .records.layout import ADJUSTMENTS, STATE_FOLDER
from .records.ledger import Ledger
from .records.names import composed, leaf, parent
from .records.record import Record

VERSION = 1

Settings = dict[str, Any]

_SUFFIX = ".yaml"
_MOST_BYTES = 4_000_000  # Brush strokes can be long.
_HEADING = "# Changes to one picture, on top of the catalog's recipe. The next run applies them.\n"
_ORIGINAL = (
    Option("path", str, None, ""),
    Option("size", int, None, ""),
    Option("checksum", str, None, ""),
)
# Ranges depend on the operator, which the catalog may change. They are checked when they are used.
_OPTIONS = {
    option.name: replace(option, low=-math.inf, high=math.inf)
    for operator in OPERATORS
    for option in recipe_options(operator)
}


@dataclass(frozen=True)
class Adjustment:
    settings: Settings = field(default_factory=dict)
    key: str = ""
    original: Settings = field(default_factory=dict)  # By which it follows a file that has moved.
    cause: str = ""  # Why its file cannot be used.

    @property
    def details(self) -> dict[str, Settings]:
        return {"adjusted": self.settings} if self.settings else {}

    def applied_to(self, recipe: Recipe) -> Recipe:
        return adjusted(chosen_in(recipe), self.settings) if self.settings else recipe


class Adjustments:
    """The files of one archive, by the names of their pictures."""

    def __init__(self, output: str) -> None:
        self._output, self._folder = output, join(output, ADJUSTMENTS)

    def path(self, name: str) -> str:
        return join(self._folder, name + _SUFFIX)

    def stamps(self) -> dict[str, str]:
        with suppress(FileNotFoundError, NotADirectoryError):
            found = (each for each in store.walk(self._folder) if each.name.endswith(_SUFFIX))
            visible = (each for each in found if not leaf(each.name).startswith("."))
            return {each.name.removesuffix(_SUFFIX): each.stamp for each in visible}
        return {}

    def read(self, name: str) -> Adjustment:
        """A file that cannot be used gives a `cause`."""
        try:
            return self._parsed(self.path(name))
        except (FileNotFoundError, NotADirectoryError):
            return Adjustment()
        except (InputError, OSError) as error:
            why = (
                str(error)
                if isinstance(error, InputError)
                else f"{self.path(name)}: {cause(error)}"
            )
            return Adjustment(key="unusable", cause=why)

    def get(self, name: str) -> Settings:
        if (found := self.read(name)).cause:
            raise InputError(found.cause)
        return found.settings

    def items(self) -> Iterator[tuple[str, Settings]]:
        return ((name, self.get(name)) for name in sorted(self.stamps()))

    def locked(self) -> AbstractContextManager[None]:
        """For a reading and the writing that follows from it. A run does not hold this lock."""
        note = f"waiting for another change to the adjustments of {self._output}"
        return in_turn(join(self._output, STATE_FOLDER, "adjusting"), note, guards=self._folder)

    def update(self, name: str, change: Callable[[Settings], Settings], record: Record) -> Settings:
        with self.locked():
            self.write(name, change(self.get(name)), original_of(record))
            return self.get(name)

    def write(self, name: str, settings: Mapping[str, Any], original: Settings) -> None:
        """With a copy of each file that they name. No settings remove the adjustment."""
        import yaml

        path, old = self.path(name), files_among(self.read(name).settings).values()
        try:
            store.make_folder(parent(path))
            copies = {key: self._copied(name, file) for key, file in files_among(settings).items()}
            if settings:
                content = {
                    "version": VERSION,
                    "original": original,
                    "recipe": {**settings, **copies},
                }
                text = yaml.safe_dump(content, allow_unicode=True, sort_keys=False, width=math.inf)
                store.write(path, (_HEADING + text).encode(), durable=True)
            else:
                store.delete([path])
            ours = (file for file in old if file.startswith(f"{join(self._folder, name)}.copy-"))
            store.delete(file for file in ours if leaf(file) not in copies.values())
        except OSError as error:
            raise InputError(f"{error.filename or path}: {cause(error)}") from None

    def _copied(self, name: str, file: str) -> str:
        suffix = os.path.splitext(file)[1][:8]
        copy = f"{join(self._folder, name)}.copy-{store.digest(file)[:8]}{suffix}"
        if copy != file:
            store.copy(file, copy, durable=True)
        return leaf(copy)

    def _parsed(self, path: str) -> Adjustment:
        if len(data := store.read(path, 0, _MOST_BYTES + 1)) > _MOST_BYTES:
            raise InputError(f"{path}: too large for an adjustment")
        root = parse(
            path, data.decode(unicode_encoding(data), "replace"), "the adjustment", _MOST_BYTES
        )
        if (version := root.fields().get("version")) is None:
            raise InputError(f"{path}: no version; begin it with `version: {VERSION}`")
        if (number := version.value(Option("version", int, None, "", 1))) > VERSION:
            raise version.fail(
                f"version {number} needs a newer Evenlight; this one reads {VERSION}"
            )
        fields = root.fields(("version", "original", "recipe"))
        given = fields["recipe"].fields(_OPTIONS) if "recipe" in fields else {}
        settings = with_full_paths(values(given, _OPTIONS.values()), parent(path))
        original = values(fields["original"].fields(), _ORIGINAL) if "original" in fields else {}
        return Adjustment(settings, settings_key(settings) if settings else "", original)


def original_of(record: Record) -> Settings:
    known = {
        "path": record.sources[0],
        "size": stamps.size_in(record.stamps[0]) if record.stamps else None,
        "checksum": record.checksums[0] if record.checksums else None,
    }
    return {name: value for name, value in known.items() if value}


def read_adjustments(ledger: Ledger) -> tuple[set[str], list[str]]:
    """Bring the ledger up to date. Gives the pictures that await a change, and news for the log."""
    files, pending, news = Adjustments(ledger.output), set(), []
    present, rows = files.stamps(), dict(ledger.adjustments.items())
    for name in present.keys() | rows.keys():
        working_on(files.path(name))
        stamp, row = present.get(name, ""), dict(rows.get(name, {}))
        known = Adjustment(**row) if row.pop("stamp", None) == stamp else None
        found = (
            known
            if known and not (known.cause or files_among(known.settings))
            else files.read(name)
        )
        record = ledger.outputs.get(name)
        if record and record.current and record.adjustment != found.key:
            pending.add(name)
            if record.state == "done":  # So that its folder is planned again.
                ledger.put("outputs", [(name, replace(record, state="waiting"))])
        elif found.cause and found != known:
            news.append(found.cause)
        _remember(name, found if stamp or name in pending else None, stamp, ledger)
    return pending, news


def _remember(name: str, found: Adjustment | None, stamp: str, ledger: Ledger) -> None:
    row, path = found and vars(found) | {"stamp": stamp}, found and found.original.get("path")
    ledger.put("adjustments", [(name, row)], composed(leaf(path or "")))


def adjustment_of(name: str, originals: tuple[str, ...], ledger: Ledger) -> Adjustment:
    """Not if it was meant for the picture of another file, which once had this name."""
    if not (row := ledger.adjustments.get(name)):
        return Adjustment()
    found = Adjustment(**{key: value for key, value in row.items() if key != "stamp"})
    meant = composed(leaf(found.original.get("path", originals[0])))
    return found if meant in (composed(leaf(path)) for path in originals) else Adjustment()


def inherit(name: str, sources: tuple[str, ...], stamp: str, ledger: Ledger) -> None:
    """Give a new picture the adjustment of one that its original had under another name."""
    heirlooms = [
        row
        for _, row in ledger.adjustments.owned_by(composed(leaf(sources[0])))
        if row["settings"] and _is_original(row["original"], sources[0], stamp)
    ]
    if not heirlooms or name in ledger.adjustments:
        return
    row, files = heirlooms[-1], Adjustments(ledger.output)
    found = Adjustment(row["settings"], row["key"], row["original"] | {"path": sources[0]})
    if ledger.writable:
        with files.locked():
            if not files.read(name).key:
                files.write(name, found.settings, found.original)
        found = files.read(name)
    _remember(name, found, "", ledger)


def _is_original(original: Settings, path: str, stamp: str) -> bool:
    if original["path"] == path or original.get("size") != stamps.size_in(stamp):
        return bool(original["path"] == path)
    return original.get("checksum") in (None, stamps.checksum(path))
