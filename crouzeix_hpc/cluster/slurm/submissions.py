"""Submitting worker jobs, and waiting for each to show in SLURM's listing.

sbatch's reply only says that a job is to be expected there.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .backoff import SubmissionBackoff
from .commands import SlurmError
from .queue import Queue, QueuedJob, SbatchReply

# In units of the patience: for a job to be listed, if sbatch took it and if sbatch may have.
_LISTING_TIME = 2
_DOUBTFUL_LISTING_TIME = 0.5

logger = logging.getLogger("crouzeix_hpc")


class _Expected(NamedTuple):
    deadline: float
    is_certain: bool  # that sbatch took the job
    reply: SbatchReply | None


class Submissions:
    """`record_queue` is called when the queue has learnt where its jobs go."""

    def __init__(
        self,
        queue: Queue,
        script: str,
        logs: Path,
        patience: float,
        record_queue: Callable[[], None],
    ) -> None:
        self.queue = queue
        self.logs = logs
        self.backoff = SubmissionBackoff(patience)
        self._script = script
        self._patience = patience
        self._record_queue = record_queue
        self._expected: list[_Expected] = []

    @property
    def unlisted(self) -> int:
        """How many jobs were submitted, or may have been, and are not listed yet."""
        return len(self._expected)

    def may_submit(self, job_count: int) -> bool:
        is_any_in_doubt = not all(each.is_certain for each in self._expected)
        return not is_any_in_doubt and self.backoff.permits(job_count)

    def submit(self, job_count: int) -> None:
        """Submit one more job, beside the `job_count` that there are."""
        try:
            reply = self.queue.submit(self._script, self.logs)
        except SlurmError as error:
            self.backoff.refuse(error, job_count)
            if error.is_passing:
                self._expect(is_certain=False, reply=None)
            verb = "may not have taken" if error.is_passing else "refused"
            logger.warning(
                "SLURM %s a worker job; going on with %d for now: %s", verb, job_count, error
            )
            return
        self.backoff.accept(job_count + 1)
        self._expect(is_certain=True, reply=reply)
        if reply and reply.cluster and self.queue.learn(reply.cluster):
            self._record_queue()

    def _expect(self, is_certain: bool, reply: SbatchReply | None) -> None:
        allowed = _LISTING_TIME if is_certain else _DOUBTFUL_LISTING_TIME
        deadline = time.monotonic() + allowed * self._patience
        self._expected.append(_Expected(deadline, is_certain, reply))

    def note_listed(self, job: QueuedJob) -> None:
        """Take a newly listed job for the one whose reply names it, or else for the oldest."""
        self.backoff.was_accepted = True
        if self._expected:
            named = (each for each in self._expected if each.reply and each.reply.id == job.id)
            self._expected.remove(next(named, self._expected[0]))

    def give_up_overdue(self) -> int:
        """Stop waiting for the jobs that are overdue. Returns how many of them sbatch had taken."""
        now = time.monotonic()
        lost = [each for each in self._expected if each.deadline < now and each.is_certain]
        self._expected = [each for each in self._expected if each.deadline >= now]
        for each in lost:
            if each.reply:
                with suppress(SlurmError):
                    self.queue.cancel([each.reply])
        return len(lost)
