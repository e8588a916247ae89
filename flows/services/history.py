"""Keeping Prefect's list of runs short. A failure here is left for the next call to make good."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

log = logging.getLogger(__name__)

OUR_FLOWS = ["evenlight-archive", "evenlight-picture"]
KEPT_RUNS = 500
_PRUNED_AT_ONCE = 20  # So that a long history does not hold up one run.
_FINISHED = ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]


def coalesce(deployment: uuid.UUID) -> int:
    """Drop all but the first of a schedule's runs that are due, and return how many went.

    One run does all that is new. Runs that someone started by hand are left alone.
    """
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.client.schemas.sorting import FlowRunSort

    due = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "tags": {"all_": ["auto-scheduled"]},
            "expected_start_time": {"before_": datetime.now(UTC)},
        }
    )
    dropped, order = 0, FlowRunSort.EXPECTED_START_TIME_ASC
    with _client() as client:
        while runs := client.read_flow_runs(flow_run_filter=due, sort=order, offset=1):
            for run in runs:
                client.delete_flow_run(run.id)
                dropped += 1
    return dropped


def prune() -> None:
    """Delete our oldest finished runs, with their logs and artifacts.

    Prefect's own vacuum would take the user's other flows too, which share this database.
    """
    from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter
    from prefect.client.schemas.sorting import FlowRunSort

    with _client() as client:
        for run in client.read_flow_runs(
            flow_filter=FlowFilter.model_validate({"name": {"any_": OUR_FLOWS}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": _FINISHED}}}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            offset=KEPT_RUNS,
            limit=_PRUNED_AT_ONCE,
        ):
            its_own = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
            for artifact in client.read_artifacts(artifact_filter=its_own):
                client.delete_artifact(artifact.id)
            client.delete_flow_run(run.id)


@contextmanager
def _client() -> Iterator["SyncPrefectClient"]:
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.exceptions import ObjectNotFound

    with get_client(sync_client=True) as client:
        try:
            yield client
        except (httpx.HTTPError, ObjectNotFound) as error:
            log.debug("Prefect's runs were not tidied: %s", type(error).__name__)
