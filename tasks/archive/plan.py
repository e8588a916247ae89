"""The plan: every item, the name of its output, and whether it is still to do."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import count

from ..base.errors import InputError
from ..brackets.options import MERGE_OPTIONS
from ..pipeline.recipe import Recipe, recipe_options
from . import storage
from .catalog import Catalog, Holding
from .discovery import Group
from .ledger import Ledger, fingerprint

_MERGING = {option.name for option in MERGE_OPTIONS}
_STEM_BYTES = 180  # Leaves room, in 255, for suffixes and temporary names.


@dataclass(slots=True)
class Item:
    sources: tuple[str, ...]
    stamps: tuple[str, ...]
    kind: str
    source: Holding
    recipe: Recipe
    folder: str  # Of its output, within the archive.
    twins: tuple[str, ...] = ()
    reference: str | None = None
    key: str = ""
    sequence: str = ""  # The key of the look that it shares.
    name: str = ""
    action: str = ""  # new, changed, missing or retry, if it is to do; else skip, wait or fail.
    cause: str = ""

    @property
    def to_do(self) -> bool:
        return self.action in ("new", "changed", "missing", "retry")


def make_plan(catalog: Catalog, groups: Iterable[Group], ledger: Ledger) -> list[Item]:
    describe = _Describer()
    items: dict[tuple[str, str, str], Item] = {}
    for group in groups:
        item = describe(group)
        if item.kind != "photo" or item.source.photos:  # Of overlapping sources, the first wins.
            items.setdefault((item.sources[0], item.folder, item.source.format), item)
    plan = list(items.values())
    _name(plan, ledger)
    present = cache(lambda folder: _listing(storage.join(catalog.output, folder)))
    for item in plan:
        if item.action != "fail":
            _decide(item, ledger, present(item.folder).get(_composed(os.path.basename(item.name))))
    return plan


@dataclass
class _Describer:
    """Turns groups into items, remembering what their recipes and folders have in common."""

    keys: dict[tuple[int, bool, str | None], tuple[Recipe, str]] = field(default_factory=dict)
    truths: dict[str, dict[str, storage.Entry]] = field(default_factory=dict)

    def __call__(self, group: Group) -> Item:
        folder, frames, arriving = group
        source, place = folder.source, storage.join(folder.source.into, folder.within)
        if folder.cause:
            item = Item((folder.path,), (), "folder", source, source.recipe, place)
            item.name, item.action, item.cause = f"{place}/", "fail", folder.cause
            return item
        kind = "bracket" if len(frames) > 1 else frames[0].header.kind.replace("broken", "file")
        base = source.photo_recipe if kind == "photo" else source.recipe
        variant = id(base), kind == "bracket", frames[0].exposures if kind == "bracket" else None
        if variant not in self.keys:
            self.keys[variant] = _adapted(base, *variant[1:])
        recipe, settings = self.keys[variant]
        paths, stamps = zip(*(frame[:2] for frame in frames), strict=True)
        twins = tuple(twin for frame in frames for twin in frame.twins)
        item = Item(paths, stamps, kind, source, recipe, place, twins)

        causes = [frame.header.cause for frame in frames if frame.header.cause]
        if isinstance(source.brackets, int) and kind != "hdr" and len(frames) < source.brackets:
            causes.append(f"{paths[0]}: its set has {len(frames)} of {source.brackets} frames")
        truth = None
        if source.reference:
            truths = storage.join(source.reference, folder.within)
            if truth := self._truth(truths, paths[0]):
                item.reference = storage.join(truths, truth.name)
            else:
                causes.append(f"{paths[0]}: no ground truth of that name in {truths}")
        if source.sequence:
            item.sequence = fingerprint(place, kind == "photo", source.format, settings)
        names = [os.path.basename(path) for path in paths]
        chosen = source.format, source.sequence, source.evaluate, truth and truth.stamp
        item.key = fingerprint(names, stamps, settings, chosen)
        if arriving:
            item.action = "wait"
        elif causes:
            item.action, item.cause = "fail", causes[0]
        return item

    def _truth(self, folder: str, path: str) -> storage.Entry | None:
        from ..files.read import IMAGE_SUFFIXES

        if folder not in self.truths:
            split = (
                (os.path.splitext(name), entry) for name, entry in sorted(_listing(folder).items())
            )
            self.truths[folder] = {
                _folded(stem): entry
                for (stem, suffix), entry in split
                if suffix.lower() in IMAGE_SUFFIXES
            }
        return self.truths[folder].get(_folded(os.path.splitext(os.path.basename(path))[0]))


def _adapted(recipe: Recipe, merging: bool, exposures: str | None) -> tuple[Recipe, str]:
    """The recipe for one kind of item, and its key.

    Defaults stay out of the key, so that a release with a new setting redoes nothing.
    """
    settings = {name: x for name, x in recipe.settings.items() if merging or name not in _MERGING}
    if exposures:
        settings["exposures"] = settings["exposures"] or exposures
    recipe, chosen = Recipe.of(**settings), {}
    for option in recipe_options(recipe.operator.name):
        if (value := recipe.settings[option.name]) != option.default:
            chosen[option.name] = _file_key(value) if option.is_file else value
    return recipe, fingerprint(chosen)


def _file_key(path: str) -> str:
    try:
        return storage.digest(path)
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'no such file').lower()}") from None


def _name(items: list[Item], ledger: Ledger) -> None:
    """Give each item a name of its own, which it keeps from run to run.

    Names that differ only in case count as one, since they are one on many disks.
    """
    held, by_key = {}, {}
    for name, record in ledger.outputs.items():
        folder, suffix = os.path.dirname(name), name.rpartition(".")[2]
        held[record.sources[0], folder, suffix] = by_key[record.key, folder] = name
    claimed: set[str] = set()

    def claim(item: Item, name: str | None) -> None:
        if name and not item.name and name not in claimed:
            claimed.add(name)
            item.name = name

    for item in items:
        claim(item, held.get((item.sources[0], item.folder, item.source.format)))
    for item in (item for item in items if not item.name):
        for path in (*item.sources[1:], *item.twins):  # A set that grew, or a RAW come later.
            claim(item, held.get((path, item.folder, item.source.format)))
        moved = by_key.get((item.key, item.folder))
        if moved and not storage.entry(ledger.outputs[moved].sources[0]):
            claim(item, moved)
    made = (name for name, record in ledger.outputs.items() if record.digests)
    taken = {_folded(name) for name in (*made, *claimed)}
    for item in items:
        if not item.name:
            item.name = next(name for name in _names(item) if _folded(name) not in taken)
            taken.add(_folded(item.name))


def _names(item: Item) -> Iterator[str]:
    stem, suffix = os.path.splitext(os.path.basename(item.sources[0]))
    while len(os.fsencode(stem)) > _STEM_BYTES:
        stem = stem[:-1]
    stem = storage.join(item.folder, stem)
    yield f"{stem}.{item.source.format}"
    stem += suffix.lower().replace(".", "-")[:8]
    yield f"{stem}.{item.source.format}"
    yield from (f"{stem}-{number}.{item.source.format}" for number in count(2))


def _decide(item: Item, ledger: Ledger, present: storage.Entry | None) -> None:
    record = ledger.outputs.get(item.name)
    made = record is not None and bool(record.digests)
    there = present is not None and (present.is_folder or present.size > 0)
    if record and made and there and record.key == item.key and record.state != "publishing":
        item.action = "skip"
    elif item.action == "wait":
        return
    elif present and not made:
        item.action, item.cause = "fail", not_ours(item.name, made)
    elif record and record.state == "failed":
        item.action = "retry"
    elif record and made:
        item.action = "missing" if record.key == item.key else "changed"
    else:
        item.action = "new"


def not_ours(name: str, edited: bool) -> str:
    origin = (
        "has been changed since this archive made it" if edited else "was not made by this archive"
    )
    return f"{name}: {origin}, so it is left alone; move it away to have it made"


def _listing(folder: str) -> dict[str, storage.Entry]:
    try:
        return {_composed(entry.name): entry for entry in storage.entries(folder)}
    except OSError:
        return {}


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _folded(name: str) -> str:
    return _composed(name).casefold()
