"""Whether what lies under an output's name is the archive's picture, whole and as it was made."""

from ...base.errors import InputError
from ...storage import store
from ...storage.failures import cause
from ...storage.store import join
from ..discover.watchdog import working_on
from .contents import Presence, tree_digests, tree_files
from .layout import index_of, is_tree, parts_of
from .ledger import Ledger


def not_ours(name: str, edited: bool) -> str:
    origin = (
        "has been changed since this archive made it" if edited else "was not made by this archive"
    )
    return f"{name}: {origin}, so it is left alone; move it away to have it made"


class Ownership:
    def __init__(self, ledger: Ledger) -> None:
        self.output, self.ledger = ledger.output, ledger
        self.present = Presence(self.output)  # As planning finds it.

    def is_whole(self, name: str) -> bool:
        if not is_tree(name):
            return bool(self.present.size(name))
        working_on(path := join(self.output, name))
        there = tree_files(path).keys() if name in self.present else set()
        digests = record.digests if (record := self.ledger.outputs.get(name)) else []
        if made := self.manifests(name, digests[:1]):
            return there >= made[0].keys()
        return any("/" in file and not file.endswith(".json") for file in there)  # Any tile.

    def refusal(self, name: str) -> str:
        """Why nothing may be written under this name, if anything there is not as we left it."""
        target, record = join(self.output, name), self.ledger.outputs.get(name)
        ours = record.digests if record else []
        published = ours[1:] if record and record.state == "publishing" else ours
        try:
            if is_tree(name):
                stranger = self._stranger_in(name, ours, published)
                inside = (
                    f" (see {join(parts_of(name)[0], stranger)})" if stranger and published else ""
                )
                return "" if stranger is None else not_ours(name, bool(published)) + inside
            if not (found := store.entry(target, may_be_folder=False)):
                return ""
            may_be_ours = ours and not (found.is_folder or found.is_special)
            if may_be_ours and ((published and not found.size) or store.digest(target) in ours):
                return ""
        except (OSError, InputError) as error:
            return f"{name}: {cause(error)}"
        return not_ours(name, bool(published))

    def _stranger_in(self, name: str, ours: list[str], published: list[str]) -> str | None:
        """A file of a tree that we did not make so. Files that are missing are no obstacle."""
        target = join(self.output, name)
        if (folder := store.entry(parts_of(target)[0])) and not folder.is_folder:
            return ""
        made, there = self.manifests(name, ours), tree_digests(target)
        strangers = (f for f in sorted(there) if not any(m.get(f) == there[f] for m in made))
        stranger = next(strangers, None)
        if stranger is not None and published and not self.manifests(name, published):
            # Before ledger 3 only its index was known, so it is put aside and not deleted.
            index = index_of(target)
            return None if not store.entry(index) or store.digest(index) in ours else ""
        return stranger

    def manifests(self, name: str, digests: list[str]) -> list[dict[str, str]]:
        found = (self.ledger.contents.get(contents_key(name, each)) for each in digests)
        return [manifest for manifest in found if manifest]


def contents_key(name: str, digest: str) -> str:
    return f"{name} {digest}"
