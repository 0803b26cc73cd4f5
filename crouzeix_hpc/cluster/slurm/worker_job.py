"""The script of one worker job, and its submission."""

import asyncio
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob
from distributed.deploy.spec import ProcessInterface

from ...errors import ClusterError
from ...threads import BLAS_VARIABLES
from .commands import run_slurm


@dataclass
class Ledger:
    """What the jobs of one fleet share. They write to it from Dask's event loop."""

    fleet_name: str
    store: Path
    logs: Path
    submitted: dict[str, str] = field(default_factory=dict)  # job id by Dask's name for the job
    refused: dict[str, str] = field(default_factory=dict)  # sbatch's words
    is_closed: bool = False
    submitting: asyncio.Lock = field(default_factory=asyncio.Lock)

    def log_path(self, job_id: str) -> Path:
        return self.logs / f"{self.fleet_name}-{job_id}.log"


class WorkerJob(SLURMJob):
    """dask-jobqueue's job, with quoted paths, a clean environment and refusals kept."""

    def __init__(self, scheduler: str, name: str, ledger: Ledger, **options: Any) -> None:
        self.ledger = ledger
        self.python = shlex.quote(options.pop("python", None) or sys.executable)
        security, options["security"] = options.get("security"), None
        extra = [
            *options.pop("worker_extra_args"),
            "--no-dashboard --dashboard-address 127.0.0.1:0",
        ]
        if security:
            files = security.get_tls_config_for_role("worker")
            for key in ("ca_file", "cert", "key"):
                extra += ["--tls-" + key.replace("_", "-"), shlex.quote(files[key])]
        super().__init__(
            scheduler,
            name,
            python=f"{self.python} -P",
            job_name=ledger.fleet_name,
            nanny=options["processes"] > 1,
            worker_command="distributed.cli.dask_worker",
            worker_extra_args=extra,
            **options,
        )

    def job_script(self) -> str:
        store = shlex.quote(str(self.ledger.store))
        sweep = f"{self.python} -P -m crouzeix_hpc.cluster.janitor {store}"
        lines = [
            self.shebang,
            self.job_header,
            *self._job_script_prologue,
            "export " + " ".join(f"{name}=1" for name in BLAS_VARIABLES),
            f"{self.python} -P -c 'import crouzeix_hpc.campaign.task' || exit 1",
            "# If the driver has died, each sweep cancels this job and its siblings.",
            sweep,
            f"{self._command_template} &",
            "# A worker can hang while it closes, and SLURM may lose track of it once we are gone.",
            "trap 'kill -KILL $!; exit 143' TERM",
            "wait $!",
            "status=$?",
            sweep,
            "exit $status",
        ]
        return "\n".join(lines) + "\n"

    async def start(self) -> None:
        ledger = self.ledger
        # On the command line the path needs no quoting, and overrides what dask-jobqueue wrote.
        log = str(ledger.log_path("\0")).replace("%", "%%").replace("\0", "%j")
        command = ["sbatch", "--parsable", "--no-requeue", f"--job-name={ledger.fleet_name}"]
        command += [f"--output={log}", f"--error={log}"]
        async with ledger.submitting:
            try:
                if not ledger.is_closed:
                    reply = await asyncio.to_thread(run_slurm, *command, script=self.job_script())
                    self.job_id = ledger.submitted[self.name] = reply.split()[-1].split(";")[0]
            except ClusterError as error:
                ledger.refused[self.name] = str(error)
        await ProcessInterface.start(self)

    async def close(self) -> None:
        """One `scancel` by name ends the fleet; only a job that Dask gives up on goes singly."""
        if self.job_id and self.name in self.ledger.submitted and not self.ledger.is_closed:
            await super().close()
