"""Run a catalog on SLURM: python deploy/slurm.py CATALOG --interface ib0 --jobs 8

Needs the `slurm` extra. The catalog's folders, and the folder this is run from, must be on a file
system that the nodes share. Scheduler and workers use TLS with a certificate made for this run.
"""

import argparse
import gc
import logging
import shutil
import signal
import subprocess
import sys
import tempfile

import psutil
from dask_jobqueue import SLURMCluster
from distributed import Security

from evenlight.cli.main import main as evenlight
from evenlight.flows.services.stack import use_certificates
from evenlight.tasks.archive.config.catalog import open_catalog
from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.base.patience import parse_patience
from evenlight.tasks.base.sizes import parse_size
from evenlight.tasks.base.text import printable


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("catalog")
    add("--interface", required=True, choices=psutil.net_if_addrs(), help="the nodes' network")
    add("--jobs", type=int, default=4)
    add("--cores", type=int, default=8, help="for each job; one worker each")
    add("--memory", default="32GB", help="for each job")
    add("--walltime", default="08:00:00")
    add("--patience", default="3600", help="seconds to wait for the queue or an item")
    add("--queue")
    add("--account")
    return parser.parse_args()


def run(args: argparse.Namespace) -> int:
    if min(args.jobs, args.cores) < 1:
        raise InputError("jobs and cores must be at least 1")
    if not shutil.which("sbatch"):
        raise InputError("no sbatch here; run this on a node that can submit jobs")
    parse_patience(args.patience)
    open_catalog(args.catalog, None, {})  # Its faults need not wait for the queue.
    with tempfile.TemporaryDirectory(prefix=".tls-", dir=".") as certificates:
        use_certificates(certificates)
        with SLURMCluster(
            name="evenlight",
            cores=args.cores,
            processes=args.cores,
            memory=f"{parse_size(args.memory)}B",
            walltime=args.walltime,
            queue=args.queue,
            account=args.account,
            interface=args.interface,
            protocol="tls://",
            security=Security(),
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            job_script_prologue=[
                "export OPENBLAS_NUM_THREADS=1",
                "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
            ],
            silence_logs=logging.CRITICAL,
        ) as cluster:
            check_job(cluster.job_script())
            cluster.scale(jobs=args.jobs)
            flags = ["--scheduler", cluster.scheduler_address, "--patience", args.patience]
            return evenlight(["archive", args.catalog, *flags])


def check_job(script: str) -> None:
    """dask-jobqueue submits in the background, where a refusal would be a traceback and a wait."""
    trial = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
    if trial.returncode:
        raise InputError("; ".join(trial.stderr.strip().splitlines()))


def interrupt(*_: object) -> None:
    """Leave as on Ctrl-C, which cancels the jobs and deletes the key. Nothing cuts that short."""
    for number in STOPS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


STOPS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def main() -> int:
    args = arguments()
    for number in STOPS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
            signal.signal(number, interrupt)
    try:
        return run(args)
    except KeyboardInterrupt:
        return 130
    except (EvenlightError, OSError) as error:
        print(f"evenlight: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        gc.collect()  # Dask's finalizers fail if they run while the interpreter is leaving.


if __name__ == "__main__":
    sys.exit(main())
