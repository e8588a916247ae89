"""An archive as a Prefect flow. Each stage is a task, and its items run on Dask.

The ledger is the items' record. A Prefect task for each would cost more than a small picture does.
"""

from ..services import runtime  # isort: skip

import html
import re
from typing import Any

from prefect import State, flow
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed, Failed

from ...tasks.archive import stages
from ...tasks.archive.records.summary import Summary
from ...tasks.archive.stages import Run
from ...tasks.base.text import printable
from ..steps import step
from . import processing

FLOW_NAME = "evenlight-archive"
_LISTED = 100

discover = step("discover", stages.discover)
plan = step("plan", stages.plan)
process = step("process", processing.process)
report = step("report", stages.report)


def chain(run: Run) -> Summary:
    try:
        discover(run)  # List the sources, read new headers, and group brackets.
        plan(run)  # Name the pictures, and see what is new, changed, failed or missing.
        process(run)  # Whole items, one to a worker; then the large ones, tile by tile.
    finally:
        summary = report(run)  # The morning's report tells of a run that broke off, too.
    return summary


def as_flow(run: Run) -> Summary:
    summaries = []

    @flow(name=FLOW_NAME, flow_run_name="{name}", persist_result=False)
    def archive(name: str, output: str) -> State[Any]:
        summaries.append(chain(run))
        return conclude(name, summaries[0])

    with runtime.prefect_server():
        names = printable(run.catalog.name), printable(run.catalog.output)
        state = archive(*names, return_state=True)
        if not summaries:
            state.result()  # Raises what stopped the run.
    return summaries[0]


def conclude(name: str, summary: Summary) -> State[Any]:
    """Leave the artifact. A failed item fails the flow run, which is what alerts watch."""
    lines = [f"# {_plain(name)}", "", f"{summary}.", "", f"Report: {_plain(summary.report or '')}"]
    if summary.failures:
        lines += ["", "| output | cause |", "|---|---|"]
        for failure in summary.failures[:_LISTED]:
            lines.append(f"| {_plain(failure['output'])} | {_plain(failure['cause'])} |")
    lines += ["", *(f"- {_plain(note)}" for note in summary.notes[:_LISTED])]
    if max(summary.failed, len(summary.notes)) > _LISTED:
        lines += ["", "The report lists the rest."]
    key = "-".join(["archive", *re.findall("[a-z0-9]+", name.lower())])
    create_markdown_artifact("\n".join(lines), key, str(summary))
    return (Failed if summary.failed else Completed)(message=str(summary))


def _plain(text: str) -> str:
    """File names are text, not Markdown or HTML."""
    return re.sub(r"[\\`*_\[\]|~]", r"\\\g<0>", html.escape(printable(text), quote=False))
