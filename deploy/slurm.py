"""Run a catalog on SLURM: python deploy/slurm.py CATALOG --interface ib0 --jobs 8

Needs the `slurm` extra. The catalog's folders, and the folder this is run from, must be on a file
system that the nodes share. Scheduler and workers use TLS with a certificate made for this run.
"""

import argparse
import sys
import tempfile

from dask_jobqueue import SLURMCluster
from distributed import Security

from evenlight.cli.main import main
from evenlight.flows.services.stack import use_certificates

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("catalog")
parser.add_argument("--interface", required=True, help="the network that the nodes share")
parser.add_argument("--jobs", type=int, default=4)
parser.add_argument("--cores", type=int, default=8, help="for each job; one worker each")
parser.add_argument("--memory", default="32GB", help="for each job")
parser.add_argument("--walltime", default="08:00:00")
parser.add_argument("--patience", default="3600", help="seconds to wait for the queue or an item")
parser.add_argument("--queue")
parser.add_argument("--account")
args = parser.parse_args()

with tempfile.TemporaryDirectory(prefix=".tls-", dir=".") as certificates:
    use_certificates(certificates)
    with SLURMCluster(
        name="evenlight",
        n_workers=args.jobs * args.cores,
        cores=args.cores,
        processes=args.cores,
        memory=args.memory,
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
    ) as cluster:
        flags = ["--scheduler", cluster.scheduler_address, "--patience", args.patience]
        code = main(["archive", args.catalog, *flags])
sys.exit(code)
