"""The output folder, which only this module changes.

A picture is made in a staging folder. The ledger learns its checksum before it moves to its name,
so after a kill at any moment the archive still knows its own files from other people's. Only what
is exactly as the archive made it is replaced, and what could not be made again is put aside first.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import zip_longest
from typing import Any

from ...storage import store
from ...storage.failures import cause
from ...storage.locations import is_remote
from ...storage.store import join
from ..config.recipes import chosen_in
from ..discover.stamps import alike
from ..discover.watchdog import working_on
from ..making.orders import Made, Result
from .contents import contents_of
from .item import Copy, Item
from .layout import REPLACED, STAGING, index_of, is_tree, parts_of
from .ledger import Ledger
from .names import composed, leaf, parent
from .ownership import Ownership, contents_key
from .record import Record, fingerprint

_SPENT_OBJECTS = 200  # Staged objects that are deleted in one request.


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class OutputStore(Ownership):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.put_aside = 0
        self._staging = join(self.output, STAGING)
        self._spent: list[str] = []
        self._recipes: set[str] = set()

    def staged(self, name: str, key: str) -> str:
        """The same place on every run, so that tiled work resumes."""
        return join(self._staging, fingerprint(name, key), leaf(name))

    def names_of(self, item: Item) -> Iterator[str]:
        yield item.name
        yield from (copy.name for copy in item.copies)
        if item.group.hold and not item.copies:
            yield from item.group.hold.record.details.get("copies", ())

    def recover(self) -> None:
        """Finish the moves that a kill interrupted."""
        for name, record in self.ledger.publishing():
            self._move(name, record)

    def enter(self, items: list[Item], known: dict[str, Record]) -> None:
        """Bring the ledger into line with a plan. What may not be replaced fails now."""
        for item in items:
            working_on(join(self.output, item.name))
            is_in_the_way = item.to_do and self.ledger.writable and item.name in self.present
            if is_in_the_way and (refusal := self.refusal(item.name)):
                item.action, item.cause = "fail", refusal
            for copy in item.copies:
                self._enter_copy(item, copy)
            old = known.get(item.name)
            state = {"skip": "done", "fail": "failed"}.get(item.action, "waiting")
            record = self._record(item, old, state)
            if item.action == "redo":
                record = replace(record, redo=True)
            elif item.action == "skip" and record.redo:  # It is held, and cannot be redone.
                record = replace(record, redo=False)
            if record != old:
                self.ledger.put("outputs", [(item.name, record)])
            if item.action == "skip" and any(copy.to_do for copy in item.copies):
                item.action, item.only_copies = "missing", True

    def _enter_copy(self, item: Item, copy: Copy) -> None:
        if copy.to_do and item.action != "fail" and copy.name in self.present:
            copy.cause = self.refusal(copy.name)
        copy.to_do &= not copy.cause
        is_done = copy.record and copy.record.digests and not copy.to_do
        state = "failed" if copy.cause else "done" if is_done else "waiting"
        record = self._record(item, copy.record, state)
        self.ledger.put(
            "outputs", [(copy.name, replace(record, cause=copy.cause, copy_of=item.name))]
        )

    def retire(self, *names: str) -> None:
        """Their pictures stay."""
        for name in names:
            record = self.ledger.outputs.get(name)
            kept = replace(record, current=False) if record and record.digests else None
            self.ledger.put("outputs", [(name, kept)])

    def fail(self, item: Item, why: str) -> None:
        for name in self.names_of(item):
            why = why.replace(self.staged(name, item.key), join(self.output, name))
        item.action, item.cause = "fail", why
        record = self._record(item, self.ledger.outputs.get(item.name), "failed")
        self.ledger.put("outputs", [(item.name, record)])
        self.ledger.commit(urgent=False)

    def publish(self, item: Item, result: Result) -> None:
        ledger, made = self.ledger, iter(result.made)
        main, moves = ledger.outputs[item.name], dict[str, tuple[Record, Made]]()
        names = {"copies": [copy.name for copy in item.copies]} if item.copies else {}
        if item.only_copies:
            ledger.put("outputs", [(item.name, replace(main, details=main.details | names))])
        else:
            warned = {"warnings": result.warnings} if result.warnings else {}
            details = result.details | warned | names | item.adjustment.details
            main = self._made(item, item.name, picture := next(made), result, item.key, details)
            moves[item.name] = main, picture
        for copy in (copy for copy in item.copies if copy.to_do):
            key, picture = copy.key_for(main.digests[0]), next(made)
            moves[copy.name] = self._made(item, copy.name, picture, result, key, {}), picture
        for name, (record, picture) in moves.items():
            ledger.put("contents", [(contents_key(name, picture.digest), picture.files)])
            ledger.put("outputs", [(name, record)])
        ledger.commit()
        causes = {
            name: self._move(name, record, picture.size)
            for name, (record, picture) in moves.items()
        }
        for copy in item.copies:
            copy.cause = causes.get(copy.name, copy.cause)
        item.cause = causes.get(item.name, "")
        item.action = "fail" if item.cause else "done"
        ledger.commit(urgent=False)

    def tidy(self, unfinished: set[str] | None) -> None:
        """Clear the staging folder, of all but these places if they are known."""
        store.delete(self._spent)
        self._spent.clear()
        for name in store.names(self._staging) if unfinished is not None else ():
            if join(self._staging, name) not in (unfinished or ()):
                store.remove(join(self._staging, name))

    def _record(self, item: Item, old: Record | None, state: str) -> Record:
        recipe = item.settings.key
        if recipe and recipe not in self._recipes:
            self._recipes.add(recipe)
            self.ledger.put("recipes", [(recipe, chosen_in(item.settings.recipe))])
        old = old or Record([], "", "")
        # A picture's sources go with its stamps, so they change only with it, or by moving.
        is_same = list(map(leaf, old.sources)) == list(map(leaf, item.sources))
        if is_same or not old.digests or state in ("done", "publishing"):
            old = replace(old, sources=list(item.sources), kind=item.kind)
        return replace(
            old,
            state=state,
            current=True,
            cause=item.cause,
            part=item.group.part.key,
            recipe=recipe or old.recipe,
            look=old.look
            if old.look and state != "done"
            else item.look or old.look or item.sequence,
        )

    def _made(
        self, item: Item, name: str, made: Made, result: Result, key: str, details: dict[str, Any]
    ) -> Record:
        """A record that can be published after a kill, or taken back if that fails."""
        old = self.ledger.outputs[name]
        pending = {
            "staged": self.staged(name, item.key)[len(self.output) :],
            "before": old.as_dict(),
        }
        is_last = old.adopted or _lost_its_originals(old, item, result)
        return replace(
            self._record(item, old, "publishing"),
            key=key,
            digests=[made.digest, *old.digests],
            details=details | {"finished": now()} | pending,
            stamps=list(item.stamps),
            checksums=result.checksums,
            sidecars=item.sidecars.key,
            inherited=item.settings is item.former,
            adopted=bool(old.digests) and is_last and made.digest not in old.digests,
            look=item.look or item.sequence,
            adjustment=item.adjustment.key,
            redo=False,
            grouped_earlier=old.grouped_earlier and bool(item.group.hold),
        )

    def _move(self, name: str, record: Record, size: int | None = None) -> str:
        """Returns the cause, if the picture could not take its place. After a kill, no `size`."""
        details, (new, *old) = dict(record.details), record.digests
        place, kept = details.pop("staged", None), details.pop("before", None)  # Not in version 2.
        before = Record(**kept) if kept else replace(record, key="", digests=old)
        staged = self.output + place if place else self.staged(name, record.key)
        self.ledger.guard()
        try:
            if not (why := self.refusal(name)):
                self._replace(name, record, staged, size)
        except OSError as error:
            why = f"{name}: {cause(error)}"
            if is_tree(name):  # Some of its files may have been moved.
                before = replace(before, key="", digests=[*old, new])
        if why:
            after = replace(before, state="failed", cause=why)
        else:
            after = replace(record, state="done", digests=[new], adopted=False, details=details)
        self.ledger.put("outputs", [(name, after)])
        unused = set(record.digests).difference(after.digests)
        self.ledger.put("contents", [(contents_key(name, each), None) for each in unused])
        if is_remote(staged) and not is_tree(name):
            self._spent.append(staged)
            if len(self._spent) >= _SPENT_OBJECTS:
                self.tidy(None)
        else:
            store.remove(parent(staged))
        return why

    def _replace(self, name: str, record: Record, staged: str, size: int | None) -> None:
        target, (new, *old) = join(self.output, name), record.digests
        is_wanted = old and (record.adopted or (is_tree(name) and not self.manifests(name, old)))
        if is_wanted and all(map(store.entry, parts_of(staged))):
            self._put_aside(name, old[0])
        store.make_folder(parent(target))
        if size is not None and is_remote(staged) and not is_tree(name):
            store.copy(staged, target, size)
            return
        for source, destination in zip(parts_of(staged), parts_of(target), strict=True):
            if found := store.entry(source):
                store.move(source, destination, found)
        if not found and not (store.entry(target) and new in _digests_of(target)):
            raise OSError(0, "the finished picture was lost before it was moved here")

    def _put_aside(self, name: str, digest: str) -> None:
        """As a copy, so that the picture keeps its name if what follows fails."""
        aside = join(self.output, REPLACED, f"{now()[:10]}-{digest[:8]}", name)
        if store.entry(index_of(aside)):
            return
        for part, place in zip(parts_of(join(self.output, name)), parts_of(aside), strict=True):
            if found := store.entry(part):
                store.make_folder(parent(place))
                store.copy_all(part, place, found)
                self.put_aside += place == aside


def _digests_of(path: str) -> tuple[str, str]:
    """As this ledger would record it, and as an earlier one would."""
    return contents_of(path).digest, store.digest(index_of(path))


def _lost_its_originals(old: Record, item: Item, result: Result) -> bool:
    """Whether a file that the old picture was made from now holds something else."""
    names = (composed(leaf(path)) for path in item.sources)
    now = dict(zip(names, zip(item.stamps, result.checksums, strict=False), strict=False))
    then = zip_longest(old.sources, old.stamps, old.checksums, fillvalue="")
    for path, stamp, checksum in then:
        new_stamp, new_checksum = now.get(composed(leaf(path)), (stamp, checksum))
        if not (checksum == new_checksum if checksum and new_checksum else alike(stamp, new_stamp)):
            return True
    return False
