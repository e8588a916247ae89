"""`evenlight stack`: a Prefect server, a Dask cluster and a schedule, without containers."""

import argparse
import logging
import shlex
import signal
import time

from ..tasks.base.errors import InputError
from ..tasks.base.sizes import parse_size
from .flags import Commands, add_command, add_patience

log = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "stack",
        "start a Prefect server and a Dask cluster on this machine, until stopped",
        "evenlight stack nightly.yaml --tls certificates",
        run,
    )
    add = parser.add_argument
    add("catalog", nargs="?", metavar="CATALOG", help="also run this catalog's schedule there")
    add(
        "--port",
        type=int,
        default=4200,
        metavar="N",
        help="of Prefect's API and pages (default: 4200)",
    )
    add(
        "--scheduler-port",
        type=int,
        default=8786,
        metavar="N",
        help="of Dask's scheduler (default: 8786)",
    )
    add(
        "--dashboard-port",
        type=int,
        default=8787,
        metavar="N",
        help="of Dask's dashboard (default: 8787, or a free one)",
    )
    add("--no-dashboard", action="store_true", help="serve no dashboard, which has no password")
    add("--workers", type=int, metavar="N", help="Dask workers (default: one per core)")
    add("--memory", metavar="SIZE", help="for all workers together, such as 4GB (default: all)")
    add(
        "--tls",
        metavar="DIR",
        help="admit to Dask only holders of cert.pem and key.pem in DIR, which are made if absent",
    )
    add_patience(parser)


def run(args: argparse.Namespace) -> int:
    if not all(0 <= port < 65536 for port in (args.port, args.scheduler_port, args.dashboard_port)):
        raise InputError("a port must be from 1 to 65535, or 0 for any free one")
    if args.workers is not None and args.workers < 1:
        raise InputError("workers must be at least 1")
    memory = parse_size(args.memory) if args.memory else None

    from ..flows.archive.schedule import scheduled_catalog, serve
    from ..flows.services.stack import DASHBOARD, stack

    if args.catalog:
        scheduled_catalog(args.catalog)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with stack(
        port=args.port,
        scheduler_port=args.scheduler_port,
        dashboard_port=None if args.no_dashboard else args.dashboard_port,
        workers=args.workers,
        memory=memory,
        tls=args.tls,
    ) as environment:
        for name, value in environment.items():
            print(f"export {name}={shlex.quote(value)}", flush=True)
        pages = environment["PREFECT_API_URL"].removesuffix("/api")
        scheduler = environment["DASK_SCHEDULER_ADDRESS"]
        log.info("Prefect is at %s; give other commands --scheduler %s", pages, scheduler)
        if DASHBOARD in environment:
            log.info("Dask's dashboard is at %s", environment[DASHBOARD])
        try:
            if args.catalog:
                serve(args.catalog, scheduler)
            while not args.catalog:
                time.sleep(3600)
        except KeyboardInterrupt:
            pass
    return 0
