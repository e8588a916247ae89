"""What is refused before a run creates anything."""

import logging
import os
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime

from ...base.errors import InputError
from ...base.processes import Helpers
from ...storage.failures import cause
from ...storage.locations import exists, is_remote
from ..discover.scan import images_below, locate, scan
from ..groups.headers import read_header
from ..records import storage
from ..records.ledger import STATE_FOLDER, Ledger, Record
from .catalog import Catalog

log = logging.getLogger(__name__)


def check_direction(catalog: Catalog) -> None:
    """Refuse missing sources, and an output that is really the originals."""
    output = catalog.output
    for source in catalog.sources:
        root, _ = locate(source, output)
        if _was_made_from(root, output):
            raise InputError(
                f"{output}: holds the originals that {root} was made from; "
                "give the source first, and the output second"
            )
    if storage.entry(storage.join(output, STATE_FOLDER)) or not any(images_below(output)):
        return
    with closing(Helpers(1)) as helpers:
        has_originals = any(_originals(catalog, helpers))
    if not has_originals:
        raise InputError(
            f"{output}: holds images, while {catalog.sources[0].path} has no originals; "
            "give the source first, and the output second"
        )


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
            "it can be deleted, with the %d pictures that it made there",
            storage.join(folder, STATE_FOLDER),
            len(made),
        )
        return False
    if _lie_in(made, originals):
        return True
    # Both may have moved since. The names and sizes of the originals have not changed with that.
    present = storage.Listings(originals)
    for name, record in made.items():
        found = present(storage.join(os.path.dirname(name), os.path.basename(record.sources[0])))
        if found and record.stamps and record.stamps[0].startswith(f"{found.size}:"):
            return True
    return False


def _lie_in(pictures: dict[str, Record], folder: str) -> bool:
    """Whether the originals of any of these pictures do."""
    parents = {os.path.dirname(record.sources[0]) for record in pictures.values()}
    return any(f"{storage.real(path)}/".startswith(f"{storage.real(folder)}/") for path in parents)


def _first_made(pictures: dict[str, Record]) -> datetime:
    return min(datetime.fromisoformat(record.details["finished"]) for record in pictures.values())


def _pictures(folder: str) -> dict[str, Record]:
    try:
        return {name: row for name, row in Ledger(folder).outputs.items() if row.digests}
    except (InputError, PermissionError):  # Listing the folder will say so, if it matters.
        return {}


def _originals(catalog: Catalog, helpers: Helpers) -> Iterator[str]:
    for source in catalog.sources:
        for folder in scan(source, catalog.output):
            for file in folder.files:
                header = helpers.call(read_header, file.path, None)
                if not header or header.is_taken:
                    yield file.path


def prepare_output(output: str) -> None:
    folder = storage.join(output, STATE_FOLDER)
    try:
        storage.make_folder(folder)
        if is_remote(folder) and not exists("/".join(folder.split("/")[:3])):
            raise OSError(0, "no such bucket")
        if not is_remote(folder) and not os.access(folder, os.W_OK):
            raise PermissionError(0, "permission denied")
    except OSError as error:
        raise InputError(f"{output}: cannot write there: {cause(error)}") from None
