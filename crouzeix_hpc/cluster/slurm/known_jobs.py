"""Which worker jobs a fleet counts on, by SLURM's listings and by the scheduler's workers."""

import logging
import threading
from collections import Counter
from typing import Any

from distributed import SchedulerPlugin

from .queue import ENDED, QueuedJob

logger = logging.getLogger("crouzeix_hpc")


def job_key(worker_name: object) -> str:
    """Return the job of a worker, which is named for it, with a suffix if it has several."""
    return str(worker_name).partition(":")[0]


class ConnectedJobs(SchedulerPlugin):
    """The jobs whose workers have connected. Only the scheduler's thread writes this."""

    def __init__(self, changed: threading.Event) -> None:
        self._changed = changed
        self._job_of_worker: dict[str, str] = {}
        self.ever: set[str] = set()

    def now(self) -> set[str]:
        return set(self._job_of_worker.copy().values())

    def add_worker(self, scheduler: Any, worker: str) -> None:
        key = job_key(scheduler.workers[worker].name)
        self._job_of_worker[worker] = key
        self.ever.add(key)
        self._changed.set()

    def remove_worker(self, scheduler: Any, worker: str, **_details: Any) -> None:
        self._job_of_worker.pop(worker, None)
        self._changed.set()


class KnownJobs:
    """The jobs that SLURM has listed, by their keys. Each is `active` until it is dropped."""

    def __init__(self) -> None:
        self.active: dict[str, QueuedJob] = {}
        self.unlisted: set[str] = set()  # active, but missing from the last listing
        self._dropped: set[str] = set()
        self._accounts: set[str] = set()

    def add_new(self, listed: dict[str, QueuedJob]) -> list[QueuedJob]:
        """Add and return the jobs that are listed for the first time."""
        new = [listed[key] for key in listed.keys() - self.active.keys() - self._dropped]
        for job in new:
            self.active[job.key] = job
            if job.account not in self._accounts:
                self._accounts.add(job.account)
                logger.info("Worker jobs are charged to %s.", job.payer)
        return new

    def update(self, listed: dict[str, QueuedJob], connected: set[str]) -> set[str]:
        """Take the listed states, and return the keys of the jobs that have vanished.

        One listing that leaves a job out is not believed, nor any while its worker is connected.
        """
        unlisted = self.active.keys() - listed.keys() - connected
        vanished = unlisted & self.unlisted
        self.unlisted = unlisted
        self.active = {key: listed.get(key, job) for key, job in self.active.items()}
        return vanished

    def drop(self, job: QueuedJob) -> None:
        del self.active[job.key]
        self._dropped.add(job.key)

    def drop_surplus(self, size: int) -> None:
        """Drop waiting jobs beyond this many jobs in all, as when one was listed late."""
        surplus = max(0, len(self.active) - size)
        waiting = [job for job in self.active.values() if job.state == "PENDING"]
        for job in waiting[:surplus]:
            self.drop(job)

    def to_cancel(self, listed: dict[str, QueuedJob]) -> list[QueuedJob]:
        """Return the dropped jobs that the listing still shows as living."""
        over = ENDED | {"COMPLETING"}
        return [
            job for key, job in listed.items() if key in self._dropped and job.state not in over
        ]

    def summary(self, connected: set[str]) -> str:
        def describe(job: QueuedJob) -> str:
            if job.state == "PENDING":
                return "waiting in the queue" + (f" ({job.reason})" if job.reason != "None" else "")
            if job.state in ("RUNNING", "CONFIGURING"):
                return "running" if job.key in connected else "starting"
            return f"in state {job.state}"

        states = Counter(map(describe, self.active.values()))
        return ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
