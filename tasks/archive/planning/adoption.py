"""Taking the archive's own pictures back into a ledger that has lost them.

A file is ours if it records that Evenlight wrote it, shows the item's view at the item's size, and
matches the preview that was drawn with it. Where the previews are lost too, it must record the very
recipe that the catalog gives. That is less proof than a checksum, so the shelf keeps an adopted
picture aside when it replaces one.
"""

import html
import json
import os
import re
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple

from ...base.errors import EvenlightError
from ...base.processes import Helpers
from ...base.progress import counted
from ..config.recipes import could_have_made
from ..discover import stamps
from ..making.listening import listening
from ..records import storage
from ..records.item import Item
from ..records.layout import PREVIEWS, preview_prefix, pyramid_layout, tiles_of
from ..records.ledger import Ledger, Record
from .naming import possible_names

_NAMESAKES = 4  # How many of an item's possible names are looked at.
_HEAD_BYTES = 1 << 14
_COPYING_SECONDS = 1.0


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
    items: list[Item], output: str, present: storage.Listings, ledger: Ledger, helpers: Helpers
) -> int:
    """Name the unnamed items whose pictures are there, record those, and count them."""
    made = {name for name, record in ledger.outputs.items() if record.digests}
    asked = [
        (item, name)
        for item in items
        if not item.name and item.action != "fail"
        for name in islice(possible_names(item), _NAMESAKES)
        if name not in made and present(name)
    ]
    if not asked:
        return 0
    previewed = storage.entry(storage.join(output, PREVIEWS))
    candidates = [
        _Candidate(
            storage.join(output, name),
            item.sources,
            storage.join(output, f"{preview_prefix(name)}-after.jpg") if previewed else None,
        )
        for item, name in asked
    ]
    answers = counted("recognising pictures", helpers.map(_examine, candidates, None), len(asked))
    found = [(*pair, finding) for pair, finding in zip(asked, answers, strict=True) if finding]
    # If every original is newer than its picture, they were copied rather than edited.
    copied = len(found) > 1 and all(finding.outdated for *_, finding in found)
    records: dict[str, Record] = {}
    for item, name, finding in sorted(found, key=lambda each: each[2].outdated):
        proven = finding.details["previews"]
        if item.name or name in records or not (proven or ledger.is_lost):
            continue
        record = _record(item, finding, copied)
        if record.key or proven:
            item.name, records[name] = name, record
    ledger.put("outputs", records.items())
    return len(records)


def _record(item: Item, finding: _Finding, copied: bool) -> Record:
    """It has a key if the item's recipe could have made it, but a void one if it is outdated."""
    choices = filter(None, (item.settings, item.former))
    recorded = finding.details["settings"]
    settings = next((each for each in choices if could_have_made(each.recipe, recorded)), None)
    current = item.stamps if copied or not finding.outdated else ("",) * len(item.stamps)
    retagged = not copied and item.sidecars_modified > finding.modified + _COPYING_SECONDS
    return Record(
        list(item.sources),
        item.kind,
        "done",
        key=item.key_for(settings, current) if settings else "",
        digests=[finding.digest],
        details=finding.details,
        stamps=list(current),
        sidecars="" if retagged else item.sidecars,
        inherited=settings is not None and settings is item.former,
        adopted=True,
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
        if (
            preview
            and previewed
            and not (
                is_picture_of(preview, [picture])
                if settings.get("hdr")
                else is_preview_of(preview, picture)
            )
        ):
            return None
        source = probe(sources[0])
        if size != (source.width, source.height) or not is_picture_of(picture, sources):
            return None
        entries = [storage.entry(storage.content_file(picture)), *map(stamps.original, sources)]
        modified, *others = (entry.modified if entry else 0 for entry in entries)
        details = {
            "width": size[0],
            "height": size[1],
            "settings": {name: x for name, x in settings.items() if name != "scene_stops"},
            "scores": {},
            "previews": previewed,
            "finished": datetime.fromtimestamp(modified).astimezone().isoformat("T", "seconds"),
        } | pyramid_layout(picture)
        outdated = max(others) > modified + _COPYING_SECONDS
        return _Finding(storage.digest(picture), details, modified, outdated)
    except (EvenlightError, OSError, ValueError, MemoryError):
        return None


def _own_record(path: str) -> tuple[tuple[int, int], dict[str, Any]] | None:
    """The width, height and settings of a file whose last writer was Evenlight."""
    from ...files.read import probe
    from ...storage.locations import open_binary

    if path.endswith(".dzi"):
        sides = re.search(rb'Width="(\d+)" Height="(\d+)"', storage.read(path))
        size = (int(sides[1]), int(sides[2])) if sides else (0, 0)
        packet = storage.read(f"{tiles_of(path)}/metadata.xml")
    elif (info := probe(path)).metadata.made_by_evenlight:
        size, packet = (info.width, info.height), info.metadata.xmp
    else:
        return None
    if path.endswith(".hdr"):
        with open_binary(path) as file:
            head = file.read(_HEAD_BYTES).partition(b"\n\n")[0].decode(errors="replace")
        text = "".join(re.findall("(?m)^RECIPE=(.*)$", head))
    else:
        written = re.search('evenlight:Recipe="([^"]*)"', packet.decode(errors="replace"))
        text = html.unescape(written[1]) if written else ""
    settings = json.loads(text or "null")
    return (size, settings) if isinstance(settings, dict) else None
