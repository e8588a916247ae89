"""Running a catalog on its schedule, as a Prefect deployment."""

from ..services import history, orphans, runtime  # isort: skip

import asyncio
import io
import logging
import os
import re
import uuid
from contextlib import redirect_stdout
from typing import Any

from prefect import State, flow, schedules
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.runtime import flow_run
from prefect.states import Failed
from prefect.types.entrypoint import EntrypointType
from tzlocal import get_localzone_name

from ...tasks.archive import stages
from ...tasks.archive.config.catalog import Catalog, open_catalog
from ...tasks.archive.config.refusals import check_direction
from ...tasks.archive.config.requests import Requests
from ...tasks.archive.records.ledger_files import reaching_s3
from ...tasks.base.errors import EvenlightError, InputError, Unavailable
from ...tasks.base.text import printable
from ...tasks.storage.failures import cause
from .flow import FLOW_NAME, chain, conclude

log = logging.getLogger(__name__)


def _run_name() -> str:
    """The catalog's name, or its file's if it cannot be read: the run will say why."""
    path = str(flow_run.parameters.get("catalog"))
    try:
        return printable(open_catalog(path, None, {}).name)
    except EvenlightError:
        return printable(os.path.basename(path))


@flow(name=FLOW_NAME, flow_run_name=_run_name, persist_result=False)
def scheduled_archive(catalog: str, scheduler: str | None = None) -> State[Any]:
    """Finish what is new in the catalog at this path; `scheduler` overrides its own."""
    try:
        opened = open_catalog(catalog, None, {"scheduler": scheduler})
        with stages.opened(opened, Requests(), writing=True) as run:
            summary = chain(run)
    except EvenlightError as error:
        log.error("%s", error)
        return Failed(message=str(error))
    log.info("%s: %s", opened.name, summary)
    return conclude(opened.name, summary)


@reaching_s3()
def scheduled_catalog(path: str) -> Catalog:
    """The catalog, with the faults that would otherwise wait for the night refused now."""
    catalog = open_catalog(path, None, {})
    if not catalog.schedule:
        raise InputError(f"{path}: no schedule; add one, such as `schedule: {{cron: 30 2 * * *}}`")
    if catalog.schedule.fault:
        raise InputError(catalog.schedule.fault)
    check_direction(catalog)
    return catalog


def serve(path: str, scheduler: str | None = None) -> None:
    """Until interrupted. Each run is a new process, which reads the catalog afresh."""
    catalog = scheduled_catalog(path)
    assert catalog.schedule
    cron, every = catalog.schedule.cron, catalog.schedule.every
    zone = catalog.schedule.timezone or get_localzone_name() or "UTC"
    with runtime.prefect_server(scheduling=True):
        deployment = scheduled_archive.to_deployment(
            re.sub(r"[/%&<>.]", "-", catalog.name),
            schedule=schedules.Cron(cron, timezone=zone)
            if cron
            else schedules.Interval(every or 0),
            parameters={"catalog": os.path.abspath(path), "scheduler": scheduler},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        assert isinstance(deployment, RunnerDeployment)
        runner = Runner(limit=1, pause_on_shutdown=True)
        served = runner.add_deployment(deployment)
        assert isinstance(served, uuid.UUID)
        when = f"at {cron} ({zone})" if cron else f"every {every:g} s"
        log.info("%s will run %s; stop with Ctrl-C", catalog.name, when)
        if missed := history.coalesce(served):
            log.info("%s: %d missed runs become one", catalog.name, missed + 1)
        # All that Prefect's runner prints is tracebacks, which quote the URL with its password.
        with orphans.alive(served), redirect_stdout(io.StringIO()):
            asyncio.run(_run_schedule(runner, served))


async def _run_schedule(runner: Runner, deployment: uuid.UUID) -> None:
    async def tidy() -> None:
        while True:
            await asyncio.sleep(runner.query_seconds / 2)
            await asyncio.to_thread(history.coalesce, deployment)
            if not runtime.server_is_configured():
                await asyncio.to_thread(history.prune)

    tidying = asyncio.create_task(tidy())
    try:
        await runner.start()
    except* RuntimeError as errors:  # It could not start, or its polling kept failing.
        reason = re.sub(r"//\S*@", "//", cause(runtime.first_error(errors)))
        raise Unavailable(f"the schedule has lost its Prefect server: {reason}") from None
    finally:
        tidying.cancel()
