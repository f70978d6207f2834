"""A real Slurm of one node, in namespaces of its own, which nothing outside can reach or see.

Its network is loopback alone. Its first process keeps all the others: they end when it does.
"""

import contextlib
import os
import pathlib
import re
import shutil
import subprocess
import tempfile
import time

_TOOLS = ("munged", "slurmctld", "slurmd", "sbatch", "ip", "unshare", "nsenter")
_UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
_CONFIG = """\
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=localhost CPUs=8
PartitionName=main Nodes=localhost Default=YES PriorityTier=1 GraceTime=10
PartitionName=urgent Nodes=localhost PriorityTier=2
"""
# Without a second address, the resolver takes IPv4 to be unconfigured.
_START = """\
ip link set lo up
ip address add 127.0.0.2/8 dev lo
hostname localhost
munged --force --key-file=munge.key --socket="$PWD/munge.socket" --pid-file="$PWD/munged.pid" \
    --log-file="$PWD/munged.log" --seed-file="$PWD/munged.seed"
slurmctld
slurmd
echo started
read -r _
"""


def obstacle():
    """Why Slurm cannot be started here, or None."""
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"not installed: {', '.join(missing)}"
    if os.geteuid():
        return "Slurm's daemons need root"
    probe = subprocess.run([*_UNSHARE, "ip", "-brief", "link"], capture_output=True, text=True)
    if [line.split()[0] for line in probe.stdout.splitlines()] != ["lo"]:
        return f"no namespaces with loopback alone: {probe.stderr or probe.stdout}"
    return None


class Cluster:
    def __init__(self, home, keeper):
        kept = {k: v for k, v in os.environ.items() if not re.search("(?i)^slurm|^sbatch|proxy", k)}
        self._env = kept | {"SLURM_CONF": str(home / "slurm.conf")}
        spaces = {"net": "net", "uts": "uts", "mount": "mnt", "pid": "pid_for_children"}
        self._enter = ["nsenter", *(f"--{k}=/proc/{keeper}/ns/{v}" for k, v in spaces.items())]

    def start(self, *command, cwd="/", env=None):
        """Starts a command on the cluster's node."""
        return subprocess.Popen(
            [*self._enter, "env", f"--chdir={cwd}", *map(str, command)],
            env=self._env | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, *command):
        child = self.start(*command)
        output, errors = child.communicate(timeout=120)
        assert child.returncode == 0, errors
        return output


def wait_until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(0.1)


@contextlib.contextmanager
def running():
    with tempfile.TemporaryDirectory(prefix="slurm") as name:  # A socket's path must be short.
        home = pathlib.Path(name)
        (home / "slurm.conf").write_text(_CONFIG.format(home=home))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        for folder in ("state", "spool"):
            (home / folder).mkdir()
        # Leaving this block closes the shell's input, which ends it and so the whole cluster.
        with subprocess.Popen(
            [*_UNSHARE, "bash", "-ec", _START],
            cwd=home,
            env=os.environ | {"SLURM_CONF": str(home / "slurm.conf")},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        ) as keeper:
            assert keeper.stdout.readline() == b"started\n"
            cluster = Cluster(home, keeper.pid)
            wait_until(lambda: "idle" in cluster.run("sinfo", "--noheader"), 60)
            yield cluster
