"""The driver's own batch job: when to stop, and whether to come back."""

import json
import math
import os
import re
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from ...errors import ClusterError, Interrupted, StoreError
from ...files import write_durably
from ...store.lock import work_folder
from ...store.reader import StoreReader
from .commands import SlurmError, own_job, run_slurm

_POLL_SECONDS = 15.0
_REQUEUING_PAUSES = (0, 2, 5, 15)
# Time to commit and to cancel the workers; a quarter of the limit where that is less.
_MARGIN_SECONDS = 120.0
# Requeues in a row after which no more runs are done.
_MOST_IDLE_REQUEUES = 4


def parse_duration(text: str, otherwise: float = math.inf) -> float:
    """Return the seconds in SLURM's [days-]hours:minutes:seconds, or `otherwise` for UNLIMITED."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", text)
    if not match:
        return otherwise
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _runs_done(store: Path) -> int:
    try:
        return sum(reader.count_done() for reader in StoreReader(store).cases.values())
    except StoreError:
        return 0


class DriverJob:
    def __init__(self) -> None:
        self.job_id = own_job()
        self._began = time.monotonic() - (time.time() - psutil.Process().create_time())
        self._deadline = math.inf
        self._polling: threading.Thread | None = None

    def _facts(self) -> dict[str, str]:
        with suppress(ClusterError):
            description = run_slurm("scontrol", "show", "job", self.job_id)
            return dict(reversed(re.findall(r"(?:^|\s)(\w+)=(\S*)", description)))
        return {}

    def _poll(self) -> None:
        """Keep the deadline up to date. RunTime is INVALID, or too short, if this node's clock is
        behind."""
        while True:
            if "TimeLimit" in (facts := self._facts()):
                now = time.monotonic()
                limit = parse_duration(facts["TimeLimit"])
                used = max(parse_duration(facts.get("RunTime", ""), 0), now - self._began)
                self._deadline = now + limit - used - min(_MARGIN_SECONDS, limit / 4)
            time.sleep(_POLL_SECONDS)

    def check_time(self) -> None:
        """Stop as SIGUSR1 would, shortly before the walltime."""
        if self.job_id and not self._polling:
            self._polling = threading.Thread(target=self._poll, daemon=True)
            self._polling.start()
        if time.monotonic() >= self._deadline:
            raise Interrupted(signal.SIGUSR1)

    def _count_requeue(self, store: Path) -> None:
        path = work_folder(store) / "requeues.json"
        state = [self.job_id, _runs_done(store)]
        idle = 0
        with suppress(OSError, ValueError):
            *before, count = json.loads(path.read_bytes())
            idle = count + 1 if before == state else 0
        if idle >= _MOST_IDLE_REQUEUES:
            raise ClusterError(
                f"this job was requeued {idle} times without finishing a run, so it ends here. "
                "Give it a walltime well above the workers' wait in the queue, and check the "
                "node's clock; submit it again to resume"
            )
        with suppress(OSError):  # the count is not worth the requeue
            path.parent.mkdir(parents=True, exist_ok=True)
            write_durably(path, json.dumps([*state, idle]).encode())

    def _is_requeued(self) -> bool:
        """Whether SLURM has counted a restart. A job that ends for good has the same state,
        COMPLETING."""
        before = os.environ.get("SLURM_RESTART_COUNT", "0")
        return self._facts().get("Restarts", before) != before

    def requeue_after(self, signal_number: int, store: Path) -> bool:
        """Requeue unless the user cancelled. SIGTERM alone does not tell, so SLURM is asked."""
        if not self.job_id:
            return False
        facts = self._facts()
        was_preempted = facts.get("PreemptTime", "None") != "None"
        timed_out = facts.get("JobState") == "TIMEOUT" or facts.get("Reason") == "TimeLimit"
        if not (signal_number == signal.SIGUSR1 or was_preempted or timed_out):
            return False
        self._count_requeue(store)
        for pause in _REQUEUING_PAUSES:
            time.sleep(pause)
            try:
                run_slurm("scontrol", "requeue", self.job_id)
                return True
            except SlurmError as error:
                failure = error
            # The requeue's own SIGTERM can reach scontrol, and SLURM may have been first.
            if self._is_requeued():
                return True
            if not failure.is_passing:
                break
        raise ClusterError(
            f"SLURM did not requeue job {self.job_id}; submit it again to resume: {failure}"
        )
