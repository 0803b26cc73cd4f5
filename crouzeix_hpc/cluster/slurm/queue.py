"""The jobs of one fleet in SLURM's queue. They share a name, and the listing is the truth."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .commands import SlurmError, run_slurm

# squeue(1), JOB STATE CODES. Any other state, known or not, is that of a living job.
ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
ENDED |= {"OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"}
_FIELDS = "JobID Cluster State Account Partition RestartCnt Reason"
_ROW = re.compile(r"^\s*(\d+)\|([^|]*)\|([A-Z_]+)\|([^|]*)\|([^|]*)\|(\d+)\|(.*)\|\s*$", re.M)
_ERROR = r"Error\b|Fatal Python|Killed|Illegal instruction|exceeded|oom.kill"
_SBATCH_REPLY = re.compile(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", re.M)


class SbatchReply(NamedTuple):
    """A job as sbatch has named it."""

    id: str
    cluster: str


class QueuedJob(NamedTuple):
    id: str
    cluster: str
    state: str
    account: str
    partition: str
    restarts: str
    reason: str

    @property
    def key(self) -> str:
        """The job's id with its cluster, since ids repeat among clusters. Its worker has this
        name."""
        return f"{self.id}@{self.cluster}"

    @property
    def payer(self) -> str:
        return "no account" if self.account in ("", "(null)") else f"account {self.account}"


def _on(clusters: str) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


def list_jobs(clusters: str, *filters: str) -> list[QueuedJob]:
    """List the jobs, with those that ended in the last minutes. Other lines of output are
    skipped."""
    layout = ",".join(f"{field}:|" for field in _FIELDS.split())
    where = _on(clusters) or ["--federation"]
    options = [*where, "--states=all", f"--Format={layout}"]
    return [QueuedJob(*row) for row in _ROW.findall(run_slurm("squeue", "-ah", *options, *filters))]


@dataclass
class Queue:
    name: str
    clusters: str = ""  # as for --clusters; empty for the local one

    def __post_init__(self) -> None:
        self._requested = self.clusters

    def listing(self) -> list[QueuedJob]:
        return list_jobs(self.clusters, f"--user={os.getuid()}", f"--name={self.name}")

    def submit(self, script: str, logs: Path, *options: str) -> SbatchReply | None:
        """Submit a job. Returns the id and cluster that sbatch names, which are only a hint."""
        # On the command line the path needs no quoting, and overrides the script's.
        log = str(self.log_path(logs, "\0")).replace("%", "%%").replace("\0", "%j")
        command = ["sbatch", "--parsable", "--no-requeue", f"--job-name={self.name}"]
        command += [*_on(self._requested), f"--output={log}", f"--error={log}", *options]
        replies = _SBATCH_REPLY.findall(run_slurm(*command, script=script))
        return SbatchReply(*replies[0]) if len(replies) == 1 else None

    def learn(self, cluster: str) -> bool:
        """Note that jobs have gone to this cluster, as a site's sbatch may arrange. Returns whether
        that is news."""
        known = self.clusters.split(",") if self.clusters else []
        is_news = cluster not in known and "all" not in known
        if is_news:
            self.clusters = ",".join([*known, cluster])
        return is_news

    def log_path(self, logs: Path, job_id: str) -> Path:
        return logs / f"{self.name}-{job_id}.log"

    def cancel(self, jobs: Iterable[QueuedJob | SbatchReply]) -> None:
        """Cancel these jobs, cluster by cluster, since scancel takes only one."""
        jobs = list(jobs)
        for cluster in {job.cluster for job in jobs}:
            ids = [job.id for job in jobs if job.cluster == cluster]
            run_slurm("scancel", "--quiet", *_on(self.clusters and cluster), *ids)

    def cancel_all(self) -> None:
        clusters = self.clusters.split(",")
        if "all" in clusters:
            clusters = sorted({job.cluster for job in self.listing()})
        failure = None
        for cluster in clusters:
            try:
                run_slurm("scancel", *_on(cluster), f"--user={os.getuid()}", f"--name={self.name}")
            except SlurmError as error:
                failure = error
        if failure:
            raise failure


def last_words(log: Path) -> str:
    """Return a sentence on a job's log, with its last error or else its last line."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - 65536))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return f"Its log {log} is missing: can the nodes write to that folder?"
    if not lines:
        return f"Its log {log} is empty"
    errors = [line for line in lines if re.search(_ERROR, line)]
    return f"Its log {log} ends with: {(errors or lines)[-1].strip()[:500]}"
