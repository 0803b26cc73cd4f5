"""The driver's own batch job: when to stop, and whether to come back."""

import os
import re
import signal
import time
from contextlib import suppress

from ...errors import ClusterError, Interrupted
from .commands import run_slurm

_POLL_SECONDS = 15.0
# Time to commit and to cancel the workers; a quarter of the limit where that is less.
_MARGIN_SECONDS = 120.0


def parse_duration(text: str) -> float:
    """Seconds in SLURM's [days-]hours:minutes:seconds; infinite for UNLIMITED and the like."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", text)
    if not match:
        return float("inf")
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


class DriverJob:
    def __init__(self) -> None:
        self.job_id = os.environ.get("SLURM_JOB_ID", "")
        self._next_poll, self._deadline = 0.0, float("inf")

    def _facts(self) -> dict[str, str]:
        with suppress(ClusterError):
            description = run_slurm("scontrol", "show", "job", self.job_id)
            return dict(reversed(re.findall(r"(?:^|\s)(\w+)=(\S*)", description)))
        return {}

    def check_time(self) -> None:
        """Stop as SIGUSR1 would, shortly before the walltime."""
        now = time.monotonic()
        if self.job_id and now >= self._next_poll:
            self._next_poll = now + _POLL_SECONDS
            if "TimeLimit" in (facts := self._facts()):
                limit, used = parse_duration(facts["TimeLimit"]), parse_duration(facts["RunTime"])
                self._deadline = now + limit - used - min(_MARGIN_SECONDS, limit / 4)
        if now >= self._deadline:
            raise Interrupted(signal.SIGUSR1)

    def requeue_after(self, signal_number: int) -> bool:
        """Requeue unless the user cancelled. SIGTERM alone does not tell, so SLURM is asked."""
        if not self.job_id:
            return False
        facts = self._facts()
        was_preempted = facts.get("PreemptTime", "None") != "None"
        timed_out = facts.get("JobState") == "TIMEOUT" or facts.get("Reason") == "TimeLimit"
        if not (signal_number == signal.SIGUSR1 or was_preempted or timed_out):
            return False
        try:
            run_slurm("scontrol", "requeue", self.job_id)
        except ClusterError as error:
            # The requeue's own SIGTERM can reach scontrol, and SLURM may have been first.
            if self._facts().get("JobState") == "RUNNING":
                raise ClusterError(f"could not requeue; submit again to resume: {error}") from None
        return True
