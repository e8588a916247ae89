"""Starting an archive's run, with no more than it needs."""

import os
from collections.abc import Sequence
from functools import cache
from typing import Any

from ...tasks.archive import review, stages
from ...tasks.archive.config.catalog import Catalog, open_catalog
from ...tasks.archive.config.requests import Requests
from ...tasks.archive.records.names import absolute
from ...tasks.archive.records.summary import Summary
from ...tasks.base.errors import EvenlightError, InputError
from ..services import runtime, startup
from .processing import small_run


def archive(
    catalog_or_source: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    dry_run: bool = False,
    redo: bool | str | Sequence[str] = False,
    allow_empty: bool = False,
    **settings: Any,
) -> Summary:
    """Finish what is new, changed, failed or missing in an archive.

    Items that fail are counted in the summary. Only a run that cannot go on raises an error.

    Args:
        catalog_or_source: A catalog's file; or a folder, a glob pattern or an s3:// URL.
        output: The folder for a source's pictures. It overrides a catalog's.
        dry_run: List what would be made in the summary's `planned`, and write nothing.
        redo: Remake all pictures, or those that match these glob patterns.
        allow_empty: Confirm that a source which held originals was emptied on purpose.
        settings: The other flags of `evenlight archive`, such as `preset`, `format`, `scheduler`
            or `patience`. They override the catalog's.

    >>> run_archive("photos", "finished", settle=0).processed
    1
    """
    place = None if output is None else os.fspath(output)
    catalog = open_catalog(os.fspath(catalog_or_source), place, settings)
    return _run(catalog, Requests.of(redo, allow_empty), dry_run)


def apply_adjustments(archive: str) -> Summary:
    """Make the pictures whose adjustments have changed, as the archive's last run would have."""
    with review.opened(archive) as ledger:
        output, origin = ledger.output, ledger.runs.get("catalog")
    if os.path.isfile(archive) and (not origin or origin[0] != absolute(archive)):
        origin = [archive, None, {}]
    if not origin:
        raise InputError(f"{output}: does not know its catalog; run `evenlight archive` once")
    return _run(open_catalog(origin[0], output, origin[2]), Requests(only_adjusted=True), False)


def _run(catalog: Catalog, requests: Requests, dry_run: bool) -> Summary:
    with stages.opened(catalog, requests, writing=not dry_run) as run:
        if dry_run or not _needs_prefect(run):
            stages.plan(run)
            return stages.report(run)
        from .flow import as_flow  # Prefect takes seconds to import.

        return as_flow(run)


def _needs_prefect(run: stages.Run) -> bool:
    """The user's own server hears of every run. A private one is started only for work."""
    if runtime.server_is_configured():
        return True
    run.expect_work = cache(lambda: run.resources.enter_context(startup.start()))
    try:
        run.look_ahead()
    except EvenlightError:
        stages.report(run)
        raise
    if run.pending:
        run.expect_work()
        run.head_start = small_run(run)  # It goes on while Prefect starts.
    return bool(run.pending)
