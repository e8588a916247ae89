"""Plain functions as named Prefect tasks."""

from .services import runtime  # noqa: F401  # isort: skip

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar

from prefect import State, task
from prefect.cache_policies import NO_CACHE

from ..tasks.base.errors import GaveUp
from ..tasks.base.patience import patience_seconds
from ..tasks.storage.failures import cause, is_transient

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")

_MOST_RETRIES = 50  # Prefect's limit.
_LONGEST_PAUSE = 30.0


def step(name: str, function: Callable[P, R]) -> Callable[P, R]:
    """A task that is tried again after a fault that may pass, for as long as patience lasts.

    The store remembers finished work, so Prefect is given no data to search, copy or keep.
    """

    def run(*arguments: P.args, **keywords: P.kwargs) -> R:
        results: list[R] = []
        work = partial(function, *arguments, **keywords)
        delays, failures = _delays(patience_seconds()), []

        def may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
            from .services.cluster import is_lost_scheduler  # A small run loads no Dask.

            error = state.data
            if not isinstance(error, Exception) or isinstance(error, GaveUp):
                return False
            failures.append(error)
            passing = is_transient(error) or is_lost_scheduler(error)
            if passing and len(failures) == 1:
                log.warning("%s: %s; trying again", name, cause(error))
            return passing

        task(
            name=name,
            task_run_name=name,
            description=function.__doc__,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(delays),
            retry_delay_seconds=delays,
            retry_condition_fn=may_pass,
        )(lambda: results.append(work()))()
        return results[-1]

    return run


def _delays(seconds: float) -> list[float]:
    """Doubling pauses that add up to `seconds`."""
    longest, delays = max(_LONGEST_PAUSE, 2 * min(seconds, 1e6) / _MOST_RETRIES), [1.0]
    while sum(delays) < seconds and len(delays) < _MOST_RETRIES:
        delays.append(min(2 * delays[-1], longest, seconds - sum(delays)))
    return delays
