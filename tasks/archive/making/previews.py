"""Drawing lost previews again, from the finished pictures, which are not touched."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from ...base.errors import EvenlightError
from ...base.processes import Helpers
from ...storage import store
from ...storage.locations import is_remote
from ...storage.store import join
from ..records.contents import Presence
from ..records.layout import PREVIEW_ENDINGS, PREVIEWS, preview_prefix, tiles_of
from ..records.ledger import Ledger
from ..records.names import parent
from .listening import listening

log = logging.getLogger(__name__)

_AT_ONCE = 1000
_ONE_TILE_LEVEL = 8  # Of a pyramid: at most 256 pixels a side.

_Lost = tuple[str, str, str]  # The previews' prefix, an original, and the picture.


def restore_previews(ledger: Ledger, helpers: Helpers) -> None:
    """They are only counted, unless their number no longer keeps step with the pictures'."""
    if _surplus(ledger) == ledger.runs.get("previews", 0):
        return
    lost, drawn, failed = _lost(ledger), 0, 0
    while some := list(islice(lost, _AT_ONCE)):
        ledger.guard()
        answers = list(helpers.map(_redraw, some, False))
        drawn, failed = drawn + sum(answers), failed + answers.count(False)
    if drawn or failed:
        others = f"; {failed:,} more could not be" if failed else ""
        log.warning(
            "%s: drew the lost previews of %d pictures again%s", ledger.output, drawn, others
        )
    ledger.put("runs", [("previews", _surplus(ledger))])


def _surplus(ledger: Ledger) -> int:
    folder, count = join(ledger.output, PREVIEWS), 0
    if is_remote(folder):
        with suppress(FileNotFoundError):
            count = sum(1 for _ in store.walk(folder))
    else:
        count = sum(len(store.names(join(folder, name))) for name in store.names(folder))
    return count - len(PREVIEW_ENDINGS) * ledger.pictures_made


def _lost(ledger: Ledger) -> Iterator[_Lost]:
    present = Presence(ledger.output)
    for name, record in ledger.made():
        is_shown = record.current and record.state == "done" and not record.copy_of
        prefix = preview_prefix(name)
        if is_shown and "operator" in record.details.get("settings", ()):
            if not all(prefix + ending in present for ending in PREVIEW_ENDINGS):
                middle = record.sources[len(record.sources) // 2]
                yield join(ledger.output, prefix), middle, join(ledger.output, name)
            if not record.details.get("previews"):
                details = record.details | {"previews": True}
                ledger.put("outputs", [(name, replace(record, details=details))])


@listening()
def _redraw(lost: _Lost) -> bool:
    from ...files.colour.encoding import encoded
    from ...files.read import open_image
    from ...files.write import output_format
    from ...reports.previews import write_previews
    from ...tiles.workspace import Workspace

    prefix, original, picture = lost
    try:
        if picture.endswith(".dzi"):
            levels = [int(name) for name in store.names(tiles_of(picture)) if name.isdecimal()]
            level = f"{tiles_of(picture)}/{min(max(levels), _ONE_TILE_LEVEL)}"
            picture = f"{level}/{min(store.names(level))}"
        before, after = (open_image(path, gain_map=False) for path in (original, picture))
        store.make_folder(parent(prefix))
        codes, is_photo = (
            encoded(after, output_format(picture).picture_dtype),
            before.info.kind != "hdr",
        )
        write_previews(prefix, before, codes, is_photo, "srgb", Workspace(threads=1))
    except (EvenlightError, OSError, ValueError, MemoryError):
        return False
    return True
