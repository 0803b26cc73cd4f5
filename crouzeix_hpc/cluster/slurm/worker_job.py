"""The script of a worker job. Every job of a fleet gets the same."""

import json
import os
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask

from ...threads import BLAS_VARIABLES
from ..fork_server import PRELOAD
from .jobqueue import SLURMJob

# As `QueuedJob.key`; Dask adds a suffix for each process.
_WORKER_NAME = '"${SLURM_JOB_ID}@${SLURM_CLUSTER_NAME}:worker"'
# csh reads a line at a time, so it never meets those that follow this one.
_LEAVE_CSH = """exec bash -c 'eval "$(sed "1,/^exec bash/d" "$0")"' "$0\""""


def _variables(settings: dict[str, Any], prefix: str = "DASK_") -> Iterator[str]:
    """Yield Dask's settings in the form that it reads from the environment."""
    for key, value in settings.items():
        name = prefix + re.sub(r"[^A-Z0-9_]", "_", key.upper().replace(".", "__"))
        if isinstance(value, dict) and all(re.fullmatch(r"[a-z0-9_-]+", str(k)) for k in value):
            yield from _variables(value, name + "__")
        else:
            text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
            yield f"{name}={shlex.quote(text)}"


class WorkerJob(SLURMJob):
    """dask-jobqueue's job, with quoted paths, the site's Dask settings and a janitor.

    `first` is a module and its arguments, to be run ahead of the worker.
    """

    def __init__(
        self,
        scheduler: str,
        name: str,
        store: Path,
        dask_settings: dict[str, Any],
        first: tuple[str, ...] = (),
        **options: Any,
    ) -> None:
        self.store = store
        self.dask_settings = dask_settings
        self.first = first
        python = options.pop("python", None) or sys.executable
        self.python = shlex.quote(python) if os.path.isfile(python) else python  # a command line
        security = options.get("security")
        options["security"] = None
        # Dask imports these as it reads its options, and so before its `death-timeout` begins.
        preloads = [*dask.config.get("distributed.worker.preload"), PRELOAD]
        extra = [*options.pop("worker_extra_args")]
        extra += [f"--preload {shlex.quote(module)}" for module in preloads]
        extra.append("--no-dashboard --dashboard-address 127.0.0.1:0")
        if security:
            files = security.get_tls_config_for_role("worker")
            for key in ("ca_file", "cert", "key"):
                extra += ["--tls-" + key.replace("_", "-"), shlex.quote(files[key])]
        needs_nanny = options["processes"] > 1 or "--lifetime-restart" in " ".join(extra)
        super().__init__(
            scheduler,
            _WORKER_NAME,
            python=f"{self.python} -P",
            nanny=needs_nanny,
            worker_command="distributed.cli.dask_worker",
            worker_extra_args=extra,
            **options,
        )

    def job_script(self) -> str:
        sweep = f"{self.python} -P -m crouzeix_hpc.cluster.janitor {shlex.quote(str(self.store))}"
        first = f"{self.python} -P -m {shlex.join(self.first)} || exit 1"
        lines = [
            self.shebang,
            self.job_header,
            *self._job_script_prologue,
            *([_LEAVE_CSH] if re.search(r"csh\b", self.shebang) else []),
            "export " + " ".join(f"{name}=1" for name in BLAS_VARIABLES),
            "export PYTHONFAULTHANDLER=1",
            *(f"export {variable}" for variable in _variables(self.dask_settings)),
            *([first] if self.first else []),
            "# If the driver has died, each sweep cancels this job and its siblings.",
            sweep,
            f"{self._command_template} &",
            "# A worker can hang while it closes, and SLURM may lose track of it once we are gone.",
            "trap 'kill -KILL $!; exit 143' TERM",
            "status_of_worker=0",
            "wait $! || status_of_worker=$?",
            sweep,
            "exit $status_of_worker",
        ]
        return "\n".join(lines) + "\n"
