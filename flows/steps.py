"""Plain functions as named Prefect tasks."""

from .services import runtime  # noqa: F401  # isort: skip

from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar

from prefect import State, task
from prefect.cache_policies import NO_CACHE

from ..tasks.storage.failures import is_transient

P = ParamSpec("P")
R = TypeVar("R")

RETRY_SECONDS = [1.0, 4.0]


def step(name: str, function: Callable[P, R]) -> Callable[P, R]:
    """A task that is tried again after a fault that may pass.

    The store remembers finished work, so Prefect is given no data to search, copy or keep.
    """

    def run(*arguments: P.args, **keywords: P.kwargs) -> R:
        results: list[R] = []
        work = partial(function, *arguments, **keywords)
        task(
            name=name,
            task_run_name=name,
            description=function.__doc__,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_SECONDS),
            retry_delay_seconds=RETRY_SECONDS,
            retry_condition_fn=_may_pass,
        )(lambda: results.append(work()))()
        return results[-1]

    return run


def _may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and is_transient(state.data)
