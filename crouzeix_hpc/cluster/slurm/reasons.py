"""What to do about worker jobs that wait in the queue, by the reason that SLURM gives.

Any list of reasons is out of date, so a mistake in it must be cheap. An unknown reason is waited
on, with warnings. A known one ends the campaign only while it holds for every job, and only after
SLURM has had time to think again.
"""

import logging
import re
import time
from collections.abc import Collection

from ...errors import ClusterError
from .queue import QueuedJob

# In units of the patience. SLURM reviews its queue once a minute, and until then can show the
# reason of a moment. A request that has run before is unlikely to be impossible.
_FIRST_WARNING = 2
_IMPOSSIBLE_TIME = 3
_IMPOSSIBLE_TIME_AFTER_SUCCESS = 60
_STARTED = ("CONFIGURING", "RUNNING", "STOPPED", "SUSPENDED", "COMPLETING")
_RESOURCES = "`cores`, `memory`, `walltime` or `job-extra-directives`"
# The request itself breaks a limit, so waiting cannot help. From SLURM's job_state_reason.c.
_IMPOSSIBLE = {
    r"PartitionTimeLimit|(QOS|Assoc)MaxWall\w+": "lower `walltime`, or choose another `queue`",
    r"MaxMemPerLimit|(QOS|Assoc)MaxMem(ory)?Per(Job|Node)": "lower `memory`",
    r"(QOS|Assoc)MaxCpuPer(JobLimit|Node)": "lower `cores`",
    r"(QOS|Assoc)Max\w+Per(Job|JobLimit|Node)": f"ask for less in {_RESOURCES}",
    r"QOSMinGRES": "this QOS is for jobs with GPUs or the like, so choose another `queue` or "
    "--qos, or add --gres to `job-extra-directives`",
    r"QOSMin\w+": f"ask for more in {_RESOURCES}",
    r"PartitionConfig|BadConstraints": f"choose another `queue`, or change {_RESOURCES}",
    r"InvalidQOS|(QOS|Account)NotAllowed|.* permitted to use this partition.*": "choose "
    "another `queue`, `account` or --qos",
    r"DependencyNeverSatisfied": "remove --dependency from `job-extra-directives`",
}
# These sound final, and often are not.
_MISLEADING = {
    "InvalidAccount": "SLURM 23.11 without accounting says so of sound jobs; if yours has "
    "accounting, check `account`",
    "PartitionNodeLimit": "Its nodes may be drained or down, which `sinfo -R` shows; or the "
    "partition takes no jobs of one node",
    "JobHeldUser": "`scontrol release` lets them start",
    "JobHeldAdmin": "Only an administrator can release them",
}

logger = logging.getLogger("crouzeix_hpc")


def is_held_after_failure(job: QueuedJob) -> bool:
    """Whether the reason is like "launch failed requeued held". SLURM never releases such a job."""
    return "requeue" in job.reason.lower()


def _remedy(job: QueuedJob) -> str | None:
    """Say how to change a request that can never start. Returns None if it may start."""
    if "," in job.partition:  # the reason is that of one partition only
        return None
    return next((r for words, r in _IMPOSSIBLE.items() if re.fullmatch(words, job.reason)), None)


class Waiting:
    """Watches a fleet of which no job has started."""

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self._restart()

    def _restart(self) -> None:
        self._since = self._last_possible = time.monotonic()
        self._next_warning = _FIRST_WARNING * self.patience

    def review(self, jobs: Collection[QueuedJob], has_run_before: bool) -> None:
        if not jobs or any(job.state in _STARTED for job in jobs):
            self._restart()
            return
        now = time.monotonic()
        remedies = [_remedy(job) for job in jobs]
        reasons = sorted({job.reason for job in jobs})
        allowed = _IMPOSSIBLE_TIME_AFTER_SUCCESS if has_run_before else _IMPOSSIBLE_TIME
        if not all(remedies):
            self._last_possible = now
        elif now - self._last_possible > allowed * self.patience:
            raise ClusterError(
                f"SLURM will never start the worker jobs ({', '.join(reasons)}). "
                f"In the site's settings, {remedies[0]}"
            )
        if now - self._since > self._next_warning:
            self._next_warning = 2 * (now - self._since)
            hints = [_MISLEADING[reason] for reason in reasons if reason in _MISLEADING]
            logger.warning(
                "No worker job has started for %.0f s; SLURM's reason is %s. %s",
                now - self._since,
                ", ".join(reasons),
                ". ".join([*hints, "The campaign goes on waiting."]),
            )
