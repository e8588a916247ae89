"""Taking the archive's own pictures back into a ledger that has lost them.

A file is ours if it records that Evenlight wrote it, shows the item's view at the item's size, and
matches the preview that was drawn with it. Where the previews are lost too, it must record the very
recipe that the catalog gives. That is less proof than a checksum, so an adopted picture is
put aside when it is replaced.
"""

import os
import re
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from typing import Any, NamedTuple

from ...base.errors import EvenlightError
from ...base.processes import Helpers
from ...storage import store
from ...storage.store import join
from ..adjustments import Adjustment, adjustment_of
from ..config.recipes import could_have_made
from ..discover import stamps
from ..discover.reading import in_helpers
from ..making.listening import listening
from ..records.contents import Presence
from ..records.item import Copy, Item
from ..records.layout import index_of, preview_prefix, pyramid_layout, tiles_of
from ..records.ledger import Ledger
from ..records.record import Record
from .naming import possible_names

_NAMESAKES = 4  # How many of an item's possible names are looked at.
_COPYING_SECONDS = 1.0
_RESHAPING = ("lens", "upright", "rotate", "crop")


class Recovery(NamedTuple):
    """What was lost when this run, or one that was cut off, began."""

    has_lost_ledger: bool
    has_previews: bool


class _Candidate(NamedTuple):
    picture: str
    sources: tuple[str, ...]
    preview: str | None  # None if the archive has no previews at all.


class _Finding(NamedTuple):
    digest: str
    details: dict[str, Any]
    modified: float
    outdated: bool  # Its originals are newer.


def adopt(
    items: list[Item], present: Presence, recovery: Recovery, ledger: Ledger, helpers: Helpers
) -> dict[str, Record]:
    """Name the unnamed items whose pictures are there, and give records for those."""
    asked = [
        (item, name)
        for item in items
        if not item.name and item.action != "fail"
        for name in islice(possible_names(item, ledger.output), _NAMESAKES)
        if name in present and not any(record.digests for _, record in ledger.namesakes(name))
    ]
    candidates = [
        _Candidate(
            join(ledger.output, name),
            item.sources,
            join(ledger.output, f"{preview_prefix(name)}-after.jpg") * recovery.has_previews
            or None,
        )
        for item, name in asked
    ]
    answers = in_helpers(helpers, _examine, candidates, None, lambda each: each.sources[0])
    found = [(*pair, finding) for pair, finding in zip(asked, answers, strict=True) if finding]
    # If every original is newer than its picture, they were copied rather than edited.
    copied = len(found) > 1 and all(finding.outdated for *_, finding in found)
    records: dict[str, Record] = {}
    for item, name, finding in sorted(found, key=lambda each: each[2].outdated):
        proven = finding.details["previews"]
        if item.name or name in records or not (proven or recovery.has_lost_ledger):
            continue
        item.name = name
        item.adjustment = adjustment_of(name, item.sources, ledger)
        record = _record(item, finding, copied)
        # What was not made as a single photo is the merge of a bracket that has lost its frames.
        is_merge = item.kind == "photo" and finding.details["settings"].get("operator") != "enhance"
        if record.key or (proven and not is_merge):
            records[name] = record
        else:
            item.name, item.adjustment = "", Adjustment()
    ledger.put("outputs", records.items())
    return records


def adopt_copies(copies: list[tuple[Item, Copy, Record]], ledger: Ledger, helpers: Helpers) -> None:
    """Record these as copies of their items' adopted pictures, if they show them."""
    asked = [
        _Candidate(join(ledger.output, copy.name), (join(ledger.output, item.name),), None)
        for item, copy, _ in copies
    ]
    answers = in_helpers(helpers, _examine, asked, None, lambda each: each.picture)
    for (item, copy, main), finding in zip(copies, answers, strict=True):
        if finding:
            fits = finding.details["settings"].get("size") == copy.output.size
            key = copy.key_for(main.digests[0]) if fits else ""
            details = {name: finding.details[name] for name in ("width", "height", "finished")}
            copy.record = replace(main, key=key, digests=[finding.digest], details=details)
            ledger.put("outputs", [(copy.name, replace(copy.record, copy_of=item.name))])


def _record(item: Item, finding: _Finding, copied: bool) -> Record:
    """It has a key if the item's recipe could have made it, but a void one if it is outdated."""
    recorded, details = finding.details["settings"], finding.details
    choices = (
        (settings, adjustment)
        for adjustment in (item.adjustment, Adjustment())
        for settings in filter(None, (item.settings, item.former, *item.earlier))
        if could_have_made(adjustment.applied_to(settings.recipe), recorded)
    )
    settings, adjustment = next(choices, (None, Adjustment()))
    settings = item.settings if settings in item.earlier else settings
    current = item.stamps if copied or not finding.outdated else ("",) * len(item.stamps)
    retagged = not copied and item.sidecars.modified > finding.modified + _COPYING_SECONDS
    return Record(
        list(item.sources),
        item.kind,
        "done",
        key=item.key_for(settings, current) if settings else "",
        digests=[finding.digest],
        details=details | adjustment.details,
        stamps=list(current),
        sidecars="" if retagged else item.sidecars.key,
        inherited=settings is not None and settings is item.former,
        adopted=True,
        adjustment=adjustment.key,
    )


@listening()
def _examine(candidate: _Candidate) -> _Finding | None:
    from ...files.read import probe
    from ..groups.likeness import is_picture_of, is_preview_of

    picture, sources, preview = candidate
    try:
        if os.path.islink(picture) or not (record := _own_record(picture)):
            return None
        size, settings = record
        # A bracket's radiance is the one output that has no preview.
        previewed = preview is not None and "operator" in settings
        # A preview has the levels of an ordinary display, which an HDR picture goes past.
        if preview and previewed:
            is_hdr = settings.get("hdr")
            if not (
                is_picture_of(preview, [picture]) if is_hdr else is_preview_of(preview, picture)
            ):
                return None
        if not any(map(settings.get, _RESHAPING)):
            source = (
                None if settings.get("size") or sources[0].endswith(".dzi") else probe(sources[0])
            )
            if (source and size != (source.width, source.height)) or not is_picture_of(
                picture, sources
            ):
                return None
        made, *originals = store.entry(index_of(picture)), *map(stamps.original, sources)
        times = [entry.modified for entry in originals if entry]
        # The picture of an undated photo is given its original's time.
        modified = max(made.touched * (made.modified in times), made.modified) if made else 0
        details = {
            "width": size[0],
            "height": size[1],
            "settings": {name: x for name, x in settings.items() if name != "scene_stops"},
            "scores": {},
            "previews": previewed,
            "finished": datetime.fromtimestamp(modified, UTC).isoformat("T", "seconds"),
        } | pyramid_layout(picture)
        outdated = max(times, default=0) > modified + _COPYING_SECONDS
        return _Finding(store.digest(index_of(picture)), details, modified, outdated)
    except (EvenlightError, OSError, ValueError, MemoryError):
        return None


def _own_record(path: str) -> tuple[tuple[int, int], dict[str, Any]] | None:
    """The width, height and settings of a file whose last writer was Evenlight."""
    from ...files.read import probe
    from ...files.tags.record import recorded

    if path.endswith(".dzi"):
        sides = re.search(rb'Width="(\d+)" Height="(\d+)"', store.read(path))
        size = (int(sides[1]), int(sides[2])) if sides else (0, 0)
        packet = store.read(f"{tiles_of(path)}/metadata.xml")
    elif (info := probe(path)).metadata.made_by_evenlight:
        size, packet = (info.width, info.height), info.metadata.xmp
    else:
        return None
    return (size, settings) if (settings := recorded(packet)) else None
