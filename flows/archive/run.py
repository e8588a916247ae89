"""Starting an archive's run, with no more than it needs."""

import os
from collections.abc import Sequence
from functools import cache
from typing import Any

from ...tasks.archive import stages
from ...tasks.archive.config.catalog import open_catalog
from ...tasks.archive.config.requests import Requests
from ...tasks.archive.records.summary import Summary
from ..services import runtime, startup
from .processing import start_early


def archive(
    catalog_or_source: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    dry_run: bool = False,
    redo: bool | str | Sequence[str] = False,
    allow_empty: bool = False,
    **settings: Any,
) -> Summary:
    """Finish what is new, changed, failed or missing in a catalog, or in a source for `output`.

    `redo` remakes all pictures, or those that match glob patterns. `allow_empty` confirms that a
    source was emptied on purpose. `settings` are the other flags of `evenlight archive`, such as
    `operator`, `format`, `scheduler` or `patience`, and override the catalog's. Items that fail
    are counted in the summary; only a run that cannot go on raises an error.
    """
    place = None if output is None else os.fspath(output)
    catalog = open_catalog(os.fspath(catalog_or_source), place, settings)
    with stages.opened(catalog, Requests.of(redo, allow_empty), writing=not dry_run) as run:
        if dry_run or not _needs_prefect(run):
            stages.discover(run)
            stages.plan(run)
            return stages.report(run)
        from .flow import as_flow  # Prefect takes seconds to import.

        return as_flow(run)


def _needs_prefect(run: stages.Run) -> bool:
    """The user's own server hears of every run. A private one is started only for work."""
    if runtime.server_is_configured():
        return True
    run.expect_work = cache(lambda: run.resources.enter_context(startup.start()))
    if run.planned.to_do:
        run.expect_work()
        start_early(run)
    return bool(run.planned.to_do)
