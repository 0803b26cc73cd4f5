"""Worker jobs whose workers do not connect: when to give a job up, and when the campaign."""

import logging
import re
import time
from pathlib import Path

from ...errors import ClusterError
from ..network import network_advice
from .backoff import Backoff
from .queue import QueuedJob, last_words
from .reasons import is_held_after_failure

# So many jobs in a row may end without ever connecting. Those within one pause count as one try.
_MOST_FAILURES = 3
# In units of the patience: for a new worker to join, for a job without a worker to end or go on,
# and for a fleet that has shrunk to grow again.
_STARTING_TIME = 6
_LINGERING_TIME = 2
_REGROWING_TIME = 20
# A job in these states has begun, and may never go on.
HALTED = ("STOPPED", "SUSPENDED")
_NETWORK_TROUBLE = re.compile(r"connect|timed? ?out|interface|unreachable|address", re.I)

logger = logging.getLogger("crouzeix_hpc")


def describe_failure(job: QueuedJob, fate: str, log: Path, scheduler_address: str) -> str:
    """Say what became of a job whose worker never connected, and what its log shows."""
    if is_held_after_failure(job):  # it has no log
        return f"job {job.id} {fate}. Its node could not start it; see `sinfo -R`"
    words = last_words(log)
    report = f"job {job.id} {fate} without connecting. {words}"
    _, _, last_line = words.partition("ends with")
    if _NETWORK_TROUBLE.search(last_line) or job.state == "RUNNING":
        report += f". It was to reach {scheduler_address}. {network_advice()}"
    return report


class WorkerTimeouts:
    """Times the jobs that have begun and have no worker.

    Such a job may hang or be halted before its worker joins, or outlive a worker that was cut off.
    """

    def __init__(self, patience: float) -> None:
        self._starting_seconds = _STARTING_TIME * patience
        self._lingering_seconds = _LINGERING_TIME * patience
        self._without_worker_since: dict[str, float] = {}

    @property
    def is_any_running(self) -> bool:
        return bool(self._without_worker_since)

    def cancel(self, job: QueuedJob) -> None:
        self._without_worker_since.pop(job.key, None)

    def check(self, job: QueuedJob, has_worker: bool, had_worker: bool) -> str | None:
        """Return the job's fate if it has been without a worker for too long."""
        has_begun = job.state == "RUNNING" or job.state in HALTED
        if has_worker or not has_begun:
            self.cancel(job)
            return None
        now = time.monotonic()
        waited = now - self._without_worker_since.setdefault(job.key, now)
        is_starting = job.state == "RUNNING" and not had_worker
        allowed = self._starting_seconds if is_starting else self._lingering_seconds
        if waited <= allowed:
            return None
        if is_starting:  # the site may only be slow
            self._starting_seconds *= 2
        return f"is {job.state}" if job.state in HALTED else f"ran for {waited:.0f} s"


class Failures:
    """Counts the jobs in a row that have failed, and shrinks the fleet while others work."""

    def __init__(self, full_size: int, patience: float) -> None:
        self.full_size = full_size
        self.size = full_size
        self._regrowing_seconds = _REGROWING_TIME * patience
        self._pause = Backoff(patience / 3, patience)  # for a fault that passes
        self._count = 0
        self._tries = 0
        self._last_report = ""
        self._last_time = 0.0

    def reset(self) -> None:
        """Begin the count again, since a new worker has connected."""
        self._count = 0
        self._tries = 0
        self._pause.reset()

    def add(self, report: str, has_workers: bool) -> None:
        logger.warning("Worker %s", report)
        self._count += 1
        if self._pause.is_over:
            self._tries += 1
            self._pause.fail()
        self._last_report = report
        self._last_time = time.monotonic()
        if self._count >= _MOST_FAILURES and has_workers and self.size > 1:
            self.size -= 1  # others work, so this may be one bad node
            logger.warning("The fleet shrinks to %d worker jobs for a while.", self.size)

    def review(self, may_get_workers: bool) -> None:
        """End the campaign if too many tries have failed, or let the fleet grow after a while."""
        if self._tries >= _MOST_FAILURES and not may_get_workers:
            raise ClusterError(f"{self._count} worker jobs in a row failed; {self._last_report}")
        if time.monotonic() - self._last_time > self._regrowing_seconds:
            self.size = self.full_size

    def allow_submission(self, has_workers: bool) -> bool:
        """Whether a batch job may be submitted now.

        After too many tries, the jobs that are still starting decide.
        """
        is_given_up = self._tries >= _MOST_FAILURES and not has_workers
        return self._pause.is_over and not is_given_up
