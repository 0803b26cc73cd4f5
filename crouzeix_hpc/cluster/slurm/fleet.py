"""Keeping the worker jobs alive, in a thread of its own, so that a slow SLURM holds up no task.

Each round reads the listing, and makes up the difference. sbatch's reply only says that a job is
to be expected there.
"""

import logging
import re
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from distributed import SchedulerPlugin

from ...errors import ClusterError
from ..network import network_advice
from .backoff import Backoff, SubmissionBackoff
from .commands import SlurmError
from .queue import ENDED, Queue, QueuedJob, last_words
from .reasons import Waiting, is_held_after_failure

_SHORTEST_ROUND_SECONDS = 2.0
_SUBMISSIONS_PER_ROUND = 50
# Jobs in a row that may end without ever connecting. Those within one pause count as one try.
_MAX_FAILURES = 3
# In units of the patience: for a job to be listed, for its worker to join, for a fleet to regrow.
_LISTING_TIME, _DOUBTFUL_LISTING_TIME, _STARTING_TIME, _REGROWING_TIME = 2, 0.5, 6, 20
# These have begun, and may never go on.
_HALTED = ("STOPPED", "SUSPENDED")
_NOT_THE_JOBS_FAULT = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "REVOKED", *_HALTED)
_NETWORK_TROUBLE = re.compile(r"connect|timed? ?out|interface|unreachable|address", re.I)

logger = logging.getLogger("crouzeix_hpc")


def job_key(worker_name: object) -> str:
    """A worker is named for its job, with a suffix where that has several processes."""
    return str(worker_name).partition(":")[0]


class _Workers(SchedulerPlugin):
    def __init__(self, changed: threading.Event) -> None:
        self.changed = changed
        self.present: dict[str, str] = {}  # the job of each worker
        self.ever: set[str] = set()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.present[worker] = job_key(scheduler.workers[worker].name)
        self.ever.add(self.present[worker])
        self.changed.set()

    def remove_worker(self, scheduler: Any, worker: str, **_details: Any) -> None:
        self.present.pop(worker, None)
        self.changed.set()


class _Expected(NamedTuple):
    deadline: float
    is_certain: bool
    receipt: tuple[str, str] | None


class Fleet:
    """`usable` gives the jobs that the remaining work can use; no more are submitted.

    `record` is called when the queue has learnt where its jobs go.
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
        record: Callable[[], None],
    ) -> None:
        self.queue, self.script, self.logs, self.patience = queue, script, logs, patience
        self.size = self._full_size = size
        self._usable = usable
        self.summary = ""
        self.error: Exception | None = None
        self._record, self._address = record, scheduler.address
        self._changed, self._closing = threading.Event(), threading.Event()
        self._workers, self._submissions = _Workers(self._changed), SubmissionBackoff(patience)
        self._rounds = Backoff(_SHORTEST_ROUND_SECONDS, patience)
        self._listings = Backoff(patience / 6, 4 * patience)
        self._jobs: dict[str, QueuedJob] = {}  # living, and not dismissed
        self._gone: set[str] = set()
        self._absent: set[str] = set()
        self._dismissed: set[str] = set()
        self._expected: deque[_Expected] = deque()
        self._unmanned_since: dict[str, float] = {}
        self._waiting = Waiting(patience)
        self._starting_seconds = _STARTING_TIME * patience
        self._failures = self._tries = self._arrivals = 0
        self._after_failure = Backoff(patience / 3, patience)  # for a fault that passes
        self._last_failure, self._failed_at, self._accounts = "", 0.0, set[str]()
        scheduler.add_plugin(self._workers)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def dismiss(self, worker_name: str) -> None:
        self._dismissed.add(job_key(worker_name))
        self._changed.set()

    def post_mortem(self, worker_name: str) -> str | None:
        key = job_key(worker_name)
        words = last_words(self.queue.log_path(self.logs, key.partition("@")[0]))
        state = None
        with suppress(SlurmError):
            for _ in range(10):  # COMPLETING hides how it ended
                state = next((job.state for job in self.queue.listing() if job.key == key), None)
                if state != "COMPLETING":
                    break
                time.sleep(1)
        if state in _NOT_THE_JOBS_FAULT and key not in self._dismissed:
            return None
        return f"Its job ended ({state}). {words}" if state in ENDED - {"CANCELLED"} else words

    def close(self) -> None:
        """Afterwards, nothing more is submitted."""
        self._closing.set()
        self._changed.set()
        self._thread.join()

    def _serve(self) -> None:
        try:
            while not self._closing.is_set():
                self._changed.clear()
                before = self.summary
                if self._listings.is_over and (jobs := self._listing()) is not None:
                    self._review(jobs)
                    self._top_up()
                if (
                    self._expected
                    or self._absent
                    or self._count() < self._wanted()
                    or self.summary != before
                ):
                    self._rounds.reset()
                self._rounds.fail()
                self._closing.wait(_SHORTEST_ROUND_SECONDS)
                if self._changed.wait(self._rest()):
                    self._rounds.reset()
        except Exception as error:
            self.error = error

    def _rest(self) -> float:
        until = self._rounds.until
        if not self._expected and not self._submissions.permits(self._count()):
            until = min(self._submissions.backoff.until, time.monotonic() + self.patience)
        return max(until, self._listings.until) - time.monotonic()

    def _wanted(self) -> int:
        return min(self.size, self._usable())

    def _count(self) -> int:
        return len(self._jobs) + len(self._expected)

    def _listing(self) -> list[QueuedJob] | None:
        try:
            jobs = self.queue.listing()
        except SlurmError as error:
            if not (error.is_passing or self._submissions.was_accepted):
                raise ClusterError(f"SLURM does not list jobs: {error}") from None
            self._listings.fail()
            logger.warning("squeue failed; again in %.0f s: %s", self._listings.pause, error)
            if not self._workers.present:
                self._submissions.hold_out(f"SLURM does not list jobs: {error}", True)
            return None
        self._listings.reset()
        return jobs

    def _review(self, listing: list[QueuedJob]) -> None:
        if len(self._workers.ever) > self._arrivals:
            self._arrivals, self._failures, self._tries = len(self._workers.ever), 0, 0
            self._after_failure.reset()
        listed = {job.key: job for job in listing if job.state != "REVOKED"}
        manned = set(self._workers.present.copy().values())
        for key in listed.keys() - self._jobs.keys() - self._gone:
            self._welcome(listed[key])
        # One listing that leaves a job out is not believed, nor any while its worker is here.
        absent = self._jobs.keys() - listed.keys() - manned
        vanished, self._absent = absent & self._absent, absent
        for key, known in list(self._jobs.items()):
            job = self._jobs[key] = listed.get(key, known)
            if job.state in ENDED or key in vanished:
                self._write_off(job, f"ended ({job.state if key in listed else 'unlisted'})")
            elif key in self._dismissed:
                self._write_off(job, "is stuck")
            elif job.state != "RUNNING" and is_held_after_failure(job):
                self._write_off(job, f"is held by SLURM ({job.reason})")
            elif job.state == "COMPLETING" and key in self._workers.ever:
                self._write_off(job, "ended (COMPLETING)")
            else:
                self._mind_start(job, key in manned)
        self._forget_expected()
        self._cancel_unwanted(listed)
        self._summarize(manned)
        self._judge_failures(manned)
        if self._jobs:
            self._submissions.relent()
        self._waiting.review(self._jobs.values(), has_run_before=bool(self._workers.ever))

    def _welcome(self, job: QueuedJob) -> None:
        self._jobs[job.key] = job
        self._submissions.was_accepted = True
        if self._expected:
            named = (e for e in self._expected if e.receipt and e.receipt[0] == job.id)
            self._expected.remove(next(named, self._expected[0]))
        if job.account not in self._accounts:
            self._accounts.add(job.account)
            logger.info("Worker jobs are charged to %s.", job.payer)

    def _mind_start(self, job: QueuedJob, is_manned: bool) -> None:
        """A job can hang or be halted before its worker joins, or outlive one that was cut off."""
        if is_manned or job.state not in ("RUNNING", *_HALTED):
            self._unmanned_since.pop(job.key, None)
            return
        waited = time.monotonic() - self._unmanned_since.setdefault(job.key, time.monotonic())
        is_starting = job.state == "RUNNING" and job.key not in self._workers.ever
        if waited > (self._starting_seconds if is_starting else 2 * self.patience):
            if is_starting:  # the site may only be slow
                self._starting_seconds *= 2
            self._dismissed.add(job.key)
            self._write_off(
                job, f"is {job.state}" if job.state in _HALTED else f"ran for {waited:.0f} s"
            )

    def _write_off(self, job: QueuedJob, fate: str) -> None:
        del self._jobs[job.key]
        self._gone.add(job.key)
        self._unmanned_since.pop(job.key, None)
        if job.key in self._workers.ever or job.state in _NOT_THE_JOBS_FAULT:
            sequel = "is being replaced" if self._count() < self._wanted() else "is not needed"
            logger.info("Worker job %s %s, and %s.", job.id, fate, sequel)
            return
        if is_held_after_failure(job):  # it has no log
            self._fail(f"job {job.id} {fate}. Its node could not start it; see `sinfo -R`")
            return
        words = last_words(self.queue.log_path(self.logs, job.id))
        report = f"job {job.id} {fate} without connecting. {words}"
        if _NETWORK_TROUBLE.search(words.partition("ends with")[2]) or job.state == "RUNNING":
            report += f". It was to reach {self._address}. {network_advice()}"
        self._fail(report)

    def _fail(self, report: str) -> None:
        logger.warning("Worker %s", report)
        self._failures += 1
        if self._after_failure.is_over:
            self._tries += 1
            self._after_failure.fail()
        self._last_failure, self._failed_at = report, time.monotonic()
        if self._failures >= _MAX_FAILURES and self._workers.present and self.size > 1:
            self.size -= 1  # others work, so this may be one bad node
            logger.warning("The fleet shrinks to %d worker jobs for a while.", self.size)

    def _forget_expected(self) -> None:
        for expected in [e for e in self._expected if e.deadline < time.monotonic()]:
            self._expected.remove(expected)
            if not expected.is_certain:
                continue
            if expected.receipt:
                with suppress(SlurmError):
                    self.queue.cancel([QueuedJob(*expected.receipt, "", "", "", "", "")])
            self._fail(f"job accepted by sbatch never showed in `squeue --name={self.queue.name}`")

    def _cancel_unwanted(self, listed: dict[str, QueuedJob]) -> None:
        """Cancel written-off and surplus jobs, again each round until the listing shows it."""
        waiting = [job for job in self._jobs.values() if job.state == "PENDING"]
        for job in waiting[: max(0, len(self._jobs) - self._full_size)]:  # one that came late
            del self._jobs[job.key]
            self._gone.add(job.key)
        over = ENDED | {"COMPLETING"}
        unwanted = [
            job for key, job in listed.items() if key in self._gone and job.state not in over
        ]
        try:
            self.queue.cancel(unwanted)
        except SlurmError as error:
            logger.warning("scancel failed, and will be tried again: %s", error)

    def _summarize(self, manned: set[str]) -> None:
        def describe(job: QueuedJob) -> str:
            if job.state == "PENDING":
                return "waiting in the queue" + (f" ({job.reason})" if job.reason != "None" else "")
            if job.state in ("RUNNING", "CONFIGURING"):
                return "running" if job.key in manned else "starting"
            return f"in state {job.state}"

        states = Counter(map(describe, self._jobs.values()))
        summary = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
        if summary and summary != self.summary:
            logger.info("Worker jobs: %s", summary)
        self.summary = summary

    def _judge_failures(self, manned: set[str]) -> None:
        if self._tries >= _MAX_FAILURES and not manned and not self._unmanned_since:
            raise ClusterError(
                f"{self._failures} worker jobs in a row failed; {self._last_failure}"
            )
        if time.monotonic() - self._failed_at > _REGROWING_TIME * self.patience:
            self.size = self._full_size

    def _top_up(self) -> None:
        if self._tries >= _MAX_FAILURES and not self._workers.present:
            return  # those that are starting decide
        if not self._after_failure.is_over:
            return
        for _ in range(_SUBMISSIONS_PER_ROUND):
            count = self._count()
            is_in_doubt = not all(expected.is_certain for expected in self._expected)
            if count >= self._wanted() or is_in_doubt or self._closing.is_set():
                return
            if not self._submissions.permits(count):
                return
            self._submit(count)

    def _submit(self, count: int) -> None:
        try:
            receipt = self.queue.submit(self.script, self.logs)
        except SlurmError as error:
            self._submissions.refuse(error, count)
            if error.is_passing:
                self._expect(_DOUBTFUL_LISTING_TIME, False, None)
            verb = "may not have taken" if error.is_passing else "refused"
            logger.warning(
                "SLURM %s a worker job; going on with %d for now: %s", verb, count, error
            )
            return
        self._submissions.accept(count + 1)
        self._expect(_LISTING_TIME, True, receipt)
        if receipt and receipt[1] and self.queue.learn(receipt[1]):
            self._record()

    def _expect(
        self, time_allowed: float, is_certain: bool, receipt: tuple[str, str] | None
    ) -> None:
        deadline = time.monotonic() + time_allowed * self.patience
        self._expected.append(_Expected(deadline, is_certain, receipt))
