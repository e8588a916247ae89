"""A head start for the services that a run will need. Importing this takes no time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from . import run_log, runtime
from .server import loading_ahead


@contextmanager
def start(
    scheduler: str | None = None, *, workers: int | None = None, memory: int | None = None
) -> Iterator[None]:
    """Start Prefect's server and, given a `scheduler`, Dask's cluster, and return at once.

    Within it, `runtime.prefect_server()` and `cluster.connect(...)` with the same three arguments
    take over what has been started, so the code there needs no change. Whatever is not taken is
    ended on leaving, and a failure to start is raised only by the taking.

    The server takes longest, so enter this first of all, before reading anything. Enter it again
    when the cluster's size is known, and only then import Prefect and the stages, which keeps this
    process busy while the others load:

        with start():
            plan = ...
            with start("local", workers=2, memory=memory):
                from .flow import ...
                with runtime.prefect_server(), connect("local", workers=2, memory=memory) as client:

    Notes that are logged from here on reach the log of the first flow run.
    """
    with ExitStack() as stack:
        if not runtime.server_is_configured():
            stack.enter_context(loading_ahead())
        stack.enter_context(run_log.forwarding())
        if scheduler:
            from .cluster import starting_ahead

            stack.enter_context(starting_ahead(scheduler, workers, memory))
        yield
