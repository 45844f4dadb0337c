"""A real one-node Slurm that the rest of the machine cannot see.

It lives in private network and mount namespaces: only loopback exists there, and /etc/slurm is a folder of
the test's own, so a Slurm that the machine already has is neither read nor changed.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

PROGRAMS = ("unshare", "nsenter", "ip", "munged", "slurmctld", "slurmd", "sbatch")
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
JobCompType=jobcomp/filetxt
JobCompLoc={home}/jobs.txt
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""
ISOLATE = """
ip link set lo up && ip address add 127.0.0.2/8 dev lo && mount --bind "$0/etc" /etc/slurm &&
echo isolated && read -r _
"""


@contextlib.contextmanager
def private_slurm():
    """Yields the command prefix that enters the cluster, and its file of completed jobs."""
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        pytest.skip(f"Slurm cannot be started without {', '.join(missing)}")
    if os.geteuid() != 0:
        pytest.skip("only root can start Slurm")
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        _configure(home)
        command = ["unshare", "--net", "--mount", "sh", "-c", ISOLATE, home]
        keeper = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if keeper.stdout.readline() != b"isolated\n":
            pytest.skip("Slurm cannot be started: this machine allows no private namespaces")
        ours = [f"--unset={name}" for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]
        inside = ["nsenter", "--net", "--mount", "--target", str(keeper.pid), "env", *ours]
        files = [f"--{name}={home}/munge.{name}" for name in ("socket", "key-file", "pid-file", "seed-file")]
        stack.enter_context(_daemon([*inside, "munged", "--foreground", "--force", *files]))
        _wait(lambda: (home / "munge.socket").exists(), home)
        stack.enter_context(_daemon([*inside, "slurmctld", "-D"]))
        stack.enter_context(_daemon([*inside, "slurmd", "-D"]))
        _wait(lambda: b"idle" in subprocess.run([*inside, "sinfo"], capture_output=True).stdout, home)
        stack.callback(subprocess.run, [*inside, "scancel", "--partition", "main"])
        yield inside, home / "jobs.txt"


def _configure(home):
    home.chmod(0o755)
    for folder in ("etc", "state", "spool"):
        (home / folder).mkdir()
    host = socket.gethostname().partition(".")[0]
    (home / "etc" / "slurm.conf").write_text(CONFIGURATION.format(host=host, home=home))
    (home / "munge.key-file").write_bytes(os.urandom(128))
    (home / "munge.key-file").chmod(0o600)


@contextlib.contextmanager
def _daemon(command):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def _wait(condition, home):
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            pytest.fail("Slurm did not start:\n" + "\n".join(log.read_text() for log in home.glob("*.log")))
        time.sleep(0.2)
