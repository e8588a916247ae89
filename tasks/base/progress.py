"""Progress is logged; the command line draws records that carry `Progress` as a bar."""

import logging
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

T = TypeVar("T")

log = logging.getLogger("evenlight.progress")


class Progress(NamedTuple):
    step: str
    done: int
    total: int


def report(step: str, done: int, total: int) -> None:
    log.debug("%s: %d of %d", step, done, total, extra={"progress": Progress(step, done, total)})


def counted(step: str, results: Iterable[T], total: int) -> Iterator[T]:
    """Pass results through, reporting each."""
    report(step, 0, total)
    for done, result in enumerate(results, 1):
        report(step, done, total)
        yield result
