"""A real SLURM of one node, in a network namespace of its own that has only loopback."""

import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .servers import lacking, program, until

_NETWORK = "ip link set lo up && ip addr add 127.0.0.2/8 dev lo && hostname localhost"
_CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={0}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=batch Nodes=localhost Default=YES State=UP
"""


@contextmanager
def slurm():
    """Gives the words to put before a command, so that it runs on the cluster's head node."""
    for name in ("unshare", "nsenter", "ip", "munged", "slurmctld", "slurmd"):
        program(name)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))

        def start(*command, **how):
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **how)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        holding = f"{_NETWORK} && echo && exec cat"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = start("unshare", "-nu", "sh", "-c", holding, **pipes)
        if not holder.stdout.readline():
            lacking("needs the right to make namespaces")
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder))
        (folder / "munge.key").write_bytes(os.urandom(64))
        inside = ["nsenter", f"--target={holder.pid}", "--net", "--uts"]
        inside += ["env", f"SLURM_CONF={folder}/slurm.conf"]
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        munge = start(*inside, "munged", "-F", "-f", f"--socket={folder}/munge.socket", *files)
        until((folder / "munge.socket").exists, munge)
        start(*inside, "slurmctld", "-D")
        node = start(*inside, "slurmd", "-D")
        state = [*inside, "sinfo", "--noheader", "--format=%t"]
        until(lambda: subprocess.run(state, capture_output=True).stdout == b"idle\n", node, 120)
        stack.callback(subprocess.run, [*inside, "scancel", "--me"])
        yield inside
