"""SLURM's command-line tools."""

import os
import subprocess
from typing import NamedTuple

from ...errors import ClusterError

_REQUEST_PREFIXES = ("SLURM_", "SBATCH_", "SRUN_", "SALLOC_")
_CONNECTION_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS")
_TIMEOUT_SECONDS = 60


class QueueEntry(NamedTuple):
    state: str
    reason: str


def run_slurm(*command: str, script: str | None = None) -> str:
    """The command's output. The driver job's own requests are kept from it, and so from workers."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _CONNECTION_VARIABLES
        or not name.startswith((*_REQUEST_PREFIXES, "SQUEUE_", "SCANCEL_"))
    }
    try:
        finished = subprocess.run(
            command,
            input=script or "",
            env=environment,
            capture_output=True,
            text=True,
            timeout=_TIMEOUT_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or cancellation short
        )
    except FileNotFoundError:
        raise ClusterError(f"{command[0]} is not on the PATH; is this a SLURM cluster?") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {_TIMEOUT_SECONDS} s") from None
    if finished.returncode:
        raise ClusterError(finished.stderr.strip() or f"{command[0]} failed without a word")
    return finished.stdout


def jobs_named(name: str) -> dict[str, QueueEntry]:
    """By job id, including jobs that ended in the last minutes."""
    listing = run_slurm("squeue", "-ah", "--states=all", f"--name={name}", "--format=%i|%T|%r")
    rows = (line.split("|", 2) for line in listing.splitlines() if line.count("|") >= 2)
    return {job_id: QueueEntry(state, reason) for job_id, state, reason in rows}


def cancel_named(name: str) -> None:
    run_slurm("scancel", f"--user={os.getuid()}", f"--name={name}")
