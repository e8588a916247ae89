"""The output folder, which only this module changes.

A picture is made in a staging folder. The ledger learns its checksum before it moves to its name,
so after a kill at any moment the archive still knows its own files from other people's.
"""

import logging
import os
from dataclasses import replace
from datetime import datetime

from ...storage.failures import cause
from ..discover import stamps
from ..making.orders import Result
from ..planning.plan import not_ours
from . import storage
from .item import Item
from .layout import REPLACED, STAGING, parts_of
from .ledger import Ledger, Record, fingerprint

log = logging.getLogger(__name__)


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class OutputStore:
    def __init__(self, output: str, ledger: Ledger) -> None:
        self.output, self.ledger = output, ledger
        self._staging = storage.join(output, STAGING)

    def staged(self, name: str, key: str) -> str:
        """The same place on every run, so that tiled work resumes."""
        return storage.join(self._staging, fingerprint(name, key), os.path.basename(name))

    def recover(self) -> None:
        """Finish the moves that a kill interrupted."""
        for name, record in list(self.ledger.outputs.items()):
            if record.state == "publishing":
                self._move(name, record)

    def enter(self, plan: list[Item]) -> None:
        """Bring the ledger into line with a plan, and clear away work that it has no use for."""
        names = {item.name for item in plan}
        away = tuple(f"{item.sources[0]}/" for item in plan if item.kind == "folder")
        # A whole source that is away may have been known by another path.
        holds_all = any(item.kind == "folder" and item.name in away for item in plan)
        changes: list[tuple[str, Record | None]] = [
            (name, replace(record, current=False) if record.digests else None)
            for name, record in self.ledger.outputs.items()
            if name not in names
            and not (record.digests and (holds_all or record.sources[0].startswith(away)))
        ]
        for item in plan:
            if item.to_do and (refusal := self._refusal(item.name)):
                item.action, item.cause = "fail", refusal
            state = {"skip": "done", "fail": "failed"}.get(item.action, "waiting")
            record = self._record(item, state)
            # Without its key, a picture is redone even if this run does not get to it.
            changes.append(
                (item.name, replace(record, key="") if item.action == "redo" else record)
            )
        self.ledger.put("outputs", changes)
        wanted = {fingerprint(item.name, item.key) for item in plan if item.to_do}
        for entry in storage.entries(self._staging) if storage.entry(self._staging) else ():
            if entry.name not in wanted and not away:
                storage.remove(storage.join(self._staging, entry.name))

    def fail(self, item: Item, why: str) -> None:
        if self._hold_if_changed(item):
            return
        staged = self.staged(item.name, item.key)
        item.action, item.cause = "fail", why.replace(staged, storage.join(self.output, item.name))
        self.ledger.put("outputs", [(item.name, self._record(item, "failed"))])
        log.warning("%s", item.cause)

    def publish(self, item: Item, result: Result) -> None:
        if self._hold_if_changed(item):
            return
        record = self._record(item, "publishing")
        warned = {"warnings": result.warnings} if result.warnings else {}
        record = replace(
            record,
            key=item.key,
            digests=[result.digest, *record.digests],
            details=result.details | warned | {"finished": now()},
            stamps=list(item.stamps),
            checksums=result.checksums,
            sidecars=item.sidecars,
            inherited=item.settings is item.former,
        )
        self.ledger.put("outputs", [(item.name, record)])
        item.cause = self._move(item.name, record)
        item.action = "fail" if item.cause else "done"

    def _hold_if_changed(self, item: Item) -> bool:
        """A source that changed under the work was still arriving."""
        try:
            found = [stamps.original(path) for path in item.sources]
        except OSError:
            return False
        present = tuple(entry.stamp for entry in found if entry)
        if changed := all(found) and present != item.stamps[: len(found)]:
            item.action = "wait"
        return changed

    def _record(self, item: Item, state: str) -> Record:
        old = self.ledger.outputs.get(item.name) or Record([], "", "")
        return replace(
            old,
            sources=list(item.sources),
            kind=item.kind,
            state=state,
            current=True,
            cause=item.cause,
        )

    def _move(self, name: str, record: Record) -> str:
        """Returns the cause, if the picture could not take its place."""
        staged, target = self.staged(name, record.key), storage.join(self.output, name)
        self.ledger.guard()
        if not (why := self._refusal(name)):
            try:
                if record.adopted and all(map(storage.entry, parts_of(staged))):
                    self._keep_aside(name)
                storage.make_folder(os.path.dirname(target))
                for source, destination in zip(parts_of(staged), parts_of(target), strict=True):
                    if storage.entry(source):
                        storage.move(source, destination)
                if not storage.entry(target):
                    why = f"{name}: the finished picture was lost before it was moved here"
            except OSError as error:
                why = f"{name}: {cause(error)}"
        if why:
            log.warning("%s", why)
            record = replace(record, state="failed", cause=why, key="", digests=record.digests[1:])
        else:
            record = replace(record, state="done", digests=record.digests[:1], adopted=False)
        self.ledger.put("outputs", [(name, record)])
        storage.remove(os.path.dirname(staged))
        return why

    def _keep_aside(self, name: str) -> None:
        """An adopted picture might have been retouched, in a way that its preview does not show."""
        aside = storage.join(self.output, REPLACED, datetime.now().strftime("%Y%m%d-%H%M%S"), name)
        for part, place in zip(*map(parts_of, (f"{self.output}/{name}", aside)), strict=True):
            if storage.entry(part):
                storage.make_folder(os.path.dirname(place))
                storage.move(part, place)

    def _refusal(self, name: str) -> str:
        """Why nothing may be written under this name, if anything there is not as we left it."""
        target = storage.join(self.output, name)
        record = self.ledger.outputs.get(name)
        ours = record.digests if record else []
        try:
            if not ours:
                return not_ours(name, False) if any(map(storage.entry, parts_of(target))) else ""
            found = storage.entry(storage.content_file(target))
            if not found or not found.size or storage.digest(target) in ours:
                return ""
        except OSError as error:
            return f"{name}: {cause(error)}"
        return not_ours(name, True)
