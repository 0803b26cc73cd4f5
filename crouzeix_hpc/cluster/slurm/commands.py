"""SLURM's command-line tools, and what their failures mean."""

import os
import re
import subprocess

from ...errors import ClusterError

_REQUEST_PREFIXES = ("SLURM_", "SBATCH_", "SRUN_", "SALLOC_", "SQUEUE_", "SCANCEL_", "SCONTROL_")
# These say where the controller is, and how to authenticate with it.
_CONNECTION_PREFIXES = ("SLURM_CONF", "SLURM_JWT", "SLURM_SACK_")
_TIMEOUT_SECONDS = 60
# From slurm_strerror: the request or its answer was lost, or the controller cannot serve now.
_PASSING = re.compile(
    r"timed out|no answer|unable to contact|communication \w+ failure|message (send|receive) "
    r"failure|zero (bytes|length message)|missing socket|unexpected message|try again|temporarily|"
    r"standby mode|connection (refused|reset)|unable to connect|can't be reached now|"
    r"problem talking to the database|authentication error|submissions disabled|rate limit|"
    r"i/o error writing script|transport endpoint",
    re.I,
)
# As QOSMaxSubmitJobPerUserLimit and MaxSubmitJobsPerAccount, or a refusal by policy that names no
# limit of one job's size. Taking another refusal for one of these only delays its report.
_SUBMIT_LIMIT = re.compile(r"(Max|Grp)Submit|^(?!.*(Per(Job|Node)|QOSMin)).*job submit limit")


class SlurmError(ClusterError):
    @property
    def is_passing(self) -> bool:
        """Whether the fault may pass. The command may then also have taken effect."""
        return bool(_PASSING.search(str(self)))

    @property
    def is_submit_limit(self) -> bool:
        return bool(_SUBMIT_LIMIT.search(str(self)))


def run_slurm(*command: str, script: str | None = None) -> str:
    """Run a command, and return its output.

    The driver job's own requests are kept from it, and so from the workers.
    """
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_CONNECTION_PREFIXES) or not name.startswith(_REQUEST_PREFIXES)
    }
    try:
        finished = subprocess.run(
            command,
            input=script or "",
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or cancellation short
        )
    except FileNotFoundError:
        raise SlurmError(f"{command[0]} is not on the PATH; is this a SLURM cluster?") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {_TIMEOUT_SECONDS} s") from None
    except OSError as error:
        raise SlurmError(f"{command[0]} could not be run: {error.strerror}") from None
    if finished.returncode:
        words = finished.stderr.strip() or finished.stdout.strip()
        raise SlurmError("; ".join(words.splitlines()) or f"{command[0]} failed without a word")
    return finished.stdout


def local_cluster() -> str:
    match = re.search(r"^ClusterName\s*=\s*(\S+)", run_slurm("scontrol", "show", "config"), re.M)
    return match[1] if match else ""


def own_job() -> str:
    """Return this process's job as SLURM's commands take it, or nothing outside a job."""
    array, task = (os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK"))
    return f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID", "")
