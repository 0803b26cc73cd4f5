"""Real SLURM clusters on this machine, with their own munge, ports and state."""

import getpass
import os
import random
import secrets
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tests.support import lack, require, run, wait_for

CONFIGURATION = """
ClusterName={name}
SlurmctldHost={host}({near.address})
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={munge},cred_expire=5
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
NodeName=n1 NodeHostname={node} NodeAddr={far.address} Port={ports[1]} CPUs=4 RealMemory=8000
NodeName=n2 NodeHostname={node} NodeAddr={far.address} Port={ports[2]} CPUs=4 RealMemory=8000
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=INFINITE PriorityTier=2
PartitionName=scavenge Nodes=n1 MaxTime=INFINITE PriorityTier=1 GraceTime=30
PartitionName=closed Nodes=n1,n2 MaxTime=INFINITE State=DOWN
PartitionName=brief Nodes=n1,n2 MaxTime=10
PartitionName=empty Nodes="" MaxTime=INFINITE
"""
ON_LOOPBACK = "CommunicationParameters=NoInAddrAny,NoCtldInAddrAny\n"
ACCOUNTING = """
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePort={port}
AccountingStoragePass={munge}
AccountingStorageEnforce=associations,limits,qos
"""
DATABASE_DAEMON = """
AuthType=auth/munge
AuthInfo=socket={munge}
DbdHost=localhost
DbdAddr=127.0.0.1
DbdPort={ports[0]}
SlurmUser={user}
PidFile={folder}/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort={ports[1]}
StorageUser=slurm
"""


class Host(NamedTuple):
    """`enter` is what runs a command there."""

    address: str = "127.0.0.1"
    enter: tuple[str, ...] = ()
    name: str = socket.gethostname().split(".")[0]


HERE = Host()


class Slurm:
    def __init__(self, configuration, host=HERE):
        self.host = host
        self.environment = {**os.environ, "SLURM_CONF": str(configuration)}

    def __call__(self, *command, environment=None, check=True, **options):
        finished = subprocess.run(
            [*self.host.enter, *map(str, command)],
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
def daemon(command, log, environment):
    with (
        log.open("w") as file,
        subprocess.Popen(command, stdout=file, stderr=file, env=environment) as process,
    ):
        try:
            yield
        finally:
            process.terminate()


def free_ports(count):
    """Below the range from which the system gives ports to other tests' connections."""
    ports = []
    while len(ports) < count:
        port = random.SystemRandom().randrange(20000, 32000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports += [] if port in ports else [port]
    return ports


@contextmanager
def _munge():
    """Yields its socket, in a folder for all else. pytest's are too long for a socket's name."""
    with tempfile.TemporaryDirectory(prefix="slurm-") as name:
        folder = Path(name)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(1024))
        files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
        command = [require("munged"), "--foreground", "--force", *options]
        with daemon(command, folder / "munge.log", None):
            wait_for((folder / "munge.sock").exists)
            yield folder / "munge.sock"


def _configure(munge, name, extra, near=HERE, far=HERE):
    folder = munge.parent / name
    for part in ("state", "spool-n1", "spool-n2"):
        (folder / part).mkdir(parents=True)
    facts = {
        "host": near.name,
        "node": far.name,
        "user": getpass.getuser(),
        "ports": free_ports(3),
    }
    text = CONFIGURATION.format(folder=folder, munge=munge, name=name, near=near, far=far, **facts)
    (folder / "slurm.conf").write_text(text + extra)
    return Slurm(folder / "slurm.conf", near)


@contextmanager
def _running(slurm, far=HERE):
    folder = Path(slurm.environment["SLURM_CONF"]).parent
    commands = [
        [*slurm.host.enter, require("slurmctld", "sbatch"), "-D", "-i"],
        *([*far.enter, require("slurmd"), "-D", "-N", node] for node in ("n1", "n2")),
    ]
    with ExitStack() as stack:
        for index, command in enumerate(commands):
            stack.enter_context(daemon(command, folder / f"{index}.log", slurm.environment))
        wait_for(
            lambda: slurm("sinfo", "-hN", "-pmain", "-o%T", check=False).split() == ["idle"] * 2,
            60,
            lambda: "".join(log.read_text() for log in folder.glob("*.log")),
        )
        stack.callback(slurm.clear)
        yield slurm


@contextmanager
def slurm_cluster(near=HERE, far=HERE, extra=""):
    """The controller and the users are `near`; the two nodes are `far`."""
    with _munge() as munge:
        extra += ON_LOOPBACK if near == HERE else ""
        with _running(_configure(munge, "test", extra, near, far), far) as slurm:
            yield slurm


@contextmanager
def clusters_with_accounting(host):
    """The clusters `one` and `two`, with the accounts `main` (the default), `geo42` and `small`."""
    programs = [require(name) for name in ("mariadb-install-db", "mariadbd", "slurmdbd")]
    user, ports = getpass.getuser(), free_ports(2)
    with _munge() as munge, ExitStack() as stack:
        folder = munge.parent
        server = ["--no-defaults", f"--datadir={folder}/database", f"--user={user}"]
        server.append("--innodb-log-file-size=16M")
        run(programs[0], *server, "--skip-test-db")
        # With MariaDB 11.8's client, slurmdbd fails if it has to make its database.
        (folder / "database/slurm_acct_db").mkdir()
        server += ["--skip-grant-tables", "--bind-address=127.0.0.1", f"--port={ports[1]}"]
        server.append(f"--socket={folder}/database.sock")
        stack.enter_context(daemon([*host.enter, programs[1], *server], folder / "db.log", None))
        wait_for((folder / "database.sock").exists, explain=(folder / "db.log").read_text)
        extra = ACCOUNTING.format(port=ports[0], munge=munge)
        one, two = (_configure(munge, name, extra, host, host) for name in ("one", "two"))
        settings = folder / "one/slurmdbd.conf"
        settings.touch(0o600)
        settings.write_text(
            DATABASE_DAEMON.format(munge=munge, ports=ports, user=user, folder=folder)
        )
        log = folder / "slurmdbd.log"
        stack.enter_context(daemon([*host.enter, programs[2], "-D"], log, one.environment))
        wait_for(lambda: "started" in log.read_text(), explain=log.read_text)
        for change in (
            "cluster one",
            "cluster two",
            "account main,geo42,small",
            "qos large MinTRESPerJob=cpu=4",
            "qos thin MaxTRESPerNode=cpu=1",
            "qos few MaxSubmitJobsPerAccount=1",
            f"user {user} Account=main,geo42 DefaultAccount=main QOS=normal,large,thin,few",
            f"user {user} Account=small MaxSubmitJobs=2",
        ):
            one("sacctmgr", "--immediate", "add", *change.split())
        yield [stack.enter_context(_running(slurm, host)) for slurm in (one, two)]


@contextmanager
def private_host(name=HERE.name, address="127.0.0.1"):
    """A network namespace of its own, which reaches nothing."""
    ip, space = require("ip", "nft", "unshare", "nsenter"), f"crouzeix-{secrets.token_hex(4)}"
    if os.geteuid():
        lack("root, to make network namespaces")
    run(ip, "netns", "add", space)
    try:
        run(ip, "-n", space, "link", "set", "lo", "up")
        rename = ("unshare", "--uts", "sh", "-c", f'hostname {name}; exec "$@"', "-")
        if address == HERE.address:  # SLURM resolves no address on a host that has only that one
            run(ip, "-n", space, "address", "add", "127.0.0.2/8", "dev", "lo")
        # `ip netns exec` would hide the cgroups, without which slurmd does not start.
        yield Host(address, ("nsenter", f"--net=/run/netns/{space}", *rename), name)
    finally:
        run(ip, "netns", "delete", space)


@contextmanager
def two_hosts():
    """Joined by a link that both call `fabric`."""
    with private_host("login", "10.77.0.1") as near, private_host("node", "10.77.0.2") as far:
        peer = ("peer", "name", "fabric", "netns", far.enter[1].rpartition("/")[2])
        run(*near.enter, require("ip"), "link", "add", "fabric", "type", "veth", *peer)
        for host in (near, far):
            run(*host.enter, require("ip"), "address", "add", f"{host.address}/24", "dev", "fabric")
            run(*host.enter, require("ip"), "link", "set", "fabric", "up")
        yield near, far


@contextmanager
def firewall(host, rule):
    """Drops what arrives and matches, except SLURM's own traffic."""
    ours = "20000-32000"
    chain = f"type filter hook input priority 0; iif lo accept; tcp dport {ours} accept; "
    chain += f"tcp sport {ours} accept; {rule} drop;"
    run(
        *host.enter, require("nft"), "-f", "-", input=f"table ip test {{ chain in {{ {chain} }}; }}"
    )
    try:
        yield
    finally:
        run(*host.enter, require("nft"), "delete", "table", "ip", "test")
