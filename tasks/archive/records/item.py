"""An item: one picture to make, from one original or a bracket."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

from ...pipeline.recipe import Recipe
from ...storage import store
from ...storage.store import Entry, join
from ..adjustments import Adjustment
from ..config.catalog import Holding, Output
from ..config.recipes import Keyed, keyed
from ..discover.discovery import Group, Sidecars
from .names import folded, leaf
from .record import Record, fingerprint

TO_DO = ("new", "changed", "missing", "retry", "redo")


@dataclass(slots=True)
class Copy:
    """A further output of an item's render."""

    output: Output
    name: str
    record: Record | None = None
    to_do: bool = False
    cause: str = ""

    def key_for(self, picture: str) -> str:
        """It is up to date for as long as the main picture has this digest."""
        return fingerprint(picture, self.output.size, self.output.quality)


@dataclass(slots=True)
class Item:
    group: Group
    sources: tuple[str, ...]
    stamps: tuple[str, ...]  # Of its `inputs`.
    kind: str
    settings: Keyed  # Before its adjustment.
    folder: str  # Of its output, within the archive.
    former: Keyed | None = None  # What the catalog meant before the default operator changed.
    earlier: tuple[Keyed, ...] = ()  # What it was given before ledger 3, if that was less.
    is_spared: bool = False  # Its picture was made so, and is not redone for that.
    reference: str | None = None
    sidecars: Sidecars = field(default_factory=Sidecars)
    adjustment: Adjustment = field(default_factory=Adjustment)
    look: str = ""  # Its key in the ledger's `looks`, if not that of its whole `sequence`.
    name: str = ""
    copies: list[Copy] = field(default_factory=list)
    only_copies: bool = False  # The main picture is up to date.
    action: str = ""  # One of `TO_DO`; else skip, wait, fail or done.
    cause: str = ""
    outages: int = 0  # How often its source went away while it was being made.

    @property
    def to_do(self) -> bool:
        return self.action in TO_DO

    @property
    def source(self) -> Holding:
        return self.group.part.source

    @property
    def recipe(self) -> Recipe:
        return self.adjustment.applied_to(self.settings.recipe)

    @property
    def idle_settings(self) -> str:
        """A line on what it was asked for, and cannot do."""
        adjusted = self.adjustment.settings.keys()
        if adjusted and (idle := ", ".join(sorted(adjusted - self.recipe.settings.keys()))):
            return f"{self.name}: adjusting {idle} has no effect on {self.recipe.operator.name}"
        if self.kind == "photo" and (names := self.source.not_for_photos):
            return (
                f"{self.source.path}: {', '.join(names)} has no effect on single photos; "
                "a catalog's photo_recipe sets their method"
            )
        return ""

    @property
    def twins(self) -> tuple[str, ...]:
        return tuple(twin for frame in self.group.frames for twin in frame.twins)

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.sources, self.reference) if self.reference else self.sources

    @property
    def key(self) -> str:
        """Of the originals and the catalog's settings that decide its picture."""
        return self.key_for(self.settings, self.stamps)

    @property
    def sequence(self) -> str:
        """The key of the sequence that it is a frame of, if any."""
        return self.sequence_for(self.settings) if self.source.sequence else ""

    def key_for(self, settings: Keyed, stamps: tuple[str, ...]) -> str:
        source, names = self.source, [leaf(path) for path in self.sources]
        truth = stamps[-1] if self.reference else None
        chosen = source.format, source.sequence, source.evaluate, truth
        return fingerprint(names, stamps[: len(names)], settings.key, chosen)

    def sequence_for(self, settings: Keyed) -> str:
        source, is_photo = self.source, self.kind == "photo"
        kind = filter(None, [source.sequence_kind])
        return fingerprint(self.folder, is_photo, source.format, settings.key, *kind)


class Describer:
    """Turns groups into items, remembering what their recipes and folders have in common."""

    def __init__(self, output: str, shadowed: dict[int, tuple[Holding, ...]]) -> None:
        """`shadowed` has, by the id of a source, those that once took its files from it."""
        self._output, self._shadowed = output, shadowed
        self._keys: dict[tuple[int, bool, str | None], Keyed] = {}
        self._truths = lru_cache(4)(_images_in)

    def __call__(self, group: Group) -> Item:
        part, frames, hold = group.part, group.frames, group.hold
        source, place = part.source, store.storable(part.source.place(part.within), self._output)
        if part.cause:
            item = Item(group, (part.path,), (), "folder", Keyed(source.recipe, ""), place)
            item.name = f"{place if part.within else part.path}/"
            item.action, item.cause = "fail", part.cause
            return item
        paths, stamps = zip(*(frame[:2] for frame in frames), strict=True)
        kind = "bracket" if len(frames) > 1 else frames[0].header.kind.replace("broken", "file")
        if hold and not hold.can_be_made:
            paths, stamps = tuple(hold.record.sources), tuple(hold.record.stamps)
            item = Item(group, paths, stamps, hold.record.kind, Keyed(source.recipe, ""), place)
            item.name, item.cause = hold.name, hold.cause
            item.action = "wait" if group.arriving else "fail" if hold.cause else "skip"
            return item

        def keyed_for(recipe: Recipe) -> Keyed:
            merging = kind == "bracket"
            exposures = frames[0].exposures if merging else None
            if (variant := (id(recipe), merging, exposures)) not in self._keys:
                self._keys[variant] = keyed(recipe, merging, exposures)
            return self._keys[variant]

        settings = keyed_for(source.photo_recipe if kind == "photo" else source.recipe)
        item = Item(group, paths, stamps, kind, settings, place)
        wider = self._shadowed.get(id(source), ())
        if kind == "photo":
            meant = [each.former_photo_recipe or each.photo_recipe for each in (source, *wider)]
        else:
            item.former = keyed_for(source.former_recipe) if source.former_recipe else None
            meant = [
                each for other in wider for each in (other.recipe, other.former_recipe) if each
            ]
        item.earlier = tuple(each for each in map(keyed_for, meant) if each.key != settings.key)
        strips = settings.recipe.output.strip_metadata
        item.sidecars = Sidecars(group.sidecars.paths) if strips else group.sidecars

        causes = [frame.header.cause for frame in frames if frame.header.cause]
        count = source.brackets if isinstance(source.brackets, int) else 1
        if len(frames) < count and kind != "hdr" and not group.is_named:
            causes.append(f"{paths[0]}: its set has {len(frames)} of {count} frames")
        if source.reference:
            truths = join(source.reference, part.within)
            if truth := self._truths(truths).get(folded(os.path.splitext(leaf(paths[0]))[0])):
                item.reference = join(truths, truth.name)
                item.stamps += (truth.stamp,)
            else:
                causes.append(f"{paths[0]}: no ground truth of that name in {truths}")
        if group.arriving:
            item.action = "wait"
        elif causes:
            item.action, item.cause = "fail", causes[0]
        return item


def _images_in(folder: str) -> dict[str, Entry]:
    from ...files.read import IMAGE_SUFFIXES

    with suppress(OSError):
        split = ((os.path.splitext(entry.name), entry) for entry in sorted(store.entries(folder)))
        return {folded(stem): each for (stem, end), each in split if end.lower() in IMAGE_SUFFIXES}
    return {}
