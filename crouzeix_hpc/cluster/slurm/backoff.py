"""When to ask SLURM again after it failed, and when to stop asking."""

import math
import time

from ...errors import ClusterError
from .commands import SlurmError

# In units of the patience: the pauses, and how long a campaign without any job goes on.
_FIRST_PAUSE = 1 / 3
_LONGEST_PAUSE = 20
_SHORT_WAIT = 4
_LONG_WAIT = 60


class Backoff:
    def __init__(self, first: float, longest: float) -> None:
        self.first = first
        self.longest = longest
        self.reset()

    def reset(self) -> None:
        self.pause = self.first / 2
        self.until = 0.0

    def fail(self) -> None:
        self.pause = min(2 * self.pause, self.longest)
        self.until = time.monotonic() + self.pause

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self.until


class SubmissionBackoff:
    """Settles at as many jobs as SLURM allows, and tries for more at ever longer intervals."""

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.allowed: float = math.inf
        self.was_accepted = False
        self.backoff = Backoff(_FIRST_PAUSE * patience, _LONGEST_PAUSE * patience)
        self._jobless_since: float | None = None

    def permits(self, jobs: int) -> bool:
        return jobs < self.allowed or self.backoff.is_over

    def accept(self, jobs: int) -> None:
        """Note that SLURM took a job, so that the fleet now has `jobs`."""
        self.was_accepted = True
        self._jobless_since = None
        if jobs > self.allowed:
            self.allowed = math.inf
            self.backoff.reset()

    def refuse(self, error: SlurmError, jobs: int) -> None:
        may_pass = error.is_passing or error.is_submit_limit
        if not (self.was_accepted or may_pass):
            raise ClusterError(f"SLURM refused a worker job: {error}")
        if jobs < self.allowed:
            self.backoff.reset()
        self.allowed = jobs
        self.backoff.longest = (_LONGEST_PAUSE if jobs else 1) * self.patience
        self.backoff.fail()
        if not jobs:
            self.endure(f"SLURM takes no worker job: {error}", may_pass)

    def endure(self, words: str, may_pass: bool) -> None:
        """Bear a failure while no job works, up to a limit. It is longer if SLURM has worked."""
        self._jobless_since = self._jobless_since or time.monotonic()
        limit = (_LONG_WAIT if may_pass and self.was_accepted else _SHORT_WAIT) * self.patience
        if time.monotonic() - self._jobless_since > limit:
            raise ClusterError(f"for {limit:,.0f} s, {words}")

    def note_living_job(self) -> None:
        self._jobless_since = None
