"""The archive as a Prefect flow: its work on a Dask cluster, its summary as an artifact.

Items are Dask tasks, and the ledger is their record. A Prefect task for each would cost more than
a small picture does.
"""

from ..services import runtime  # isort: skip

import html
import logging
import os
import re
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

from distributed import Client
from prefect import State, flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed

from ...tasks.archive import storage
from ...tasks.archive.catalog import Catalog
from ...tasks.archive.looks import measure_looks
from ...tasks.archive.plan import Item
from ...tasks.archive.shelf import Shelf, preview_prefix
from ...tasks.archive.summary import Summary
from ...tasks.archive.work import Order, Result, make
from ...tasks.base.processes import Helpers
from ...tasks.base.progress import report
from ...tasks.display.look import Look
from ...tasks.pipeline.job import Job
from ..launch import run_on_cluster
from ..services.cluster import connect
from .dispatch import run_whole
from .sizing import check_reach, memory_per_item, size_cluster

log = logging.getLogger(__name__)

FLOW_NAME = "evenlight-archive"
_LISTED_FAILURES = 100
_NEWS_SECONDS = 60


def as_flow(catalog: Catalog, work: Callable[[], Summary]) -> Summary:
    summaries = []

    @flow(name=FLOW_NAME, persist_result=False)
    def run(name: str, output: str) -> State[Any]:
        summaries.append(work())
        return conclude(name, summaries[0])

    with runtime.prefect_server():
        state = run(catalog.name, catalog.output, return_state=True)
        if not summaries:
            state.result()  # Raises what stopped the run.
    return summaries[0]


def conclude(name: str, summary: Summary) -> State[Any]:
    """Leave the artifact. A failed item fails the flow run, which is what alerts watch."""
    lines = [f"# {_plain(name)}", "", f"{summary}.", "", f"Report: {_plain(summary.report or '')}"]
    if summary.failures:
        lines += ["", "| output | cause |", "|---|---|"]
        for failure in summary.failures[:_LISTED_FAILURES]:
            lines.append(f"| {_plain(failure['output'])} | {_plain(failure['cause'])} |")
    if summary.failed > _LISTED_FAILURES:
        lines += ["", "The report lists the rest."]
    key = "-".join(["archive", *re.findall("[a-z0-9]+", name.lower())])
    create_markdown_artifact("\n".join(lines), key, str(summary))
    return (Failed if summary.failed else Completed)(message=str(summary))


def _plain(text: str) -> str:
    """File names are text, not Markdown or HTML."""
    text = " ".join(text.encode(errors="replace").decode().split())
    return re.sub(r"[\\`*_\[\]|~]", r"\\\g<0>", html.escape(text, quote=False))


def make_all(catalog: Catalog, plan: list[Item], shelf: Shelf) -> None:
    if any(item.sequence and item.to_do for item in plan):
        with closing(Helpers(1)) as helpers:
            _stage("measure sequences", partial(measure_looks, plan, shelf, helpers))
    if not (items := [item for item in plan if item.to_do]):
        return
    cluster, large, finished, told = catalog.cluster, [], 0, time.monotonic()

    def order(item: Item) -> Order:
        look = Look.from_json(shelf.ledger.looks[item.sequence]) if item.sequence else None
        job = Job(
            item.sources,
            shelf.staged(item.name, item.key),
            item.recipe,
            overwrite=True,
            evaluate=item.source.evaluate,
            look=look,
            previews=storage.join(catalog.output, preview_prefix(item.name)),
            zarr_holds_picture=True,
        )
        return Order(job, item.reference)

    def finish(item: Item, result: Result) -> None:
        nonlocal finished, told
        if result.cause:
            shelf.fail(item, result.cause)
        else:
            shelf.publish(item, result.digest, result.details)
        report("archiving", finished := finished + 1, len(items))
        if time.monotonic() - told > _NEWS_SECONDS:
            told = time.monotonic()
            get_run_logger().info("%d of %d items", finished, len(items))

    def whole_items(client: Client) -> None:
        for item, result in run_whole(client, items, order, memory_per_item(client)):
            if result.too_large:
                large.append(item)
            else:
                finish(item, result)

    workers, memory = size_cluster(cluster, items, lambda item: order(item).job)
    with connect(cluster.scheduler, workers=workers, memory=memory) as client:
        check_reach(client, [catalog.output, os.path.dirname(items[0].sources[0])])
        report("archiving", 0, len(items))
        _stage("whole items", partial(whole_items, client))
        tiled = partial(run_on_cluster, client=client, scratch=cluster.scratch)
        for item in large:
            log.info("%s: working tile by tile", item.sources[0])
            finish(item, make(order(item), tiled))


def _stage(name: str, work: Callable[[], None]) -> None:
    task(name=name, cache_policy=NO_CACHE, persist_result=False)(lambda: work())()
