"""One run of an archive, from the catalog to the report."""

import logging
import os
import time
from contextlib import closing
from typing import Any

from ...tasks.archive import storage
from ...tasks.archive.catalog import Catalog, open_catalog
from ...tasks.archive.discovery import discover
from ...tasks.archive.ledger import STATE_FOLDER, Ledger
from ...tasks.archive.plan import Item, make_plan
from ...tasks.archive.report import write_report
from ...tasks.archive.scan import locate
from ...tasks.archive.shelf import Shelf, now
from ...tasks.archive.summary import Summary, summarise
from ...tasks.base.errors import InputError
from ...tasks.base.machine import usable_cores
from ...tasks.base.processes import Helpers
from ...tasks.storage.failures import cause
from ...tasks.storage.locations import exists, is_remote
from ...tasks.storage.locks import in_turn
from ..services.runtime import server_is_configured

log = logging.getLogger(__name__)

_COUNTS = ("processed", "skipped", "failed", "waiting")
_HELPERS = 8  # More would only wait for the disk.


def archive(
    catalog_or_source: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    dry_run: bool = False,
    **settings: Any,
) -> Summary:
    """Finish what is new, changed, failed or missing in a catalog, or in a source for `output`.

    `settings` are the flags of `evenlight archive`, such as `operator`, `format`, `brackets` or
    `scheduler`, and override the catalog's. Items that fail are counted in the summary; only a
    run that cannot go on raises an error.
    """
    place = None if output is None else os.fspath(output)
    catalog = open_catalog(os.fspath(catalog_or_source), place, settings)
    if not dry_run:
        return run(catalog, in_flow=False)
    started = time.monotonic()
    with storage.reaching_s3():
        plan = _plan(catalog, Ledger(catalog.output))
    return summarise(plan, None, time.monotonic() - started)


@storage.reaching_s3()
def run(catalog: Catalog, *, in_flow: bool) -> Summary:
    """Outside a flow, Prefect is started only if there is work or a server that expects news."""
    started = time.monotonic()
    _prepare(catalog)
    note = f"waiting for another run to finish with {catalog.output}"
    with in_turn(storage.join(catalog.output, STATE_FOLDER, "run"), note):
        ledger = Ledger(catalog.output, writable=True)
        shelf, began = Shelf(catalog.output, ledger), {"started": now()}
        ledger.put("runs", [("last", began)])
        shelf.recover()
        plan = _plan(catalog, ledger)
        shelf.enter(plan)
        busy = any(item.to_do for item in plan)

        def work() -> Summary:
            try:
                if busy:
                    from .flow import make_all

                    make_all(catalog, plan, shelf)
                done = summarise(plan, None, 0)
                counts = {name: getattr(done, name) for name in _COUNTS}
                ledger.put("runs", [("last", began | counts | {"finished": now()})])
            finally:  # The morning's report tells of a run that broke off, too.
                ledger.fold()
                report = write_report(catalog, ledger)
            return summarise(plan, report, time.monotonic() - started)

        if in_flow or not (busy or server_is_configured()):
            return work()
        from .flow import as_flow

        return as_flow(catalog, work)


def _plan(catalog: Catalog, ledger: Ledger) -> list[Item]:
    with closing(Helpers(min(catalog.cluster.workers or _HELPERS, usable_cores()))) as helpers:
        plan = make_plan(catalog, discover(catalog, ledger, helpers), ledger)
    if not plan:
        log.warning("no images in %s", ", ".join(source.path for source in catalog.sources))
    return plan


def _prepare(catalog: Catalog) -> None:
    """Refuse missing sources and an unwritable output before anything is created."""
    for source in catalog.sources:
        locate(source, catalog.output)
    folder = storage.join(catalog.output, STATE_FOLDER)
    try:
        storage.make_folder(folder)
        if is_remote(folder) and not exists("/".join(folder.split("/")[:3])):
            raise OSError(0, "no such bucket")
        if not is_remote(folder) and not os.access(folder, os.W_OK):
            raise PermissionError(0, "permission denied")
    except OSError as error:
        raise InputError(f"{catalog.output}: cannot write there: {cause(error)}") from None
