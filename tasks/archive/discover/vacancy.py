"""Sources and disks that held originals, and now hold none. Most often they are not mounted."""

from collections.abc import Iterator

from ..config.catalog import Catalog, Holding
from ..records import storage
from ..records.ledger import Ledger
from .scan import Folder, takes


def vacancies(catalog: Catalog, folders: list[Folder], ledger: Ledger) -> Iterator[Folder]:
    """Each as a folder that has failed."""
    present = {file.path for folder in folders for file in folder.files}
    records = (record for record in ledger.outputs.values() if record.current and record.digests)
    gone = [record.sources[0] for record in records if record.sources[0] not in present]
    if not gone:
        return
    disks = {folder.disk for folder in folders}
    filled = {id(folder.source) for folder in folders if folder.files or folder.cause}
    for source in catalog.sources:
        if id(source) not in filled:
            if count := sum(map(takes(source), gone)) if filled else len(gone):
                yield _vacant(source, source.path, count)
            continue
        for disk, owner in ledger.disks.items():
            is_bare = owner == source.path and not any(_holds(disk, other) for other in disks)
            if is_bare and (count := sum(_holds(disk, path) for path in gone)):
                yield _vacant(source, disk, count)


def _holds(folder: str, path: str) -> bool:
    return f"{path}/".startswith(storage.join(folder) + "/")


def _vacant(source: Holding, path: str, count: int) -> Folder:
    cause = (
        f"{path}: is empty or not mounted, though it held the originals of {count:,} "
        f"picture{'s' * (count > 1)}; if it was emptied on purpose, run once with --allow-empty"
    )
    return Folder(source, path, "", [], [], {}, cause=cause)
