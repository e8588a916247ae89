"""An archive's pictures. Their edits are its adjustments. Nothing here waits for a run."""

import os
from collections.abc import Callable, Sequence

from ..archive import review
from ..archive.adjustments import Adjustments
from ..archive.records.layout import STATE_FOLDER, preview_prefix
from ..archive.records.ledger import Ledger
from ..archive.records.record import Record
from ..base.errors import InputError
from ..storage import store
from ..storage.locations import is_folder
from .library import PAGE, Entry, Listing, Picture, Settings

_WORST = {"mef_ssim": "Worst brackets first (MEF-SSIM)", "tmqi": "Worst single files first (TMQI)"}


class ArchiveReview:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._adjustments = ledger, Adjustments(ledger.output)
        self.output, self.title = ledger.output, os.path.basename(ledger.output)
        scored = {name: label for name, label in _WORST.items() if ledger.worst(name, limit=1)}
        self.orders = {"name": "By folder"} | scored
        self._counted: tuple[object, int] = None, 0

    def listing(self, order: str, folder: str, start: int) -> Listing:
        ledger = self._ledger
        if order in _WORST:
            folders, records = [], ledger.worst(order, start, PAGE + 1)
        else:  # The folders come first, and count towards `start`.
            below = [path for path, _ in ledger.folders(folder)]
            folders, skipped = below[start : start + PAGE + 1], max(start - len(below), 0)
            records = ledger.in_folder(folder, offset=skipped, limit=PAGE + 1 - len(folders))
        shown = records[: max(PAGE - len(folders), 0)]
        entries = [self._entry(name, record, order) for name, record in shown]
        more = len(folders) + len(records) > PAGE
        return Listing(folders[:PAGE], entries, start + PAGE if more else None)

    def picture(self, name: str) -> Picture:
        sources, settings, look = review.subject(self._ledger, name)
        preview = store.join(self.output, f"{preview_prefix(name)}-after.jpg")
        previewed = preview if self._ledger.outputs[name].details.get("previews") else None
        return Picture(name, sources, settings, look, previewed)

    def edits(self, picture: Picture) -> Settings:
        return self._adjustments.get(picture.name)

    def update(self, picture: Picture, change: Callable[[Settings], Settings]) -> Settings:
        return review.adjust(self._ledger, picture.name, change)

    def pending(self) -> int:
        """The page asks every second or two, so the files are read only when something changed."""
        state = self._adjustments.stamps(), self._ledger.runs.get("last")
        if state != self._counted[0]:
            self._counted = state, len(review.pending(self._ledger))
        return self._counted[1]

    def refresh(self) -> None:
        self._ledger.refresh()
        self._counted = None, 0

    def _entry(self, name: str, record: Record, order: str) -> Entry:
        found, score = self._adjustments.read(name), record.details.get("scores", {}).get(order)
        return Entry(name, found.settings, score, found.key != record.adjustment)


def archive_among(paths: Sequence[str]) -> str | None:
    """The one that is a catalog or an archive's output folder, if any."""
    for path in paths:
        is_catalog = path.lower().endswith((".yaml", ".yml"))
        if is_catalog or is_folder(store.join(path, STATE_FOLDER)):
            if len(paths) > 1:
                raise InputError(f"{path}: is an archive, which is edited by itself")
            return path
    return None
