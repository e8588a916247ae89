"""The output folder, which only this module changes.

A picture is made in a staging folder. The ledger learns its checksum before it moves to its name,
so after a kill at any moment the archive still knows its own files from other people's.
"""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import Any

from ..storage.failures import cause
from . import storage
from .ledger import STATE_FOLDER, Ledger, Record, fingerprint
from .plan import Item, not_ours

log = logging.getLogger(__name__)


def preview_prefix(name: str) -> str:
    """Within the archive."""
    key = fingerprint(name)
    return f"{STATE_FOLDER}/previews/{key[:2]}/{key}"


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class Shelf:
    def __init__(self, output: str, ledger: Ledger) -> None:
        self.output, self.ledger = output, ledger
        self._staging = storage.join(ledger.folder, "staging")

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
        changes: list[tuple[str, Record | None]] = [
            (name, replace(record, current=False) if record.digests else None)
            for name, record in self.ledger.outputs.items()
            if name not in names
        ]
        for item in plan:
            if item.to_do and (refusal := self._refusal(item.name)):
                item.action, item.cause = "fail", refusal
            state = {"skip": "done", "fail": "failed"}.get(item.action, "waiting")
            changes.append((item.name, self._record(item, state)))
            if item.cause:
                log.warning("%s", item.cause)
        self.ledger.put("outputs", changes)
        wanted = {fingerprint(item.name, item.key) for item in plan if item.to_do}
        for entry in storage.entries(self._staging) if storage.entry(self._staging) else ():
            if entry.name not in wanted:
                storage.remove(storage.join(self._staging, entry.name))

    def fail(self, item: Item, why: str) -> None:
        if self._hold_if_changed(item):
            return
        staged = self.staged(item.name, item.key)
        item.action, item.cause = "fail", why.replace(staged, storage.join(self.output, item.name))
        self.ledger.put("outputs", [(item.name, self._record(item, "failed"))])
        log.warning("%s", item.cause)

    def publish(self, item: Item, digest: str, details: dict[str, Any]) -> None:
        if self._hold_if_changed(item):
            return
        record = self._record(item, "publishing")
        details = details | {"finished": now()}
        record = replace(record, key=item.key, digests=[digest, *record.digests], details=details)
        self.ledger.put("outputs", [(item.name, record)])
        item.cause = self._move(item.name, record)
        item.action = "fail" if item.cause else "done"

    def _hold_if_changed(self, item: Item) -> bool:
        """A source that changed under the work was still arriving."""
        try:
            stamps = tuple(storage.stamp(path) for path in item.sources)
        except OSError:
            return False
        if changed := stamps != item.stamps and all(stamps):
            item.action = "wait"
        return changed

    def _record(self, item: Item, state: str) -> Record:
        fresh = Record(list(item.sources), item.kind, state, cause=item.cause)
        if not (old := self.ledger.outputs.get(item.name)):
            return fresh
        return replace(fresh, key=old.key, digests=old.digests, details=old.details)

    def _move(self, name: str, record: Record) -> str:
        """Returns the cause, if the picture could not take its place."""
        staged, target = self.staged(name, record.key), storage.join(self.output, name)
        if not (why := self._refusal(name)):
            try:
                storage.make_folder(os.path.dirname(target))
                for source, destination in zip(_parts(staged), _parts(target), strict=True):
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
            record = replace(record, state="done", digests=record.digests[:1])
        self.ledger.put("outputs", [(name, record)])
        storage.remove(os.path.dirname(staged))
        return why

    def _refusal(self, name: str) -> str:
        """Why nothing may be written under this name, if anything there is not as we left it."""
        target = storage.join(self.output, name)
        record = self.ledger.outputs.get(name)
        ours = record.digests if record else []
        try:
            if not ours:
                return not_ours(name, False) if any(map(storage.entry, _parts(target))) else ""
            found = storage.entry(storage.content_file(target))
            if not found or not found.size or storage.digest(target) in ours:
                return ""
        except OSError as error:
            return f"{name}: {cause(error)}"
        return not_ours(name, True)


def _parts(path: str) -> Iterable[str]:
    """What makes up an output, with the file that announces it last."""
    return (f"{path.removesuffix('.dzi')}_files", path) if path.endswith(".dzi") else (path,)
