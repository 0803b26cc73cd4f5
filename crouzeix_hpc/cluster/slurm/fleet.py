"""Keeping the worker jobs alive, in a thread of its own, so that a slow SLURM holds up no task.

Each round reads SLURM's listing, drops the jobs that are of no more use, and submits the missing.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import ClusterError
from .backoff import Backoff
from .commands import SlurmError
from .failures import HALTED, Failures, WorkerTimeouts, describe_failure
from .known_jobs import ConnectedJobs, KnownJobs, job_key
from .queue import ENDED, Queue, QueuedJob, last_words
from .reasons import Waiting, is_held_after_failure
from .submissions import Submissions

_SHORTEST_ROUND_SECONDS = 2.0
_SUBMISSIONS_PER_ROUND = 50
_NOT_THE_JOBS_FAULT = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "REVOKED", *HALTED)

logger = logging.getLogger("crouzeix_hpc")


class _Shared:
    """The state that the driver's thread and the fleet's thread share."""

    def __init__(self) -> None:
        self.changed = threading.Event()  # it ends the pause between two rounds
        self.closing = threading.Event()
        self.stuck_jobs: set[str] = set()
        self.summary = ""
        self.error: Exception | None = None


class _Rounds:
    """The work of the fleet's thread."""

    def __init__(
        self,
        shared: _Shared,
        scheduler: Any,
        submissions: Submissions,
        size: int,
        usable: Callable[[], int],
        patience: float,
    ) -> None:
        self._shared = shared
        self._submissions = submissions
        self._queue = submissions.queue
        self._usable = usable
        self._patience = patience
        self._address = scheduler.address

        self._jobs = KnownJobs()
        self._connected = ConnectedJobs(shared.changed)
        self._arrivals = 0  # how many jobs had ever connected at the last round
        self._failures = Failures(size, patience)
        self._timeouts = WorkerTimeouts(patience)
        self._waiting = Waiting(patience)
        self._round_pause = Backoff(_SHORTEST_ROUND_SECONDS, patience)
        self._listing_pause = Backoff(patience / 6, 4 * patience)
        scheduler.add_plugin(self._connected)

    @property
    def _job_count(self) -> int:
        return len(self._jobs.active) + self._submissions.unlisted

    @property
    def _needs_jobs(self) -> bool:
        return self._job_count < min(self._failures.size, self._usable())

    def run(self) -> None:
        shared = self._shared
        try:
            while not shared.closing.is_set():
                shared.changed.clear()
                summary = shared.summary
                listing = self._listing()
                if listing is not None:
                    self._review(listing)
                    self._submit_missing()
                self._pause(has_changed=shared.summary != summary)
        except Exception as error:
            shared.error = error

    def _pause(self, has_changed: bool) -> None:
        """Wait for the next round: the longer nothing happens, the longer."""
        is_unsettled = self._submissions.unlisted or self._jobs.unlisted or self._needs_jobs
        if is_unsettled or has_changed:
            self._round_pause.reset()
        self._round_pause.fail()
        self._shared.closing.wait(_SHORTEST_ROUND_SECONDS)

        until = self._round_pause.until
        refusals = self._submissions.backoff
        if not self._submissions.unlisted and not refusals.permits(self._job_count):
            until = min(refusals.backoff.until, time.monotonic() + self._patience)
        until = max(until, self._listing_pause.until)
        if self._shared.changed.wait(until - time.monotonic()):
            self._round_pause.reset()

    def _listing(self) -> list[QueuedJob] | None:
        """Ask SLURM for the jobs. Returns None if it fails, or has failed only just now."""
        if not self._listing_pause.is_over:
            return None
        try:
            listing = self._queue.listing()
        except SlurmError as error:
            problem = f"SLURM does not list jobs: {error}"
            if not (error.is_passing or self._submissions.backoff.was_accepted):
                raise ClusterError(problem) from None
            self._listing_pause.fail()
            logger.warning("squeue failed; again in %.0f s: %s", self._listing_pause.pause, error)
            if not self._connected.now():
                self._submissions.backoff.endure(problem, may_pass=True)
            return None
        self._listing_pause.reset()
        return listing

    def _review(self, listing: list[QueuedJob]) -> None:
        if len(self._connected.ever) > self._arrivals:
            self._arrivals = len(self._connected.ever)
            self._failures.reset()
        listed = {job.key: job for job in listing if job.state != "REVOKED"}
        connected = self._connected.now()

        for job in self._jobs.add_new(listed):
            self._submissions.note_listed(job)
        vanished = self._jobs.update(listed, connected)
        for job in list(self._jobs.active.values()):
            if job.key in vanished:
                self._drop(job, "ended (unlisted)")
            elif fate := self._fate(job, has_worker=job.key in connected):
                self._drop(job, fate)
        for _ in range(self._submissions.give_up_overdue()):
            command = f"squeue --name={self._queue.name}"
            self._note_failure(f"job accepted by sbatch never showed in `{command}`")
        self._cancel_unwanted(listed)

        self._publish(self._jobs.summary(connected))
        self._failures.review(may_get_workers=bool(connected) or self._timeouts.is_any_running)
        if self._jobs.active:
            self._submissions.backoff.note_living_job()
        self._waiting.review(self._jobs.active.values(), has_run_before=bool(self._connected.ever))

    def _fate(self, job: QueuedJob, has_worker: bool) -> str | None:
        """Say why the job is of no more use, if that is so."""
        had_worker = job.key in self._connected.ever
        if job.state in ENDED:
            return f"ended ({job.state})"
        if job.key in self._shared.stuck_jobs:
            return "is stuck"
        if job.state != "RUNNING" and is_held_after_failure(job):
            return f"is held by SLURM ({job.reason})"
        if job.state == "COMPLETING" and had_worker:
            return "ended (COMPLETING)"
        fate = self._timeouts.check(job, has_worker, had_worker)
        if fate:
            self._shared.stuck_jobs.add(job.key)
        return fate

    def _drop(self, job: QueuedJob, fate: str) -> None:
        self._jobs.drop(job)
        self._timeouts.cancel(job)
        if job.key in self._connected.ever or job.state in _NOT_THE_JOBS_FAULT:
            sequel = "is being replaced" if self._needs_jobs else "is not needed"
            logger.info("Worker job %s %s, and %s.", job.id, fate, sequel)
        else:
            log = self._queue.log_path(self._submissions.logs, job.id)
            self._note_failure(describe_failure(job, fate, log, self._address))

    def _note_failure(self, report: str) -> None:
        self._failures.add(report, has_workers=bool(self._connected.now()))

    def _cancel_unwanted(self, listed: dict[str, QueuedJob]) -> None:
        """Cancel dropped and surplus jobs, again in each round until the listing shows it."""
        self._jobs.drop_surplus(self._failures.full_size)
        try:
            self._queue.cancel(self._jobs.to_cancel(listed))
        except SlurmError as error:
            logger.warning("scancel failed, and will be tried again: %s", error)

    def _publish(self, summary: str) -> None:
        if summary and summary != self._shared.summary:
            logger.info("Worker jobs: %s", summary)
        self._shared.summary = summary

    def _submit_missing(self) -> None:
        if not self._failures.allow_submission(has_workers=bool(self._connected.now())):
            return
        for _ in range(_SUBMISSIONS_PER_ROUND):
            is_wanted = self._needs_jobs and not self._shared.closing.is_set()
            if not (is_wanted and self._submissions.may_submit(self._job_count)):
                return
            self._submissions.submit(self._job_count)


class Fleet:
    """The worker jobs of a campaign, as the driver's thread sees them.

    It keeps `size` jobs alive, but submits no more than `usable` says that the work can use.
    `record_queue` is called when the queue has learnt where its jobs go.
    """

    def __init__(
        self,
        scheduler: Any,
        queue: Queue,
        script: str,
        logs: Path,
        size: int,
        usable: Callable[[], int],
        patience: float,
        record_queue: Callable[[], None],
    ) -> None:
        self._queue = queue
        self._logs = logs
        self._shared = _Shared()
        submissions = Submissions(queue, script, logs, patience, record_queue)
        rounds = _Rounds(self._shared, scheduler, submissions, size, usable, patience)
        self._thread = threading.Thread(target=rounds.run, daemon=True)
        self._thread.start()

    @property
    def summary(self) -> str:
        """How many jobs are in each state, in words."""
        return self._shared.summary

    @property
    def error(self) -> Exception | None:
        """What has ended the fleet's thread, and so should end the campaign."""
        return self._shared.error

    def replace_job_of(self, worker_name: str) -> None:
        self._shared.stuck_jobs.add(job_key(worker_name))
        self._shared.changed.set()

    def post_mortem(self, worker_name: str) -> str | None:
        """Say how a worker's job has ended. Returns None if that was none of its doing."""
        key = job_key(worker_name)
        job_id, _, _ = key.partition("@")
        words = last_words(self._queue.log_path(self._logs, job_id))
        state = None
        with suppress(SlurmError):
            for _ in range(10):  # COMPLETING hides how it ended
                state = next((job.state for job in self._queue.listing() if job.key == key), None)
                if state != "COMPLETING":
                    break
                time.sleep(1)
        if state in _NOT_THE_JOBS_FAULT and key not in self._shared.stuck_jobs:
            return None
        return f"Its job ended ({state}). {words}" if state in ENDED - {"CANCELLED"} else words

    def close(self) -> None:
        """End the thread, after which nothing more is submitted."""
        self._shared.closing.set()
        self._shared.changed.set()
        self._thread.join()
