"""Places in S3 that this process may write only while it holds their lease.

The check comes before every attempt at a request, so a write that an outage held up does not land
on the work of a run that has taken over since.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_fences: list[tuple[str, str, Callable[[], None]]] = []


@contextmanager
def fenced(place: str, gate: str, check: Callable[[], None]) -> Iterator[None]:
    """`check` may raise to stop a write to `place` or below it. The object `gate` is exempt."""
    _fences.append(fence := (place.rstrip("/") + "/", gate, check))
    try:
        yield
    finally:
        _fences.remove(fence)


def check_fences(url: str) -> None:
    for prefix, gate, check in tuple(_fences):
        if f"{url}/".startswith(prefix) and url != gate:
            check()
