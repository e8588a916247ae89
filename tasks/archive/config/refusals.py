"""What is refused before a run creates anything."""

import logging
import os
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from functools import partial
from itertools import islice

from ...base.errors import EvenlightError, InputError, Unavailable
from ...base.processes import Helpers
from ...storage import store
from ...storage.failures import cause
from ...storage.locations import exists, is_remote, is_within
from ...storage.store import join
from ..discover.scan import Located, Scan, images_below, locate
from ..discover.watchdog import watched_call, working_on
from ..groups.headers import read_header
from ..records.contents import Presence
from ..records.layout import STATE_FOLDER
from ..records.ledger import Ledger
from ..records.names import leaf, parent
from ..records.record import Record
from .catalog import Catalog

log = logging.getLogger(__name__)


_SAMPLE = 1000  # Pictures of a ledger that are looked at, to see where they came from.


def check_direction(catalog: Catalog, helpers: Helpers | None = None) -> list[Located]:
    """Refuse missing sources, and an output that is really the originals."""
    with closing(Helpers(1)) as own:
        check = partial(_check_direction, catalog, helpers or own)
        return watched_call(check, catalog.sources[0].path, helpers or own)


def _check_direction(catalog: Catalog, helpers: Helpers) -> list[Located]:
    output, sources = catalog.output, locate(catalog.sources, catalog.output)
    for root in dict.fromkeys(located.root for located in sources):
        working_on(root)
        if _was_made_from(root, output):
            raise InputError(
                f"{output}: holds the originals that {root} was made from; "
                "give the source first, and the output second"
            )
    working_on(output)
    is_new = not store.entry(join(output, STATE_FOLDER))
    if is_new and any(images_below(output)) and not any(_originals(sources, output, helpers)):
        raise InputError(
            f"{output}: holds images, while {catalog.sources[0].path} has no originals; "
            "give the source first, and the output second"
        )
    return sources


def _was_made_from(folder: str, originals: str) -> bool:
    """Whether `folder` is an archive's output, and its originals are in `originals`."""
    if not (made := _pictures(folder)):
        return False
    # Each may have been made from the other. Then the later one is the mistake.
    if (theirs := _pictures(originals)) and _lie_in(made, originals) and _lie_in(theirs, folder):
        if _first_made(made) < _first_made(theirs):
            return True
        log.warning(
            "%s: a ledger among originals, as left by giving the output before the source; "
            "it can be deleted, with the pictures that it made there",
            join(folder, STATE_FOLDER),
        )
        return False
    if _lie_in(made, originals):
        return True
    # Both may have moved since. The names and sizes of the originals have not changed with that.
    present = Presence(originals)
    for name, record in made.items():
        size = present.size(join(parent(name), leaf(record.sources[0])))
        if size and record.stamps and record.stamps[0].startswith(f"{size}:"):
            return True
    return False


def _lie_in(pictures: dict[str, Record], folder: str) -> bool:
    """Whether the originals of any of these pictures do."""
    parents = {parent(record.sources[0]) for record in pictures.values()}
    return any(is_within(path, folder) for path in parents)


def _first_made(pictures: dict[str, Record]) -> datetime:
    return min(datetime.fromisoformat(record.details["finished"]) for record in pictures.values())


def _pictures(folder: str) -> dict[str, Record]:
    try:
        with Ledger(folder) as ledger:
            return dict(islice(ledger.made(), _SAMPLE))
    except Unavailable:
        raise
    except (EvenlightError, PermissionError):  # Listing the folder will say so, if it matters.
        return {}


def _originals(sources: list[Located], output: str, helpers: Helpers) -> Iterator[str]:
    for located in sources:
        for file in (file for part in Scan(located, output) for file in part.files):
            working_on(file.path)
            header = helpers.call(read_header, file.path, None)
            if not header or header.is_taken:
                yield file.path


def prepare_output(output: str) -> None:
    folder = join(output, STATE_FOLDER)
    try:
        store.make_folder(folder)
        if is_remote(folder) and not exists("/".join(folder.split("/")[:3])):
            raise OSError(0, "no such bucket")
        if not is_remote(folder) and not os.access(folder, os.W_OK):
            raise PermissionError(0, "permission denied")
    except OSError as error:
        raise InputError(f"{output}: cannot write there: {cause(error)}") from None
