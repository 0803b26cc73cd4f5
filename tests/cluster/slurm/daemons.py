"""Two real SLURM nodes on this machine, with their own munge, ports and state."""

import getpass
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support import require, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
ReturnToService=2
SchedulerParameters=batch_sched_delay=0,sched_interval=1
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=4 RealMemory=8000
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=4 RealMemory=8000
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=INFINITE PriorityTier=2
PartitionName=scavenge Nodes=n1 MaxTime=INFINITE PriorityTier=1 GraceTime=30
PartitionName=closed Nodes=n1,n2 MaxTime=INFINITE State=DOWN
"""


class Slurm:
    def __init__(self, configuration):
        self.environment = {**os.environ, "SLURM_CONF": str(configuration)}

    def __call__(self, *command, environment=None, check=True, **options):
        finished = subprocess.run(
            list(map(str, command)),
            env={**self.environment, **(environment or {})},
            capture_output=True,
            text=True,
            **options,
        )
        assert finished.returncode == 0 or not check, finished.stderr
        return finished.stdout.strip()

    def facts(self, job):
        words = self("scontrol", "show", "job", job).split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def workers(self, states="PENDING,RUNNING"):
        lines = self("squeue", "-ah", f"--states={states}", "--format=%i %j").splitlines()
        return [line.split()[0] for line in lines if " crouzeix-" in line]

    def clear(self):
        """Cancels every job of this private cluster."""
        self("scancel", f"--user={os.getuid()}")
        wait_for(lambda: not self("squeue", "-ah"))


@contextmanager
def _daemon(command, log, environment):
    with (
        log.open("w") as file,
        subprocess.Popen(command, stdout=file, stderr=file, env=environment) as daemon,
    ):
        try:
            yield
        finally:
            daemon.terminate()


@contextmanager
def slurm_cluster():
    programs = {name: require(name) for name in ("slurmctld", "slurmd", "munged", "sbatch")}
    with ExitStack() as stack:
        # pytest's folders are too long for a socket's name.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        with ExitStack() as sockets:
            servers = [
                sockets.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)
            ]
            ports = [server.getsockname()[1] for server in servers]
        for name in ("state", "spool-n1", "spool-n2"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(1024))
        host, user = socket.gethostname().split(".")[0], getpass.getuser()
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(folder=folder, ports=ports, host=host, user=user)
        )
        slurm = Slurm(folder / "slurm.conf")
        files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "seed-file": "seed"}
        munge = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
        commands = [
            [programs["munged"], "--foreground", "--force", *munge],
            [programs["slurmctld"], "-D"],
            *([programs["slurmd"], "-D", "-N", node] for node in ("n1", "n2")),
        ]
        for index, command in enumerate(commands):
            stack.enter_context(_daemon(command, folder / f"{index}.log", slurm.environment))
            wait_for((folder / "munge.sock").exists)
        wait_for(
            lambda: (
                slurm("sinfo", "-hN", "-pmain", "--format=%T", check=False).split() == ["idle"] * 2
            ),
            60,
            lambda: "".join(log.read_text() for log in folder.glob("*.log")),
        )
        stack.callback(slurm.clear)
        yield slurm
