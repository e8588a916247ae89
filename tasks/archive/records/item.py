"""An item: one picture to make, from one original or a bracket."""

import os
from dataclasses import dataclass, field

from ...pipeline.recipe import Recipe
from ..config.catalog import Holding
from ..config.recipes import Keyed, keyed
from ..discover.discovery import Group
from . import storage
from .ledger import fingerprint


@dataclass(slots=True)
class Item:
    sources: tuple[str, ...]
    stamps: tuple[str, ...]  # Of its `inputs`.
    kind: str
    source: Holding
    settings: Keyed
    folder: str  # Of its output, within the archive.
    former: Keyed | None = None  # What the catalog meant before the default operator changed.
    twins: tuple[str, ...] = ()
    reference: str | None = None
    sidecars: str = ""  # A fingerprint of what they hold.
    sidecars_modified: float = 0
    name: str = ""
    action: str = ""  # One of `TO_DO`; else skip, wait, fail or done.
    cause: str = ""
    warnings: tuple[str, ...] = ()  # Logged while this run made it.

    @property
    def to_do(self) -> bool:
        return self.action in TO_DO

    @property
    def recipe(self) -> Recipe:
        return self.settings.recipe

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.sources, self.reference) if self.reference else self.sources

    @property
    def key(self) -> str:
        """Of everything that decides its picture."""
        return self.key_for(self.settings, self.stamps)

    @property
    def sequence(self) -> str:
        """The key of the look that it shares, if any."""
        return self.sequence_for(self.settings) if self.source.sequence else ""

    def key_for(self, settings: Keyed, stamps: tuple[str, ...]) -> str:
        source, names = self.source, [os.path.basename(path) for path in self.sources]
        truth = stamps[-1] if self.reference else None
        chosen = source.format, source.sequence, source.evaluate, truth
        return fingerprint(names, stamps[: len(names)], settings.key, chosen)

    def sequence_for(self, settings: Keyed) -> str:
        return fingerprint(self.folder, self.kind == "photo", self.source.format, settings.key)


TO_DO = ("new", "changed", "missing", "retry", "redo")


@dataclass
class Describer:
    """Turns groups into items, remembering what their recipes and folders have in common."""

    keys: dict[tuple[int, bool, str | None], Keyed] = field(default_factory=dict)
    truths: dict[str, dict[str, storage.Entry]] = field(default_factory=dict)

    def __call__(self, group: Group) -> Item:
        folder, frames = group.folder, group.frames
        source, place = folder.source, storage.join(folder.source.into, folder.within)
        if folder.cause:
            item = Item((folder.path,), (), "folder", source, Keyed(source.recipe, ""), place)
            item.name = f"{place if folder.within else folder.path}/"
            item.action, item.cause = "fail", folder.cause
            return item
        kind = "bracket" if len(frames) > 1 else frames[0].header.kind.replace("broken", "file")
        merging = kind == "bracket", frames[0].exposures if kind == "bracket" else None
        settings = self._keyed(source.photo_recipe if kind == "photo" else source.recipe, *merging)
        paths, stamps = zip(*(frame[:2] for frame in frames), strict=True)
        item = Item(paths, stamps, kind, source, settings, place)
        item.twins = tuple(twin for frame in frames for twin in frame.twins)
        if source.former_recipe and kind != "photo":
            item.former = self._keyed(source.former_recipe, *merging)
        if group.sidecars and not settings.recipe.output.strip_metadata:
            item.sidecars, item.sidecars_modified = group.sidecars

        causes = [frame.header.cause for frame in frames if frame.header.cause]
        if isinstance(source.brackets, int) and kind != "hdr" and len(frames) < source.brackets:
            causes.append(f"{paths[0]}: its set has {len(frames)} of {source.brackets} frames")
        if source.reference:
            truths = storage.join(source.reference, folder.within)
            if truth := self._truth(truths, paths[0]):
                item.reference = storage.join(truths, truth.name)
                item.stamps += (truth.stamp,)
            else:
                causes.append(f"{paths[0]}: no ground truth of that name in {truths}")
        if group.arriving:
            item.action = "wait"
        elif causes:
            item.action, item.cause = "fail", causes[0]
        return item

    def _keyed(self, recipe: Recipe, merging: bool, exposures: str | None) -> Keyed:
        if (variant := (id(recipe), merging, exposures)) not in self.keys:
            self.keys[variant] = keyed(recipe, merging, exposures)
        return self.keys[variant]

    def _truth(self, folder: str, path: str) -> storage.Entry | None:
        from ...files.read import IMAGE_SUFFIXES

        if folder not in self.truths:
            listed = sorted(storage.listing(folder).items())
            split = ((os.path.splitext(name), entry) for name, entry in listed)
            self.truths[folder] = {
                storage.folded(stem): entry
                for (stem, suffix), entry in split
                if suffix.lower() in IMAGE_SUFFIXES
            }
        return self.truths[folder].get(storage.folded(os.path.splitext(os.path.basename(path))[0]))
