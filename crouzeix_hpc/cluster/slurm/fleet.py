"""Keeping the worker jobs alive. dask-jobqueue submits them once, and never looks again."""

import itertools
import logging
import time
from collections import Counter
from typing import Any

from distributed import SchedulerPlugin

from ...errors import ClusterError
from .commands import QueueEntry, jobs_named
from .worker_job import Ledger

_POLL_SECONDS = 5.0
_SUBMISSIONS_PER_POLL = 50
# Jobs in a row that may end without ever connecting.
_MAX_FAILURES = 3
# After an accepted job, a refusal may be a passing quota or a busy controller.
_REFUSAL_PAUSE_SECONDS, _MAX_REFUSALS = 30.0, 10
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "REQUEUED", "RESIZING", "STOPPED")
_NOT_THE_JOBS_FAULT = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")

logger = logging.getLogger("crouzeix_hpc")


class _Arrivals(SchedulerPlugin):
    def __init__(self) -> None:
        self.names: set[str] = set()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        self.names |= {name, name.rpartition("-")[0]}  # a job's processes get suffixes


class Fleet:
    def __init__(self, cluster: Any, ledger: Ledger, size: int) -> None:
        self.cluster, self.ledger, self.size = cluster, ledger, size
        self.summary = ""
        self._arrivals = _Arrivals()
        cluster.scheduler.add_plugin(self._arrivals)
        self._next_poll = self._next_submission = 0.0
        self._failures = self._refusals = self._arrivals_seen = 0
        self._was_accepted, self._serials = False, itertools.count(1)

    def maintain(self) -> None:
        self._was_accepted |= bool(self.ledger.submitted)
        self._hear_refusals()
        if time.monotonic() >= self._next_poll:
            self._next_poll = time.monotonic() + _POLL_SECONDS
            self._review_jobs()
        if time.monotonic() >= self._next_submission:
            # One job goes alone, so that a bad request is refused once.
            room = len(self.ledger.submitted) + _SUBMISSIONS_PER_POLL if self._was_accepted else 1
            self._grow(min(self.size, room))

    def _grow(self, size: int) -> None:
        """`scale` alone would reuse a dead job's name, and then take that job for its successor."""
        specification = self.cluster.worker_spec
        if len(specification) < size:
            while len(specification) < size:
                specification[f"job{next(self._serials)}"] = self.cluster.new_spec
            self.cluster.scale(jobs=size)

    def _hear_refusals(self) -> None:
        if not (refused := dict(self.ledger.refused)):
            return
        for name in refused:
            del self.ledger.refused[name]
            self.cluster.worker_spec.pop(name, None)
        self._refusals = 0 if self.ledger.submitted else self._refusals + 1
        words = f"SLURM refused a worker job: {refused.popitem()[1]}"
        if not self._was_accepted or self._refusals > _MAX_REFUSALS:
            raise ClusterError(words)
        logger.warning("%s; trying again later", words)
        self._next_submission = time.monotonic() + _REFUSAL_PAUSE_SECONDS

    def _review_jobs(self) -> None:
        jobs = dict(self.ledger.submitted)  # copied first: a later job may not be in the listing
        if not jobs:
            self._next_poll = 0.0
            return
        try:
            queue = jobs_named(self.ledger.fleet_name)
        except ClusterError as error:
            logger.warning("squeue failed, and will be asked again: %s", error)
            # A failing squeue blocks for seconds, in which no task is submitted.
            self._next_poll = time.monotonic() + 12 * _POLL_SECONDS
            return
        if len(self._arrivals.names) > self._arrivals_seen:
            self._arrivals_seen, self._failures = len(self._arrivals.names), 0
        states: Counter[str] = Counter()
        for name, job_id in jobs.items():
            entry = queue.get(job_id, QueueEntry("GONE", ""))
            has_connected = name in self._arrivals.names
            if entry.state == "PENDING":
                reason = "" if entry.reason == "None" else f" ({entry.reason})"
                states[f"waiting in the queue{reason}"] += 1
            elif entry.state in _ALIVE:
                states["running" if has_connected else "starting"] += 1
            elif entry.state != "COMPLETING" or has_connected:
                self._write_off(name, job_id, entry.state, has_connected)
        summary = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
        if summary and summary != self.summary:
            logger.info("Worker jobs: %s", summary)
        self.summary = summary

    def _write_off(self, name: str, job_id: str, state: str, has_connected: bool) -> None:
        del self.ledger.submitted[name]
        self.cluster.worker_spec.pop(name, None)
        if has_connected or state in _NOT_THE_JOBS_FAULT:
            logger.info("Worker job %s ended (%s), and is being replaced.", job_id, state)
            return
        log = self.ledger.log_path(job_id)
        lines = log.read_text(errors="replace").strip().splitlines() if log.is_file() else []
        evidence = f"ends with: {lines[-1]}" if lines else "is empty or missing"
        report = f"job {job_id} ended ({state}) without connecting. Its log {log} {evidence}"
        self._failures += 1
        if self._failures >= _MAX_FAILURES:
            if not self.cluster.scheduler.workers:
                raise ClusterError(f"{self._failures} worker jobs in a row failed; {report}")
            self.size = max(1, self.size - 1)  # others work, so this may be one bad node
        logger.warning("Worker %s", report)
